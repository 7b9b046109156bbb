/*
 * Measuring whether copies of 8 bits are too coarse for an index's rows.
 *
 * A search fetches each row whose interval starts before its last result.  That is
 * usually a few more than it gives.  But it may be thousands if near rows differ by
 * little against the range of a vector's components.  So some rows serve as queries,
 * and those fetches are counted.  They are compared with all rows, since a sample would
 * hold too few of any tight group to show it.  If the queries' own copies are all
 * exact, nothing is counted.
 */
#include "postgres.h"

#include "storage/spin.h"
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

/* The intervals of a query's nearest rows: distinct, by their lower ends. */
typedef struct Intervals
{
	int count;
	RiInterval items[MOST_FETCHES];
} Intervals;

typedef struct Shared
{
	int count;
	pg_atomic_uint32 swept;
	slock_t mutex; /* guards `nearest` */
	Intervals nearest[QUERIES];
	float vectors[FLEXIBLE_ARRAY_MEMBER];
} Shared;

/* One process's share of the rows. */
typedef struct Survey
{
	RiView *view;
	RiCopy *copy;
	int count;
	RiCopyQuery queries[QUERIES];
	RiScreen screens[QUERIES];
	Intervals nearest[QUERIES];
} Survey;

/* Equal vectors count once: more bits would not tell them apart. */
static void
consider(Intervals *nearest, RiInterval interval)
{
	RiInterval *items = nearest->items;
	int place = nearest->count;

	while (place > 0 && interval.low < items[place - 1].low)
		place--;
	if (place == MOST_FETCHES)
		return;
	for (int i = place - 1; i >= 0 && items[i].low == interval.low; i--)
		if (items[i].high == interval.high)
			return;
	nearest->count = Min(nearest->count + 1, MOST_FETCHES);
	memmove(&items[place + 1], &items[place],
			(nearest->count - 1 - place) * sizeof(RiInterval));
	items[place] = interval;
}

/* Only a row that the screen does not rule out is read in full. */
static void
compare_with_queries(Survey *survey, const RiCopy *copy)
{
	RiScreenReading readings[QUERIES];

	for (int i = 0; i < survey->count; i++)
		ri_screen_read(&survey->screens[i], copy, &readings[i]);
	for (int i = 0; i < survey->count; i++)
	{
		Intervals *nearest = &survey->nearest[i];

		if (nearest->count < MOST_FETCHES ||
			ri_screen_bound(&survey->screens[i], &readings[i]) <=
				nearest->items[MOST_FETCHES - 1].low)
			consider(nearest, ri_copy_interval(&survey->queries[i], copy));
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
	compare_with_queries(survey, copy);
	return false;
}

/* The middle of an interval stands for the true distance. */
static int
count_fetches(const Intervals *nearest)
{
	const RiInterval *items = nearest->items;
	double middles[MOST_FETCHES];
	int fetches = 0;

	if (nearest->count <= WANTED)
		return nearest->count;
	for (int i = 0; i < nearest->count; i++)
		middles[i] = (items[i].low + items[i].high) / 2;
	qsort(middles, nearest->count, sizeof(double), ri_compare_doubles);
	while (fetches < nearest->count && items[fetches].low <= middles[WANTED - 1])
		fetches++;
	return fetches;
}

RI_DECLARE_TASK(resinfer_coarse_task);
void
resinfer_coarse_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	RiStore *store = view->store;
	Survey *survey = palloc0(sizeof(Survey));
	RiPool copies = view->copies;

	survey->view = view;
	survey->copy = palloc(store->layout.size);
	survey->count = shared->count;
	for (int i = 0; i < survey->count; i++)
	{
		ri_copy_prepare(&survey->queries[i], store,
						shared->vectors + (Size) i * store->layout.dims);

		/* The operator's own rounding is the same at any width. */
		survey->queries[i].float32 = false;
		ri_screen_init(&survey->screens[i], &survey->queries[i]);
	}
	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(uint32), survey_row, survey);
	for (int i = 0; i < survey->count; i++)
		for (int rank = 0; rank < survey->nearest[i].count; rank++)
		{
			SpinLockAcquire(&shared->mutex);
			consider(&shared->nearest[i], survey->nearest[i].items[rank]);
			SpinLockRelease(&shared->mutex);
		}
}

static double
mean_fetches(RiView *view, int workers, const RiVectorList *queries)
{
	Size dims = view->store->layout.dims;
	Shared *shared;
	RiWorkers *team = ri_workers_for_task(
		view, workers, "resinfer_coarse_task",
		sizeof(Shared) + queries->count * dims * sizeof(float), (void **) &shared);
	double total = 0;

	shared->count = queries->count;
	pg_atomic_init_u32(&shared->swept, 0);
	SpinLockInit(&shared->mutex);
	for (int i = 0; i < queries->count; i++)
		memcpy(shared->vectors + i * dims, queries->vectors[i], dims * sizeof(float));
	ri_workers_run(team);
	for (int i = 0; i < queries->count; i++)
		total += count_fetches(&shared->nearest[i]);
	ri_workers_destroy(team);
	return total / queries->count;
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
