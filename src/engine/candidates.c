/*
 * A source's candidates: taking them from a structure, and reading more of one.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "engine/candidates.h"

/*
 * A backend lends this room to one source at a time.  Arrays of such a size come
 * straight from the kernel and go back to it, and their page faults can take a third of
 * a search.  Only the part that has been used takes memory.
 */
#define SPARE_CANDIDATES 262144

/* Tails that are requested from a disk together, and prefetched together. */
#define TAILS_AT_ONCE 256
#define PREFETCHED_TAILS 32
#define TAIL_PREFETCH_BYTES 192

static struct
{
	float keys[RI_QUEUE_FLOATS(SPARE_CANDIDATES)] pg_attribute_aligned(64);
	uint32 rows[SPARE_CANDIDATES];
	bool lent;
} spare;

static void
return_spare(void *arg)
{
	spare.lent = false;
}

static void
borrow_spare(RiSource *source)
{
	source->return_spare.func = return_spare;
	MemoryContextRegisterResetCallback(GetMemoryChunkContext(source),
									   &source->return_spare);
	spare.lent = true;
	ri_queue_init_in(&source->queue, SPARE_CANDIDATES, spare.keys);
	source->rows = spare.rows;
}

static void *
resize(void *array, Size size)
{
	return array ? repalloc_huge(array, size) : palloc_extended(size, MCXT_ALLOC_HUGE);
}

void
ri_source_expect(RiSource *source, Size candidates)
{
	RiQueue *queue = &source->queue;
	bool has_tails = source->scored && !source->swept && source->view->model->tail_word;

	if (queue->keys == NULL && !spare.lent && !has_tails)
		borrow_spare(source);
	if (queue->keys == NULL)
		ri_queue_init(queue, candidates);
	else if (!ri_queue_reserve(queue, candidates))
		return;
	if (source->rows == spare.rows)
		source->rows = memcpy(resize(NULL, queue->capacity * sizeof(uint32)),
							  spare.rows, queue->count * sizeof(uint32));
	else
		source->rows = resize(source->rows, queue->capacity * sizeof(uint32));
	if (has_tails)
	{
		source->carries = resize(source->carries, queue->capacity * sizeof(float));
		source->tails = resize(source->tails, queue->capacity * sizeof(RiTailPosition));
	}
}

void
ri_source_expect_ordered_tails(RiSource *source)
{
	source->tails_in_order = true;
}

static RiInterval
interval_of(RiSource *source, const RiCopy *copy)
{
	source->stats.copies_read++;
	return ri_copy_interval(&source->query, copy);
}

/* If VACUUM has given the row's place to another, the scan's snapshot cannot see it. */
bool
ri_candidate_refine(RiSource *source, uint32 row_id, RiInterval *interval)
{
	RiResult result = {.row_class = RI_ROW_VECTOR, .row_id = row_id};
	const RiCopy *copy;

	if (!ri_idset_add(source->refined, row_id))
		return false;
	copy = ri_view_copy(source->view, row_id);

	/* A run's entries have no TID, and a graph's nodes are read to be crossed. */
	if (copy == NULL || !ri_source_passes_copy(source, copy))
		return false;
	*interval = interval_of(source, copy);
	result.tid = copy->tag.tid;
	result.lossless = copy->lossless != 0;
	source->stats.refined++;
	if (interval->low > source->options.radius)
	{
		source->passed_radius = true;
		return false;
	}
	result.low = interval->low;
	result.high = interval->high;
	ri_results_push(&source->ready, result);
	return true;
}

/* Reads stages until one's bound passes the limit.  Returns false if none does. */
static bool
read_stages(RiSource *source, Size position, float limit, float *bound)
{
	const RiModel *model = source->view->model;
	RiTailPosition *place = &source->tails[position];
	const char *tail;

	if (place->stage >= model->header.shape.stages)
		return false;
	tail = ri_view_tail(source->view, place->tail, source->rows[position]);
	while (place->stage < model->header.shape.stages)
	{
		int stage = place->stage++;
		RiMeasure measure;

		source->stats.reached[stage]++;
		model->method->measure(&source->scorer, stage,
							   ri_tail_stage(model, tail, stage), 0,
							   &source->carries[position], &measure);
		*bound = ri_rule_bound(&source->scorer.rules[stage], &measure) + place->offset;
		if (*bound > limit)
			return true;
	}
	return false;
}

float
ri_candidate_tighten(RiSource *source, Size position, float limit)
{
	float bound;

	if (source->swept)
		return INFINITY;
	if (source->tails != NULL && read_stages(source, position, limit, &bound))
		return bound;
	if (source->stats.stages > 0)
		source->stats.reached[source->stats.stages]++;
	return INFINITY;
}

/* Finds the next candidates with a bound within the limit, and a stage still unread. */
static int
find_unread(const RiSource *source, Size *next, float limit, Size *positions)
{
	const RiQueue *queue = &source->queue;
	int stages = source->view->model->header.shape.stages;
	int count = 0;
	int unread = 0;

	for (; *next < queue->count && count < TAILS_AT_ONCE; *next += RI_BLOCK)
		for (Size i = *next; i < *next + RI_BLOCK; i++)
		{
			positions[count] = i;
			count += queue->keys[i] <= limit;
		}
	for (int i = 0; i < count; i++)
		if (source->tails[positions[i]].stage < stages)
			positions[unread++] = positions[i];
	return unread;
}

void
ri_candidates_read_tails(RiSource *source, float limit)
{
	RiView *view = source->view;
	RiQueue *queue = &source->queue;

	Assert(limit < INFINITY && queue->sealed == queue->count);
	for (Size next = 0; next < queue->count;)
	{
		Size positions[TAILS_AT_ONCE + RI_BLOCK];
		uint32 ids[TAILS_AT_ONCE + RI_BLOCK];
		int count = find_unread(source, &next, limit, positions);

		for (int i = 0; i < count; i++)
		{
			ids[i] = source->tails[positions[i]].tail;
			ri_pool_request(&view->tails, ids[i]);
		}
		for (int i = 0; i < count; i++)
		{
			if (i % PREFETCHED_TAILS == 0)
				ri_pool_prefetch_many(&view->tails, ids + i,
									  Min(count - i, PREFETCHED_TAILS),
									  TAIL_PREFETCH_BYTES);
			read_stages(source, positions[i], limit, &queue->keys[positions[i]]);
		}
		ri_store_yield(view->store);
	}
	ri_queue_reseal(queue);
	source->read_in_order = queue->count;
}

void
ri_candidate_request(RiSource *source, Size position)
{
	RiView *view = source->view;

	if (ri_idset_contains(source->refined, source->rows[position]))
		return;
	if (!source->swept && source->tails != NULL &&
		source->tails[position].stage < view->model->header.shape.stages)
		ri_pool_request(&view->tails, source->tails[position].tail);
	else
		ri_pool_request(&view->copies, source->rows[position]);
}

void
ri_source_request(RiSource *source, const char *entry)
{
	RiView *view = source->view;

	if (view->model->tail_word)
		ri_pool_request(&view->tails, ((const uint32 *) entry)[view->model->tail_word]);
	else
		ri_pool_request(&view->copies, ri_entry_row(entry));
}

const RiSourceOptions *
ri_source_options(const RiSource *source)
{
	return &source->options;
}

bool
ri_source_equals_hidden(RiSource *source, uint32 row_id)
{
	const RiCopy *copy = ri_view_copy(source->view, row_id);
	const RiCopy *hidden = source->hidden;

	return copy != NULL && hidden != NULL &&
		   ri_copy_equals(&source->query.layout, copy, hidden);
}

bool
ri_source_has_given(const RiSource *source)
{
	return source->has_given;
}

bool
ri_source_row_key(RiSource *source, uint32 row_id, float *key)
{
	const RiCopy *copy = ri_view_copy(source->view, row_id);

	if (copy == NULL)
		return false;
	*key = (float) ri_source_key(source, interval_of(source, copy).low);
	return true;
}

static float
offer(RiSource *source, const char *entry, int cell, float limit)
{
	const RiModel *model = source->view->model;
	RiQueue *queue = &source->queue;
	float offset = ri_entry_offset(model, entry);
	float bound = -INFINITY;
	RiInterval interval;
	Size position;

	if (unlikely(queue->count == queue->capacity))
		ri_source_expect(source, 512);
	position = queue->count++;
	source->rows[position] = ri_entry_row(entry);
	source->stats.candidates++;
	source->stats.reached[0]++;

	if (model->header.shape.stages > 0)
	{
		const RiRule *rule = &source->scorer.rules[0];
		RiMeasure measure;
		float carry = 0;

		model->method->measure(&source->scorer, 0, entry + model->code_start, cell,
							   &carry, &measure);
		bound = ri_rule_bound(rule, &measure) + offset;
		if (model->tail_word)
		{
			source->carries[position] = carry;
			source->tails[position] =
				(RiTailPosition){((const uint32 *) entry)[model->tail_word], offset, 1};
		}
		if (model->method->steers || bound > limit)
		{
			queue->keys[position] = bound;
			return model->method->steers ? ri_rule_estimate(rule, &measure) + offset
										 : bound;
		}
	}

	bound = queue->keys[position] = ri_candidate_tighten(source, position, limit);
	if (bound < INFINITY)
		return bound;
	if (ri_candidate_refine(source, source->rows[position], &interval))
		return ri_key_rounded_down(ri_source_key(source, interval.low));

	/* The row is no new result, but a graph search must still cross its node. */
	return ri_source_row_key(source, source->rows[position], &bound)
			   ? ri_key_rounded_down(bound)
			   : FLT_MAX;
}

/* An entry that the mask rules out must still be scored, to steer by. */
float
ri_source_offer(RiSource *source, const char *entry, int cell, float limit)
{
	const RiModel *model = source->view->model;
	bool passes = !source->masked || ri_mask_passes(&source->options.mask,
													ri_entry_short_tid(model, entry),
													ri_entry_digests(model, entry));
	float key = offer(source, entry, cell, limit);

	if (!passes)
	{
		source->queue.count--;
		source->stats.candidates--;
		source->stats.masked++;
	}
	return key;
}
