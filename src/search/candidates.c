/*
 * A search's candidates: taking them in, and reading more of one.
 */
#include "postgres.h"

#include <float.h>

#include "utils/memutils.h"

#include "search/search.h"

static void *
resize(void *array, Size size)
{
	return array ? repalloc_huge(array, size) : palloc_extended(size, MCXT_ALLOC_HUGE);
}

/* Makes room for more candidates. */
void
ri_search_expect(RiSearch *search, Size candidates)
{
	RiQueue *queue = &search->queue;

	if (queue->keys == NULL)
		ri_queue_init(queue, candidates);
	else if (!ri_queue_reserve(queue, candidates))
		return;
	search->rows = resize(search->rows, queue->capacity * sizeof(uint32));
	if (search->scored && !search->swept && search->view->model->tail_word)
	{
		search->carries = resize(search->carries, queue->capacity * sizeof(float));
		search->progress =
			resize(search->progress, queue->capacity * sizeof(RiProgress));
	}
}

static void
bound_blocks(RiSearch *search, const char *blocks, int nblocks, int cell)
{
	const RiModel *model = search->view->model;
	Size stride = (Size) RI_BLOCK * model->head_size;
	Size start = search->queue.count;

	model->method->bound_blocks(&search->scorer,
								blocks + (Size) RI_BLOCK * model->code_start, nblocks,
								stride, cell, search->queue.keys + start,
								search->carries ? search->carries + start : NULL);
	if (model->code_start == sizeof(uint32))
		return;

	for (int b = 0; b < nblocks; b++, start += RI_BLOCK, blocks += stride)
	{
		const uint32 *tails =
			(const uint32 *) blocks + (Size) model->tail_word * RI_BLOCK;
		const float *offsets =
			(const float *) blocks + (Size) model->offset_word * RI_BLOCK;

		if (model->offset_word)
			for (int i = 0; i < RI_BLOCK; i++)
				search->queue.keys[start + i] += offsets[i];
		if (model->tail_word)
			for (int i = 0; i < RI_BLOCK; i++)
				search->progress[start + i] =
					(RiProgress){tails[i], model->offset_word ? offsets[i] : 0, 1};
	}
}

void
ri_search_offer_blocks(RiSearch *search, const char *blocks, int count, int cell)
{
	const RiModel *model = search->view->model;
	RiQueue *queue = &search->queue;
	int nblocks = (count + RI_BLOCK - 1) / RI_BLOCK;

	if (count == 0)
		return;
	ri_search_expect(search, (Size) nblocks * RI_BLOCK);
	if (model->header.shape.stages > 0)
		bound_blocks(search, blocks, nblocks, Max(cell, 0));
	if (model->header.shape.stages == 0 || cell < 0)
		for (int i = 0; i < count; i++)
			queue->keys[queue->count + i] = -INFINITY;
	for (int b = 0; b < nblocks; b++)
		memcpy(search->rows + queue->count + (Size) b * RI_BLOCK,
			   blocks + (Size) b * RI_BLOCK * model->head_size,
			   RI_BLOCK * sizeof(uint32));
	queue->count += count;
	search->stats.candidates += count;
	search->stats.reached[0] += count;
}

static bool
read_interval(RiSearch *search, uint32 row_id, RiInterval *interval, ItemPointer tid)
{
	const RiRow *row = ri_view_row(search->view, row_id);

	if (row == NULL)
		return false;
	*interval = ri_copy_interval(&search->query, row);
	*tid = row->id.tid;
	search->stats.copies_read++;
	return true;
}

/*
 * Reads a row's compact copy, and returns whether it is a new result.  If VACUUM has
 * given its place to another row, that one is too new for the scan's snapshot to see.
 */
bool
ri_search_refine(RiSearch *search, uint32 row_id, RiInterval *interval)
{
	RiResult result;

	if (!ri_idset_add(search->refined, row_id) ||
		!read_interval(search, row_id, interval, &result.tid))
		return false;

	result.low = interval->low;
	result.high = interval->high;
	if (result.low >= search->floor)
	{
		ri_results_push(&search->results, result);
		return true;
	}
	ri_results_push(&search->late, result);
	search->stats.held_back++;
	return false;
}

/* Reads stages until one's bound passes the limit.  Returns false if none does. */
static bool
read_stages(RiSearch *search, Size position, float limit, float *bound)
{
	const RiModel *model = search->view->model;
	RiProgress *progress = &search->progress[position];
	const char *tail;

	if (progress->stage >= model->header.shape.stages)
		return false;
	tail = ri_view_tail(search->view, progress->tail, search->rows[position]);
	while (progress->stage < model->header.shape.stages)
	{
		int stage = progress->stage++;
		RiMeasure measure;

		search->stats.reached[stage]++;
		model->method->measure(&search->scorer, stage,
							   ri_tail_stage(model, tail, stage), 0,
							   &search->carries[position], &measure);
		*bound =
			ri_rule_bound(&search->scorer.rules[stage], &measure) + progress->offset;
		if (*bound > limit)
			return true;
	}
	return false;
}

/*
 * Reads more of a candidate's code, and returns its new bound: above `limit`, or
 * infinite if the compact copy must decide.
 */
float
ri_search_tighten(RiSearch *search, Size position, float limit)
{
	float bound;

	if (search->swept)
		return INFINITY;
	if (search->progress != NULL && read_stages(search, position, limit, &bound))
		return bound;
	if (search->stats.stages > 0)
		search->stats.reached[search->stats.stages]++;
	return INFINITY;
}

bool
ri_search_skips_copy(RiSearch *search, uint32 row_id)
{
	const RiRow *row = ri_view_row(search->view, row_id);
	const RiRow *own = search->skip_copy;

	return row != NULL && row->offset == own->offset && row->step == own->step &&
		   memcmp(row->values, own->values, search->query.dims * sizeof(int16)) == 0;
}

/* A float at or below a key, and never the infinity that means "gone". */
static float
key_rounded_down(double key)
{
	if (!(key > -FLT_MAX / 2))
		return -INFINITY;
	return key < FLT_MAX / 2 ? (float) (key - fabs(key) * FLT_EPSILON) - FLT_TRUE_MIN
							 : FLT_MAX / 2;
}

/* The key of a row that is no new result; a graph search must still cross it. */
static float
key_to_steer_by(RiSearch *search, uint32 row_id)
{
	RiInterval interval;
	ItemPointerData tid;

	if (!read_interval(search, row_id, &interval, &tid))
		return FLT_MAX;
	return key_rounded_down(ri_search_key(search, interval.low));
}

float
ri_search_offer(RiSearch *search, const char *head, int cell, float limit)
{
	const RiModel *model = search->view->model;
	RiQueue *queue = &search->queue;
	float offset = ri_head_offset(model, head);
	float bound = -INFINITY;
	RiInterval interval;
	Size position;

	if (unlikely(queue->count == queue->capacity))
		ri_search_expect(search, 512);
	position = queue->count++;
	search->rows[position] = ri_head_row(head);
	search->stats.candidates++;
	search->stats.reached[0]++;

	if (model->header.shape.stages > 0)
	{
		const RiRule *rule = &search->scorer.rules[0];
		RiMeasure measure;
		float carry = 0;

		model->method->measure(&search->scorer, 0, head + model->code_start, cell,
							   &carry, &measure);
		bound = ri_rule_bound(rule, &measure) + offset;
		if (model->tail_word)
		{
			search->carries[position] = carry;
			search->progress[position] =
				(RiProgress){((const uint32 *) head)[model->tail_word], offset, 1};
		}
		if (model->method->steers || bound > limit)
		{
			queue->keys[position] = bound;
			return model->method->steers ? ri_rule_estimate(rule, &measure) + offset
										 : bound;
		}
	}

	bound = queue->keys[position] = ri_search_tighten(search, position, limit);
	if (bound < INFINITY)
		return bound;
	return ri_search_refine(search, search->rows[position], &interval)
			   ? key_rounded_down(ri_search_key(search, interval.low))
			   : key_to_steer_by(search, search->rows[position]);
}

static bool
offer_row(uint32 row_id, const void *prefix, void *arg)
{
	RiSearch *search = arg;
	RiInterval interval;
	ItemPointerData tid;

	if (ri_idset_contains(search->refined, row_id) ||
		!read_interval(search, row_id, &interval, &tid))
		return false;
	ri_search_expect(search, 1);
	search->rows[search->queue.count] = row_id;
	search->queue.keys[search->queue.count++] =
		key_rounded_down(ri_search_key(search, interval.low));
	search->stats.candidates++;
	return false;
}

/*
 * Replaces the candidates with every row that is not yet refined, under a rigorous
 * bound.  This is exact search, and how a scan finds what its structure cannot.
 */
void
ri_search_sweep(RiSearch *search)
{
	ri_queue_clear(&search->queue);
	search->swept = search->exhausted = true;
	ri_pool_sweep(&search->view->rows, sizeof(uint32), offer_row, search);
}
