/*
 * Taking candidates from blocks of entries: masking them, and bounding those that pass.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "engine/candidates.h"

#define ALL_LANES ((1U << RI_BLOCK) - 1)

/* No entry is shorter than its row's id. */
#define MOST_BLOCKS (RI_PAGE_PAYLOAD / (RI_BLOCK * sizeof(uint32)))

static inline const uint32 *
words_of(const char *block, int word)
{
	return (const uint32 *) block + (Size) word * RI_BLOCK;
}

static void
bound_blocks(RiSource *source, const char *blocks, int nblocks, int cell,
			 ptrdiff_t ahead)
{
	const RiModel *model = source->view->model;
	Size stride = (Size) RI_BLOCK * model->entry_size;
	Size start = source->queue.count;
	RiBlocks codes = {.codes = blocks + (Size) RI_BLOCK * model->code_start,
					  .count = nblocks,
					  .stride = stride,
					  .ahead = ahead,
					  .cell = cell};

	if (cell == RI_CELLS_OF_RUN)
		codes.cells = words_of(blocks, model->tid_word);
	model->method->bound_blocks(&source->scorer, &codes, source->queue.keys + start,
								source->carries ? source->carries + start : NULL);
	if (!model->offset_word && !model->tail_word)
		return;

	for (int b = 0; b < nblocks; b++, start += RI_BLOCK, blocks += stride)
	{
		const uint32 *tails = words_of(blocks, model->tail_word);
		const float *offsets = (const float *) words_of(blocks, model->offset_word);

		if (model->offset_word)
			for (int i = 0; i < RI_BLOCK; i++)
				source->queue.keys[start + i] += offsets[i];
		if (model->tail_word)
			for (int i = 0; i < RI_BLOCK; i++)
				source->tails[start + i] =
					(RiTailPosition){tails[i], model->offset_word ? offsets[i] : 0, 1};
	}
}

/*
 * Writes every lane of some blocks just past the end of the queue, and prefetches as
 * many that lie `ahead`.  A CPU drops prefetches that come faster than it can serve
 * them, so each goes with the reading of a line: the kernels see to the codes, and this
 * to the words before those.
 */
static void
write_blocks(RiSource *source, const char *blocks, int nblocks, int cell,
			 ptrdiff_t ahead)
{
	const RiModel *model = source->view->model;
	RiQueue *queue = &source->queue;
	bool bounded =
		model->header.shape.stages > 0 && !source->options.ids_only && !source->swept;
	int words_size =
		model->code_start + model->header.shape.fields * (int) sizeof(float);
	float *keys;

	ri_source_expect(source, (Size) nblocks * RI_BLOCK);
	keys = queue->keys + queue->count;
	if (bounded)
		bound_blocks(source, blocks, nblocks, cell == RI_CELLS_UNKNOWN ? 0 : cell,
					 ahead);
	if (!bounded || cell == RI_CELLS_UNKNOWN)
		for (int i = 0; i < nblocks * RI_BLOCK; i++)
			keys[i] = -INFINITY;
	for (int b = 0; b < nblocks; b++, blocks += (Size) RI_BLOCK * model->entry_size)
	{
		memcpy(source->rows + queue->count + (Size) b * RI_BLOCK, blocks,
			   RI_BLOCK * sizeof(uint32));
		if (bounded)
			ri_prefetch(blocks + ahead, RI_BLOCK * words_size);
	}
}

/* Adds to the queue these lanes of the blocks that were just written. */
static void
keep_lanes(RiSource *source, const uint32 *lanes, int nblocks)
{
	RiQueue *queue = &source->queue;
	bool has_tails = source->tails != NULL && !source->swept;
	Size start = queue->count;

	for (int b = 0; b < nblocks; b++, start += RI_BLOCK)
	{
		if (lanes[b] == ALL_LANES && !has_tails)
		{
			memmove(queue->keys + queue->count, queue->keys + start,
					RI_BLOCK * sizeof(float));
			memmove(source->rows + queue->count, source->rows + start,
					RI_BLOCK * sizeof(uint32));
			queue->count += RI_BLOCK;
			continue;
		}
		for (uint32 left = lanes[b]; left != 0; left &= left - 1, queue->count++)
		{
			Size from = start + pg_rightmost_one_pos32(left);

			queue->keys[queue->count] = queue->keys[from];
			source->rows[queue->count] = source->rows[from];
			if (has_tails)
			{
				source->carries[queue->count] = source->carries[from];
				source->tails[queue->count] = source->tails[from];
			}
		}
	}
}

/* All blocks are masked before any is scored, so that their cache misses overlap. */
static void
offer_masked(RiSource *source, const char *blocks, int count, int cell, ptrdiff_t ahead)
{
	const RiModel *model = source->view->model;
	Size stride = (Size) RI_BLOCK * model->entry_size;
	int nblocks = (count + RI_BLOCK - 1) / RI_BLOCK;
	uint32 lanes[MOST_BLOCKS];

	for (int b = 0; b < nblocks; b++)
	{
		const char *block = blocks + b * stride;

		lanes[b] =
			ri_mask_block(&source->options.mask,
						  cell == RI_CELLS_OF_RUN ? NULL
												  : words_of(block, model->tid_word),
						  words_of(block, model->tid_word + 1)) &
			((1U << Min(count - b * RI_BLOCK, RI_BLOCK)) - 1);
		if (lanes[b] != 0 && !source->swept)
			ri_prefetch(block, (int) stride);
	}
	for (int first = 0, end; first < nblocks; first = end + 1)
	{
		for (end = first; end < nblocks && lanes[end] != 0;)
			end++;
		if (end == first)
			continue;

		/* The next page is worth fetching whole only if all of this one was scored. */
		write_blocks(source, blocks + first * stride, end - first, cell,
					 end - first == nblocks ? ahead : (ptrdiff_t) stride);
		keep_lanes(source, lanes + first, end - first);
	}
}

void
ri_source_offer_blocks(RiSource *source, const char *blocks, int count, int cell,
					   const char *upcoming)
{
	Size before = source->queue.count;
	ptrdiff_t ahead = upcoming != NULL
						  ? upcoming - blocks
						  : (ptrdiff_t) RI_BLOCK * source->view->model->entry_size;
	int64 kept;

	if (count == 0)
		return;
	if (source->masked)
		offer_masked(source, blocks, count, cell, ahead);
	else
	{
		write_blocks(source, blocks, (count + RI_BLOCK - 1) / RI_BLOCK, cell, ahead);
		source->queue.count += count;
	}
	kept = (int64) (source->queue.count - before);
	source->stats.masked += count - kept;
	source->stats.read_run |= cell == RI_CELLS_OF_RUN;
	if (source->swept)
		return;
	source->stats.candidates += kept;
	source->stats.reached[0] += kept;
}

RiWordRange
ri_source_tested_words(const RiSource *source)
{
	const RiMask *mask = &source->options.mask;
	int tid_word = source->view->model->tid_word;
	int digest_words = sizeof(RiDigest) / sizeof(uint32);
	int first = mask->tids != NULL ? tid_word : PG_INT32_MAX;
	int end = mask->tids != NULL ? tid_word + 1 : 0;

	if (!source->masked && (source->options.ids_only || source->stats.stages == 0))
		return (RiWordRange){0, 1};
	for (int i = 0; i < mask->count; i++)
	{
		int word = tid_word + 1 + mask->columns[i].column * digest_words;

		first = Min(first, word);
		end = Max(end, word + digest_words);
	}
	return (RiWordRange){first, Max(end - first, 0)};
}
