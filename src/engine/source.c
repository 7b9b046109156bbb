/*
 * A candidate source as its driver sees it: widening, and refining the nearest.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "lib/binaryheap.h"

#include "engine/candidates.h"
#include "engine/effort.h"
#include "numeric/compare.h"

/* More copies at once hide more latency, but the last of them may not be needed. */
#define LEAST_COPIES_AT_ONCE 4
#define MOST_COPIES_AT_ONCE 10

/*
 * On a cold store, so many candidates are requested beyond those that are certain to be
 * read.  A wait for the disk takes as long as ten to fifty needless requests.
 */
#define LEAST_REQUESTED_AHEAD 16

/* A threshold about settles after so many candidates for each row that it lacked. */
#define SETTLING_RATIO 2

static void
set_key_terms(RiSource *source, const float *vector)
{
	const RiModel *model = source->view->model;
	double scale = model ? model->header.scale : 1;

	switch (source->query.metric)
	{
		case RI_METRIC_L2:
			source->key_scale = scale * scale;
			break;
		case RI_METRIC_COSINE:
			source->key_scale = 2 * scale * scale;
			break;
		case RI_METRIC_IP:
			source->key_scale = source->query.norm > 0 ? 1 / source->query.norm : 1;
			if (model == NULL || !source->scored)
				break;

			/* The key is |q - y|^2 - |y|^2, with q and y = scale x - center. */
			source->key_scale *= 2 * scale * model->header.query_norm;

			/* Use the query as given: a far centre would magnify its rounding. */
			source->key_shift =
				source->scorer.point.square +
				source->key_scale / scale *
					ri_kernels.exact_dot(vector, model->sections[RI_SECTION_CENTER],
										 model->header.dims);
			break;
	}
}

static void
hide_rows(RiSource *source, const RiHidden *hidden)
{
	Size size = source->query.layout.size;
	const RiCopy *copy;

	for (int i = 0; i < hidden->count; i++)
		ri_idset_add(source->refined, hidden->rows[i]);
	if (!hidden->with_equals)
		return;
	copy = ri_view_copy(source->view, hidden->rows[0]);
	if (copy != NULL)
		source->hidden = memcpy(palloc(size), copy, size);
	ri_store_unlock(source->view->store);
}

RiSource *
ri_source_create(RiView *view, const float *vector, const RiSourceOptions *options)
{
	RiSource *source = palloc0(sizeof(RiSource));

	source->view = view;
	source->options = *options;
	source->masked = !ri_mask_passes_all(&options->mask);
	source->stats.masked_tids = options->mask.tids != NULL;
	source->refined = ri_idset_create(48);
	ri_queue_clear(&source->queue);
	ri_copy_prepare(&source->query, view->store, vector);
	hide_rows(source, &options->hidden);

	source->scored = view->model != NULL && options->rules != NULL &&
					 ri_scorer_init(&source->scorer, view->model, &source->query);
	if (source->scored)
	{
		source->stats.stages = view->model->header.shape.stages;
		source->options.rules = memcpy(source->scorer.rules, options->rules,
									   source->stats.stages * sizeof(RiRule));
		source->scan =
			view->structure->begin_scan(source, view, &source->scorer.router);
	}
	set_key_terms(source, vector);
	return source;
}

RiScorer *
ri_source_scorer(RiSource *source)
{
	return source->scored ? &source->scorer : NULL;
}

float
ri_source_difficulty(RiSource *source)
{
	const RiStructure *structure = source->view->structure;

	return source->scored && structure->difficulty ? structure->difficulty(source->scan)
												   : 0;
}

void
ri_source_widen(RiSource *source, int effort)
{
	if (source->exhausted || effort <= source->effort)
		return;
	if (!source->scored || effort == RI_EFFORT_EXACT)
		ri_source_sweep(source);
	else
	{
		source->exhausted = !source->view->structure->widen(source->scan, effort);
		source->effort = effort;
	}
	ri_store_yield(source->view->store);
}

int
ri_source_effort(const RiSource *source)
{
	return source->effort;
}

bool
ri_source_is_exhausted(const RiSource *source)
{
	return source->exhausted;
}

bool
ri_source_is_swept(const RiSource *source)
{
	return source->swept;
}

bool
ri_source_has_proposed_all(const RiSource *source)
{
	return source->swept || (source->exhausted && source->view->structure->exhaustive);
}

/* Those that the structure has come upon since its search began, masked or not. */
static int64
entries_seen(const RiSource *source)
{
	return source->stats.candidates - source->earlier_candidates +
		   source->stats.masked - source->earlier_masked;
}

double
ri_source_masked_share(const RiSource *source)
{
	return (double) (source->stats.masked - source->earlier_masked) /
		   (double) (entries_seen(source) + 1);
}

void
ri_source_mask_tids(RiSource *source, const RiTidMask *tids)
{
	RiResultHeap ready = source->ready;

	Assert(!source->swept);
	source->options.mask.tids = tids;
	source->masked = source->stats.masked_tids = true;
	source->ready = (RiResultHeap){0};
	for (Size i = 0; i < ready.count; i++)
		if (ri_tid_mask_contains(tids, ri_short_tid_of(&ready.items[i].tid)))
			ri_results_push(&source->ready, ready.items[i]);

	ri_queue_clear(&source->queue);
	source->read_in_order = 0;
	source->effort = 0;
	source->exhausted = source->passed_radius = false;
	source->earlier_candidates = source->stats.candidates;
	source->earlier_masked = source->stats.masked;
	if (!source->scored)
		return;
	ri_router_set_point(&source->scorer.router, &source->scorer.point);
	source->scan = source->view->structure->begin_scan(source, source->view,
													   &source->scorer.router);
}

bool
ri_source_seek_more(RiSource *source)
{
	if (!source->exhausted)
		ri_source_widen(source, (int) Min(2.0 * source->effort, RI_EFFORT_EXACT));
	else if (!source->swept && !source->view->structure->exhaustive)
		ri_source_sweep(source);
	else
		return false;
	return true;
}

/* The least `wanted` upper bounds of the ready rows; the greatest first. */
typedef struct Threshold
{
	binaryheap *heap; /* of their keys */
	int wanted;
	double floor;	/* rows that lie below this do not count */
	double ceiling; /* nor do those above this, as `wanted` others are lower */
	float radius;
	float key; /* that greatest one once there are enough, and at most `radius` */
} Threshold;

/* Rounding either way is safe: it keeps order, and candidates' keys round down. */
static float
float_key(const RiSource *source, double value)
{
	double key = ri_source_key(source, value);

	return isnan(key) ? INFINITY : (float) key;
}

static void
add_to_threshold(const RiSource *source, Threshold *threshold, double high)
{
	binaryheap *heap = threshold->heap;
	float key = float_key(source, high);

	if (heap->bh_size < threshold->wanted)
	{
		binaryheap_add_unordered(heap, Float4GetDatum(key));
		if (heap->bh_size < threshold->wanted)
			return;
		binaryheap_build(heap);
	}
	else if (key < DatumGetFloat4(binaryheap_first(heap)))
		binaryheap_replace_first(heap, Float4GetDatum(key));
	else
		threshold->ceiling = high;
	threshold->key = Min(DatumGetFloat4(binaryheap_first(heap)), threshold->radius);
}

static inline void
lower_threshold(const RiSource *source, Threshold *threshold, double high)
{
	if (high <= threshold->ceiling && high >= threshold->floor)
		add_to_threshold(source, threshold, high);
}

static inline bool
front_may_pass(const RiQueue *queue, const Threshold *threshold)
{
	return ri_queue_least(queue) <= threshold->key && ri_queue_least(queue) < INFINITY;
}

/*
 * Requests what will be read next of the nearest candidates.  The threshold falls as
 * they are read, so this looks further ahead the more have been `taken` without ending
 * the search.  Returns after how many more to look again.
 */
static int
request_nearest(RiSource *source, const Threshold *threshold, int64 taken)
{
	int64 certain = threshold->wanted - threshold->heap->bh_size;
	int most =
		(int) Min(certain + LEAST_REQUESTED_AHEAD + 2 * taken, RI_QUEUE_MOST_PEEKED);
	Size positions[RI_QUEUE_MOST_PEEKED];
	int count = ri_queue_peek(&source->queue, threshold->key, most, positions);

	for (int i = 0; i < count; i++)
		ri_candidate_request(source, positions[i]);
	return count < most ? count : count / 2;
}

/*
 * Taking candidates by their bounds reads the fewest tails, but each from another page.
 * So if they lie in order, that is done only until the threshold has about settled.
 */
static bool
tails_are_due(const RiSource *source, const Threshold *threshold, int64 to_settle)
{
	return source->tails_in_order && source->tails != NULL && !source->swept &&
		   to_settle <= 0 && threshold->key < INFINITY &&
		   source->read_in_order != source->queue.count;
}

/*
 * Reads candidates, nearest bound first, until none can pass the threshold.  Those
 * whose compact copy comes next are taken a few at a time, so that their cache misses
 * overlap.
 */
static void
drain(RiSource *source, Threshold *threshold)
{
	RiQueue *queue = &source->queue;
	RiStore *store = source->view->store;
	int64 taken = 0;
	int64 next_request = 0;
	int64 settling =
		(int64) SETTLING_RATIO * (threshold->wanted - threshold->heap->bh_size);

	if (queue->keys == NULL)
		return;
	ri_queue_seal(queue);
	while (front_may_pass(queue, threshold))
	{
		int certain = threshold->wanted - threshold->heap->bh_size;
		int most = Min(Max(certain, LEAST_COPIES_AT_ONCE), MOST_COPIES_AT_ONCE);
		uint32 rows[MOST_COPIES_AT_ONCE];
		int count = 0;

		if (tails_are_due(source, threshold, settling - taken))
			ri_candidates_read_tails(source, threshold->key);
		while (count < most && front_may_pass(queue, threshold))
		{
			Size front;
			float bound;

			if (ri_store_is_cold(store) && taken >= next_request)
				next_request = taken + request_nearest(source, threshold, taken);
			taken++;
			front = ri_queue_front(queue);
			bound = ri_candidate_tighten(source, front, threshold->key);
			ri_queue_update(queue, front, bound);
			if (bound == INFINITY &&
				!ri_idset_contains(source->refined, source->rows[front]))
				rows[count++] = source->rows[front];
			ri_store_yield(store);
		}
		ri_pool_prefetch_many(&source->view->copies, rows, count,
							  RI_COPY_PREFETCH_BYTES);
		for (int i = 0; i < count; i++)
		{
			RiInterval interval;

			/* A tail may have just passed, or the store just turned out to be cold. */
			for (int next = i; ri_store_is_cold(store) && next < count; next++)
				ri_pool_request(&source->view->copies, rows[next]);
			if (ri_candidate_refine(source, rows[i], &interval))
				lower_threshold(source, threshold, interval.high);
		}
		ri_store_yield(store);
	}
}

int
ri_source_refine(RiSource *source, int count, double floor)
{
	float radius = float_key(source, source->options.radius);
	Threshold threshold = {
		.heap = binaryheap_allocate(count, ri_compare_float4_datums, NULL),
		.wanted = count,
		.floor = floor,
		.ceiling = INFINITY,
		.radius = radius,
		.key = radius};
	const RiResult *ready = source->ready.items;

	for (Size i = 0; i < source->ready.count; i++)
		lower_threshold(source, &threshold, ready[i].high);
	drain(source, &threshold);
	source->reach = threshold.key;
	count = threshold.heap->bh_size;
	binaryheap_free(threshold.heap);
	return count;
}

float
ri_source_reach(const RiSource *source)
{
	return source->reach;
}

int
ri_source_count_rivals(const RiSource *source, double floor, float reach, int64 least)
{
	RiIdSet *intervals;
	int count = 0;

	if ((int64) source->ready.count <= least)
		return 0;
	intervals = ri_idset_create((int) least);
	for (Size i = 0; i < source->ready.count; i++)
	{
		const RiResult *row = &source->ready.items[i];
		RiInterval interval = {row->low, row->high};

		if (row->high >= floor && float_key(source, row->low) <= reach)
			count += ri_idset_add(
				intervals,
				hash_bytes((const unsigned char *) &interval, sizeof(interval)) >> 1);
	}
	ri_idset_destroy(intervals);
	return count > least ? count : 0;
}

RiStanding
ri_source_standing(const RiSource *source)
{
	return (RiStanding){.frontier = source->view->structure->frontier(source->scan),
						.reach = source->reach,
						.candidates = (float) entries_seen(source)};
}

const RiResult *
ri_source_peek(const RiSource *source)
{
	return ri_results_first(&source->ready);
}

RiResult
ri_source_take(RiSource *source)
{
	source->has_given = true;
	return ri_results_pop(&source->ready);
}

RiResultHeap *
ri_source_ready(RiSource *source)
{
	return &source->ready;
}

bool
ri_source_is_within_reach(const RiSource *source, const RiResult *row)
{
	return float_key(source, row->low) <= source->reach;
}

void
ri_source_put_back(RiSource *source, RiResult row)
{
	ri_results_push(&source->ready, row);
}

bool
ri_source_has_unrefined_within(const RiSource *source, double distance)
{
	float least = ri_queue_least(&source->queue);

	return least < INFINITY &&
		   least <= float_key(source, Min(distance, source->options.radius));
}

bool
ri_source_is_at_radius(const RiSource *source)
{
	return !source->swept && source->options.radius < INFINITY &&
		   (source->passed_radius || ri_queue_least(&source->queue) < INFINITY);
}

const uint32 *
ri_source_proposed(const RiSource *source, Size *count)
{
	*count = source->queue.count;
	return source->rows;
}

void
ri_source_forget_proposed(RiSource *source)
{
	Assert(source->options.ids_only);
	ri_queue_clear(&source->queue);
}

void
ri_source_stats(const RiSource *source, RiSourceStats *stats)
{
	const RiModel *model = source->view->model;
	int before = 0;

	*stats = source->stats;
	stats->effort = source->effort;
	stats->dimensions = stats->copies_read * source->query.layout.dims;
	for (int stage = 0; stage < stats->stages; stage++)
	{
		int through = ri_model_stage_dims(model, stage);

		stats->dimensions += stats->reached[stage] * (through - before);
		before = through;
	}
}
