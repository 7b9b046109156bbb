/*
 * Measuring whether copies of 8 bits are too coarse for an index's rows.
 *
 * A search fetches each row whose interval starts before its last result.  That is
 * usually a few more than it gives.  But it may be thousands if near rows differ by
 * little against the range of a vector's components.  So some rows serve as queries,
 * and those fetches are counted.  They are compared with all rows, since a sample would
 * hold too few of any tight group to show it.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "numeric/compare.h"
#include "parallel/workers.h"
#include "store/screen.h"
#include "training/training.h"

/* Each costs as much as an exact search. */
#define QUERIES 32

/* The rows that a query wants, and the mean of its fetches from which 16 bits pay. */
#define WANTED 10
#define COARSE_FETCHES 30

/* Counting stops here, so that one odd query cannot decide. */
#define MOST_FETCHES 300

typedef struct Probe
{
	RiCopyQuery query;
	RiScreen screen;
	int count;
	RiInterval nearest[MOST_FETCHES]; /* distinct, by their lower ends */
} Probe;

/* A process takes its share of the queries, and makes one pass for them. */
typedef struct Shared
{
	int count;
	int share;
	pg_atomic_uint32 taken;
	pg_atomic_uint32 fetches;
	float vectors[FLEXIBLE_ARRAY_MEMBER];
} Shared;

typedef struct Survey
{
	RiView *view;
	RiCopy *copy;
	int count;
	Probe probes[QUERIES];
} Survey;

/* Equal vectors count once: more bits would not tell them apart. */
static void
consider(Probe *probe, RiInterval interval)
{
	RiInterval *nearest = probe->nearest;
	int place = probe->count;

	while (place > 0 && interval.low < nearest[place - 1].low)
		place--;
	if (place == MOST_FETCHES)
		return;
	for (int i = place - 1; i >= 0 && nearest[i].low == interval.low; i--)
		if (nearest[i].high == interval.high)
			return;
	probe->count = Min(probe->count + 1, MOST_FETCHES);
	memmove(&nearest[place + 1], &nearest[place],
			(probe->count - 1 - place) * sizeof(RiInterval));
	nearest[place] = interval;
}

/* Only a row that the screen does not rule out is read in full. */
static void
probe_row(Survey *survey, const RiCopy *copy)
{
	RiScreenReading readings[QUERIES];

	for (int i = 0; i < survey->count; i++)
		ri_screen_read(&survey->probes[i].screen, copy, &readings[i]);
	for (int i = 0; i < survey->count; i++)
	{
		Probe *probe = &survey->probes[i];

		if (probe->count < MOST_FETCHES ||
			ri_screen_bound(&probe->screen, &readings[i]) <=
				probe->nearest[MOST_FETCHES - 1].low)
			consider(probe, ri_copy_interval(&probe->query, copy));
	}
}

static bool
survey_row(uint32 row_id, const void *prefix, void *arg)
{
	Survey *survey = arg;
	RiStore *store = survey->view->store;
	const RiCopy *stored = ri_view_copy(survey->view, row_id);
	RiCopy *copy = survey->copy;

	if (stored == NULL)
		return false;
	memcpy(copy, stored, store->layout.size);
	ri_store_yield(store);

	/* The error of an exact copy is only rounding, which more bits would not lessen. */
	if (copy->exact)
		copy->error = 0;
	probe_row(survey, copy);
	return false;
}

/* The middle of an interval stands for the true distance. */
static int
count_fetches(const Probe *probe)
{
	double middles[MOST_FETCHES];
	int fetches = 0;

	if (probe->count <= WANTED)
		return probe->count;
	for (int i = 0; i < probe->count; i++)
		middles[i] = (probe->nearest[i].low + probe->nearest[i].high) / 2;
	qsort(middles, probe->count, sizeof(double), ri_compare_doubles);
	while (fetches < probe->count && probe->nearest[fetches].low <= middles[WANTED - 1])
		fetches++;
	return fetches;
}

static void
survey_queries(RiView *view, Shared *shared, int first)
{
	RiStore *store = view->store;
	Survey *survey = palloc0(sizeof(Survey));

	survey->view = view;
	survey->copy = palloc(store->layout.size);
	survey->count = Min(shared->share, shared->count - first);
	for (int i = 0; i < survey->count; i++)
	{
		Probe *probe = &survey->probes[i];

		ri_copy_prepare(&probe->query, store,
						shared->vectors + (Size) (first + i) * store->layout.dims);

		/* The operator's own rounding is the same at any width. */
		probe->query.float32 = false;
		ri_screen_init(&probe->screen, &probe->query);
	}
	ri_pool_sweep(&view->copies, sizeof(uint32), survey_row, survey);
	for (int i = 0; i < survey->count; i++)
		pg_atomic_add_fetch_u32(&shared->fetches, count_fetches(&survey->probes[i]));
}

RI_DECLARE_TASK(resinfer_coarse_task);
void
resinfer_coarse_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	int first;

	while ((first = (int) pg_atomic_fetch_add_u32(&shared->taken, shared->share)) <
		   shared->count)
		survey_queries(view, shared, first);
}

static double
mean_fetches(RiView *view, int workers, const RiVectorList *queries)
{
	Size dims = view->store->layout.dims;
	Shared *shared;
	RiWorkers *team = ri_workers_for_task(
		view, workers, "resinfer_coarse_task",
		sizeof(Shared) + queries->count * dims * sizeof(float), (void **) &shared);
	double mean;

	shared->count = queries->count;
	shared->share = (queries->count + workers) / (workers + 1);
	pg_atomic_init_u32(&shared->taken, 0);
	pg_atomic_init_u32(&shared->fetches, 0);
	for (int i = 0; i < queries->count; i++)
		memcpy(shared->vectors + i * dims, queries->vectors[i], dims * sizeof(float));
	ri_workers_run(team);
	mean = (double) pg_atomic_read_u32(&shared->fetches) / queries->count;
	ri_workers_destroy(team);
	return mean;
}

static bool
has_inexact_copies(RiView *view, const RiVectorList *queries)
{
	bool any = false;

	for (int i = 0; i < queries->count && !any; i++)
		any = !ri_view_sound_copy(view, queries->rows[i])->exact;
	ri_store_unlock(view->store);
	return any;
}

static bool
survey_index(RiStore *store, int workers)
{
	RiGeneration untrained;
	RiVectorList queries;
	RiView view;
	double fetches;

	ri_generation_reset(&untrained, 0);
	ri_view_open(&view, store, &untrained);
	queries = ri_queries_from_rows(&view, QUERIES, RI_SEED);
	if (!has_inexact_copies(&view, &queries))
		return false;
	fetches = mean_fetches(&view, workers, &queries);
	elog(DEBUG1, "with copies of 8 bits, index \"%s\" fetches %.1f rows to give %d",
		 RelationGetRelationName(store->index), fetches, WANTED);
	return fetches > COARSE_FETCHES;
}

bool
ri_copies_are_coarse(RiStore *store, int workers)
{
	MemoryContext context;
	MemoryContext caller;
	bool coarse;

	if (store->layout.bits != 8)
		return false;
	context = AllocSetContextCreate(CurrentMemoryContext, "resinfer survey",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	coarse = survey_index(store, workers);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return coarse;
}

void
ri_warn_of_coarse_copies(RiStore *store, int workers)
{
	if (ri_copies_are_coarse(store, workers))
		ereport(WARNING,
				(errmsg("copies of 8 bits are too coarse for the rows of index \"%s\"",
						RelationGetRelationName(store->index)),
				 errdetail("They do not tell near rows apart, so searches must read "
						   "many rows of the table."),
				 errhint("Set the index's copy_bits to 16, and REINDEX it.")));
}
