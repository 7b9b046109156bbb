/*
 * Dividing the traced searches among the leader and its workers.
 *
 * A query's traces depend on the query before it of its kind.  Processes take a few
 * successive queries at a time, and first repeat the one before them if another process
 * had it.  So the traces are the same whoever makes them, and nobody waits.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "parallel/workers.h"
#include "training/trace.h"

/* More repeat fewer searches, but divide the deep and slow ones less evenly. */
#define QUERIES_AT_A_TIME 8

typedef struct SharedQuery
{
	RiTruth truth; /* its pointer to the vector is the leader's */
	uint32 own_row;
	Size traces_at;
} SharedQuery;

/* The queries are sorted by kind.  Their vectors follow, and then their traces. */
typedef struct Shared
{
	RiRule rules[RI_MAX_STAGES];
	uint32 count;
	pg_atomic_uint32 taken;
	SharedQuery queries[FLEXIBLE_ARRAY_MEMBER];
} Shared;

static float *
vector_of(const RiView *view, Shared *shared, uint32 number)
{
	return (float *) &shared->queries[shared->count] +
		   (Size) number * view->model->header.dims;
}

static char *
traces_of(const RiView *view, Shared *shared, uint32 number)
{
	return (char *) vector_of(view, shared, shared->count) +
		   shared->queries[number].traces_at;
}

/* One process's part.  Its calibrator has one row: that of the current query. */
typedef struct Part
{
	Shared *shared;
	RiCalibrator calibrator;
	RiTracer *tracer;
	MemoryContext context;
} Part;

static void
follow(Part *part, uint32 number, char *traces)
{
	RiView *view = part->calibrator.view;
	SharedQuery *query = &part->shared->queries[number];
	RiTruth truth = query->truth;
	MemoryContext caller = MemoryContextSwitchTo(part->context);

	truth.trial.vector = vector_of(view, part->shared, number);
	truth.trial.origins[0].number = 0;
	part->calibrator.rows.rows = &query->own_row;
	ri_tracer_follow(part->tracer, &truth, traces);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(part->context);
	ri_store_yield(view->store);
}

RI_DECLARE_TASK(resinfer_trace_task);
void
resinfer_trace_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	const SharedQuery *queries = shared->queries;
	Part part = {.shared = shared, .calibrator.view = view};
	uint32 end = 0;

	memcpy(part.calibrator.rules, shared->rules, sizeof(shared->rules));
	part.tracer = ri_tracer_create(&part.calibrator);
	part.context = AllocSetContextCreate(CurrentMemoryContext, "resinfer search",
										 ALLOCSET_DEFAULT_SIZES);
	for (;;)
	{
		uint32 first = pg_atomic_fetch_add_u32(&shared->taken, QUERIES_AT_A_TIME);
		bool goes_on = first == end;

		if (first >= shared->count)
			break;
		end = Min(first + QUERIES_AT_A_TIME, shared->count);
		for (uint32 i = first; i < end; i++)
		{
			if (i == 0 ||
				queries[i].truth.trial.kind != queries[i - 1].truth.trial.kind)
				ri_tracer_forget(part.tracer);
			else if (i == first && !goes_on)
				follow(&part, i - 1, NULL);
			follow(&part, i, traces_of(view, shared, i));
		}
	}
	MemoryContextDelete(part.context);
	pfree(part.tracer);
}

/* Notes in `places` where each of the calibrator's truths has gone. */
static void
share_queries(const RiCalibrator *calibrator, Shared *shared, uint32 *places)
{
	const RiView *view = calibrator->view;
	Size room = ri_trace_room(view);
	Size traces_at = 0;
	uint32 place = 0;

	for (RiQueryKind kind = 0; kind < RI_QUERY_KINDS; kind++)
		for (int i = 0; i < calibrator->count; i++)
		{
			const RiTruth *truth = &calibrator->truths[i];
			const uint32 *own_row = ri_truth_own_row(calibrator, truth);

			if (truth->trial.kind != kind)
				continue;
			shared->queries[place] =
				(SharedQuery){*truth, own_row ? *own_row : RI_NO_ID, traces_at};
			memcpy(vector_of(view, shared, place), truth->trial.vector,
				   view->model->header.dims * sizeof(float));
			traces_at += ri_trace_count(truth) * room;
			places[i] = place++;
		}
}

static void
keep_traces(RiCalibrator *calibrator, Shared *shared, const uint32 *places)
{
	Size room = ri_trace_room(calibrator->view);

	for (int i = 0; i < calibrator->count; i++)
	{
		const char *next = traces_of(calibrator->view, shared, places[i]);

		for (int left = ri_trace_count(&calibrator->truths[i]); left > 0;
			 left--, next += room)
		{
			const RiTrace *trace = (const RiTrace *) next;
			Size size = ri_trace_size(trace->rungs);

			if (trace->rungs > 0)
				calibrator->traces[trace->step] = lappend(
					calibrator->traces[trace->step], memcpy(palloc(size), trace, size));
		}
	}
}

void
ri_trace_searches(RiCalibrator *calibrator)
{
	RiView *view = calibrator->view;
	Size room = ri_trace_room(view);
	Size size = sizeof(Shared);
	uint32 *places;
	Shared *shared;
	RiWorkers *team;

	if (calibrator->count == 0)
		return;
	for (int i = 0; i < calibrator->count; i++)
		size += sizeof(SharedQuery) + view->model->header.dims * sizeof(float) +
				ri_trace_count(&calibrator->truths[i]) * room;
	places = palloc(calibrator->count * sizeof(uint32));
	team = ri_workers_for_task(view, calibrator->workers, "resinfer_trace_task", size,
							   (void **) &shared);
	memcpy(shared->rules, calibrator->rules, sizeof(shared->rules));
	shared->count = calibrator->count;
	pg_atomic_init_u32(&shared->taken, 0);
	share_queries(calibrator, shared, places);

	ri_workers_run(team);
	keep_traces(calibrator, shared, places);
	ri_workers_destroy(team);
	pfree(places);
}
