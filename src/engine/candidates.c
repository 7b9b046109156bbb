/*
 * A source's candidates: taking them from a structure, and reading more of one.
 */
#include "postgres.h"

#include "engine/candidates.h"

static void *
resize(void *array, Size size)
{
	return array ? repalloc_huge(array, size) : palloc_extended(size, MCXT_ALLOC_HUGE);
}

void
ri_source_expect(RiSource *source, Size candidates)
{
	RiQueue *queue = &source->queue;

	if (queue->keys == NULL)
		ri_queue_init(queue, candidates);
	else if (!ri_queue_reserve(queue, candidates))
		return;
	source->rows = resize(source->rows, queue->capacity * sizeof(uint32));
	if (source->scored && !source->swept && source->view->model->tail_word)
	{
		source->carries = resize(source->carries, queue->capacity * sizeof(float));
		source->tails = resize(source->tails, queue->capacity * sizeof(RiTailPosition));
	}
}

static void
bound_blocks(RiSource *source, const char *blocks, int nblocks, int cell)
{
	const RiModel *model = source->view->model;
	Size stride = (Size) RI_BLOCK * model->entry_size;
	Size start = source->queue.count;

	model->method->bound_blocks(&source->scorer,
								blocks + (Size) RI_BLOCK * model->code_start, nblocks,
								stride, cell, source->queue.keys + start,
								source->carries ? source->carries + start : NULL);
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
				source->queue.keys[start + i] += offsets[i];
		if (model->tail_word)
			for (int i = 0; i < RI_BLOCK; i++)
				source->tails[start + i] =
					(RiTailPosition){tails[i], model->offset_word ? offsets[i] : 0, 1};
	}
}

void
ri_source_offer_blocks(RiSource *source, const char *blocks, int count, int cell)
{
	const RiModel *model = source->view->model;
	RiQueue *queue = &source->queue;
	int nblocks = (count + RI_BLOCK - 1) / RI_BLOCK;
	bool bounded = model->header.shape.stages > 0 && !source->options.ids_only;

	if (count == 0)
		return;
	ri_source_expect(source, (Size) nblocks * RI_BLOCK);
	if (bounded)
		bound_blocks(source, blocks, nblocks, Max(cell, 0));
	if (!bounded || cell < 0)
		for (int i = 0; i < count; i++)
			queue->keys[queue->count + i] = -INFINITY;
	for (int b = 0; b < nblocks; b++)
		memcpy(source->rows + queue->count + (Size) b * RI_BLOCK,
			   blocks + (Size) b * RI_BLOCK * model->entry_size,
			   RI_BLOCK * sizeof(uint32));
	queue->count += count;
	source->stats.candidates += count;
	source->stats.reached[0] += count;
}

static bool
read_interval(RiSource *source, uint32 row_id, RiInterval *interval, ItemPointer tid)
{
	const RiCopy *copy = ri_view_copy(source->view, row_id);

	if (copy == NULL)
		return false;
	*interval = ri_copy_interval(&source->query, copy);
	*tid = copy->tag.tid;
	source->stats.copies_read++;
	return true;
}

/* If VACUUM has given the row's place to another, the scan's snapshot cannot see it. */
bool
ri_candidate_refine(RiSource *source, uint32 row_id, RiInterval *interval)
{
	RiResult result = {.row_class = RI_ROW_VECTOR};

	if (!ri_idset_add(source->refined, row_id) ||
		!read_interval(source, row_id, interval, &result.tid))
		return false;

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

	return copy != NULL && hidden != NULL && copy->offset == hidden->offset &&
		   copy->step == hidden->step &&
		   memcmp(copy->values, hidden->values, source->query.dims * sizeof(int16)) ==
			   0;
}

bool
ri_source_has_given(const RiSource *source)
{
	return source->has_given;
}

bool
ri_source_row_key(RiSource *source, uint32 row_id, float *key)
{
	RiInterval interval;
	ItemPointerData tid;

	if (!read_interval(source, row_id, &interval, &tid))
		return false;
	*key = (float) ri_source_key(source, interval.low);
	return true;
}

float
ri_source_offer(RiSource *source, const char *entry, int cell, float limit)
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
