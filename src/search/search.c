/*
 * Settling a search's results in batches, and returning them in order.
 */
#include "postgres.h"

#include <float.h>

#include "lib/binaryheap.h"
#include "miscadmin.h"

#include "search/structure.h"

/* A batch adds this share to the depth.  A scan that stops wastes half a batch. */
#define BATCH_GROWTH 0.125

/*
 * Margins are fitted where results are sparse, in the first batch.  Deeper, more
 * rows crowd a batch's end, so bounds are held to a row this share deeper still.
 */
#define LOOKAHEAD 0.125

/* More copies at once hide more latency, but the last of them may not be needed. */
#define LEAST_COPIES_AT_ONCE 4
#define MOST_COPIES_AT_ONCE 10

/* The CPU's own prefetcher takes over after the first lines. */
#define COPY_PREFETCH_BYTES 512

/* What a batch costs for each of its rows, to keep it within work_mem. */
#define BATCH_ROW_BYTES 64

static void
set_key_terms(RiSearch *search, const float *vector)
{
	const RiModel *model = search->view->model;
	double scale = model ? model->header.scale : 1;

	switch (search->query.metric)
	{
		case RI_METRIC_L2:
			search->key_scale = scale * scale;
			break;
		case RI_METRIC_COSINE:
			search->key_scale = 2 * scale * scale;
			break;
		case RI_METRIC_IP:
			search->key_scale = search->query.norm > 0 ? 1 / search->query.norm : 1;
			if (model == NULL || !search->scored)
				break;

			/* |q - (scale x - center)|^2 - |scale x - center|^2, for q in model space
			 */
			search->key_scale *= 2 * scale * model->header.query_norm;

			/* By the query as given: a far centre would magnify any rounding of it. */
			search->key_shift =
				search->scorer.point.square +
				search->key_scale / scale *
					ri_kernels.exact_dot(vector, model->sections[RI_SECTION_CENTER],
										 model->header.dims);
			break;
	}
}

void
ri_search_begin(RiSearch *search, RiView *view, const float *vector, const RiGoal *goal)
{
	const RiCalibration *calibration = &view->store->meta.calibration;

	memset(search, 0, sizeof(RiSearch));
	search->view = view;
	search->goal = *goal;
	search->skip_row = RI_NO_ID;
	search->floor = search->overlap = -INFINITY;
	search->refined = ri_idset_create(48);
	ri_queue_clear(&search->queue);
	ri_copy_prepare(&search->query, view->store, vector);

	search->scored = view->model != NULL && goal->target_recall < 1 &&
					 ri_scorer_init(&search->scorer, view->model, &search->query);
	if (search->scored)
	{
		search->stats.stages = view->model->header.shape.stages;
		ri_rules_for(calibration, ri_goal_pruning_miss(goal, calibration),
					 search->scorer.rules);
		if (goal->effort == 0 && view->structure->difficulty != NULL)
			search->difficulty = view->structure->difficulty(search);
	}
	set_key_terms(search, vector);
}

void
ri_search_widen(RiSearch *search, int effort)
{
	if (search->exhausted || effort <= search->effort)
		return;
	if (!search->scored || effort == RI_EFFORT_EXACT)
		ri_search_sweep(search);
	else
	{
		search->exhausted = !search->view->structure->widen(search, effort);
		search->effort = effort;
	}
	ri_store_yield(search->view->store);
}

/* The least `wanted` upper bounds among the results, as keys, with the greatest first.
 */
typedef struct Threshold
{
	binaryheap *heap;
	int wanted;
	float key; /* that greatest one; infinite until there are enough */
} Threshold;

static int
compare_keys(Datum a, Datum b, void *arg)
{
	return (DatumGetFloat4(a) > DatumGetFloat4(b)) -
		   (DatumGetFloat4(a) < DatumGetFloat4(b));
}

/* Candidates' keys are rounded down, and rounding keeps order, so this may round too.
 */
static float
float_key(const RiSearch *search, double value)
{
	double key = ri_search_key(search, value);

	return isnan(key) ? INFINITY : (float) key;
}

static void
lower_threshold(Threshold *threshold, float key)
{
	binaryheap *heap = threshold->heap;

	if (heap->bh_size < threshold->wanted)
	{
		binaryheap_add_unordered(heap, Float4GetDatum(key));
		if (heap->bh_size < threshold->wanted)
			return;
		binaryheap_build(heap);
	}
	else if (key < threshold->key)
		binaryheap_replace_first(heap, Float4GetDatum(key));
	threshold->key = DatumGetFloat4(binaryheap_first(heap));
}

static inline bool
front_may_pass(const RiQueue *queue, const Threshold *threshold)
{
	return ri_queue_least(queue) <= threshold->key && ri_queue_least(queue) < INFINITY;
}

/*
 * Reads candidates, nearest bound first, until none can pass the threshold.  Those
 * whose compact copy comes next are taken a few at a time, so that their cache misses
 * overlap.
 */
static void
drain(RiSearch *search, Threshold *threshold)
{
	RiQueue *queue = &search->queue;

	if (queue->keys == NULL)
		return;
	ri_queue_seal(queue);
	while (front_may_pass(queue, threshold))
	{
		int certain = threshold->wanted - threshold->heap->bh_size;
		int most = Min(Max(certain, LEAST_COPIES_AT_ONCE), MOST_COPIES_AT_ONCE);
		uint32 rows[MOST_COPIES_AT_ONCE];
		int count = 0;

		while (count < most && front_may_pass(queue, threshold))
		{
			Size front = ri_queue_front(queue);
			float bound = ri_search_tighten(search, front, threshold->key);

			ri_queue_update(queue, front, bound);
			if (bound == INFINITY &&
				!ri_idset_contains(search->refined, search->rows[front]))
			{
				rows[count] = search->rows[front];
				ri_pool_prefetch(&search->view->rows, rows[count++],
								 COPY_PREFETCH_BYTES);
			}
			ri_store_yield(search->view->store);
		}
		for (int i = 0; i < count; i++)
		{
			RiInterval interval;

			if (ri_search_refine(search, rows[i], &interval))
				lower_threshold(threshold, float_key(search, interval.high));
		}
		ri_store_yield(search->view->store);
	}
}

/* Looks further when candidates have run out.  Returns false if there are no more. */
static bool
seek_more(RiSearch *search)
{
	if (!search->exhausted)
		ri_search_widen(search, (int) Min(2.0 * search->effort, RI_EFFORT_EXACT));
	else if (!search->swept && !search->view->structure->exhaustive)
		ri_search_sweep(search);
	else
		return false;
	return true;
}

static int64
share_of(int64 depth, double share)
{
	return Min((int64) (depth * share),
			   (int64) Min(work_mem, 1 << 20) * 1024 / BATCH_ROW_BYTES);
}

/* No batch runs past one of the usual LIMITs, which would cost it the next's effort. */
static int64
next_depth(int64 depth)
{
	int64 next = depth + Max(share_of(depth, BATCH_GROWTH), ri_depth_steps[0]);

	for (int step = 0; step < RI_DEPTH_STEPS; step++)
		if (ri_depth_steps[step] > depth)
			return Min(next, ri_depth_steps[step]);
	return next;
}

static void
settle_batch(RiSearch *search)
{
	int64 depth = next_depth(search->depth);
	int64 size = depth - search->depth;
	int64 beyond = search->depth == 0 ? 0 : share_of(depth, LOOKAHEAD);
	Threshold threshold = {.wanted = (int) (size + beyond), .key = INFINITY};

	/* Until the filter keeps a row, there is no order to break. */
	if (search->rejected == search->stats.returned)
		search->floor = search->overlap = -INFINITY;
	search->goal.rejected = (double) search->rejected / (double) (search->depth + 1);
	ri_search_widen(search, search->scored
								? ri_goal_effort(&search->goal, search->view,
												 search->difficulty, (double) depth)
								: RI_EFFORT_EXACT);
	threshold.heap = binaryheap_allocate(threshold.wanted, compare_keys, NULL);
	do
	{
		/* A graph search may have refined rows by itself. */
		binaryheap_reset(threshold.heap);
		threshold.key = INFINITY;
		for (Size i = 0; i < search->results.count; i++)
			lower_threshold(&threshold,
							float_key(search, search->results.items[i].high));
		drain(search, &threshold);
	} while (threshold.heap->bh_size < threshold.wanted && seek_more(search));

	binaryheap_free(threshold.heap);
	search->settled = Min(size, (int64) search->results.count);
	search->depth = depth;
}

/*
 * The executor sorts rows that are flagged for recheck among themselves, and returns
 * an unflagged one at once.  So a row is flagged unless its interval is clear of
 * everything before it, and of all that is known to come after.
 */
static bool
overlaps(const RiSearch *search, const RiResult *result)
{
	double high = result->high;

	return result->low <= search->overlap ||
		   (search->results.count > 0 && high >= search->results.items[0].low) ||
		   (ri_queue_least(&search->queue) < INFINITY &&
			float_key(search, high) >= ri_queue_least(&search->queue));
}

bool
ri_search_next(RiSearch *search, RiResult *result, bool *recheck)
{
	if (search->settled == 0 && search->floor < INFINITY)
		settle_batch(search);

	if (search->settled > 0)
	{
		search->settled--;
		*result = ri_results_pop(&search->results);
		*recheck = overlaps(search, result);
		search->floor = *recheck ? result->low : Min(result->high, DBL_MAX);
		search->overlap = Max(search->overlap, result->high);
	}
	else
	{
		/* Nothing else is left.  These may overlap what the executor still holds. */
		search->floor = INFINITY;
		if (search->late.count == 0)
			return false;
		*result = ri_results_pop(&search->late);
		*recheck = true;
	}
	search->stats.rechecks += *recheck;
	search->stats.returned++;
	return true;
}

void
ri_search_stats(const RiSearch *search, RiScanStats *stats)
{
	const RiModel *model = search->view->model;
	int before = 0;

	*stats = search->stats;
	stats->effort = search->effort;
	stats->dimensions = stats->copies_read * search->query.dims;
	for (int stage = 0; stage < stats->stages; stage++)
	{
		int through = ri_model_stage_dims(model, stage);

		stats->dimensions += stats->reached[stage] * (through - before);
		before = through;
	}
}
