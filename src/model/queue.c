/*
 * The tree of least keys.  A NaN, which only a damaged page can give, is never
 * least, so it cannot make a caller loop.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "model/queue.h"

static inline Size
level_above(Size length)
{
	return TYPEALIGN(RI_BLOCK, length / RI_BLOCK);
}

/* Lays out the levels for the capacity.  The next seal fills them all. */
static void
place_levels(RiQueue *queue, float *memory)
{
	int level = 0;

	queue->levels[0] = memory;
	for (Size length = level_above(queue->capacity); length > RI_BLOCK; level++)
	{
		queue->levels[level + 1] = queue->levels[level] + length;
		length = level_above(length);
	}
	queue->sealed = 0;
	queue->height = 0;
}

static void
allocate_levels(RiQueue *queue)
{
	Size floats = RI_QUEUE_FLOATS(queue->capacity) - queue->capacity;

	place_levels(queue, palloc_extended(floats * sizeof(float), MCXT_ALLOC_HUGE));
	queue->borrowed = false;
}

void
ri_queue_init(RiQueue *queue, Size capacity)
{
	ri_queue_clear(queue);
	queue->capacity = TYPEALIGN(RI_BLOCK, Max(capacity, 1));
	queue->keys = palloc_extended(queue->capacity * sizeof(float), MCXT_ALLOC_HUGE);
	allocate_levels(queue);
}

void
ri_queue_init_in(RiQueue *queue, Size capacity, float *memory)
{
	Assert(capacity % RI_BLOCK == 0);
	ri_queue_clear(queue);
	queue->capacity = capacity;
	queue->keys = memory;
	queue->borrowed = true;
	place_levels(queue, memory + capacity);
}

bool
ri_queue_reserve(RiQueue *queue, Size more)
{
	Size size;

	if (likely(queue->count + more <= queue->capacity))
		return false;
	queue->capacity = TYPEALIGN(RI_BLOCK, queue->capacity * 3 / 2 + more);
	size = queue->capacity * sizeof(float);
	if (queue->borrowed)
		queue->keys = memcpy(palloc_extended(size, MCXT_ALLOC_HUGE), queue->keys,
							 queue->count * sizeof(float));
	else
	{
		queue->keys = repalloc_huge(queue->keys, size);
		pfree(queue->levels[0]);
	}
	allocate_levels(queue);
	return true;
}

/* Four keys, which any CPU's SIMD registers hold. */
typedef float Quad __attribute__((vector_size(16), aligned(4)));
typedef int32 QuadMask __attribute__((vector_size(16)));

#define QUADS (RI_BLOCK / 4)

static const QuadMask lane_numbers[QUADS] = {
	{0, 1, 2, 3}, {4, 5, 6, 7}, {8, 9, 10, 11}, {12, 13, 14, 15}};

/* `key` may be NaN, but not `least`. */
static inline Quad
lesser(Quad key, Quad least)
{
	Quad result;

	for (int i = 0; i < 4; i++)
		result[i] = Min(key[i], least[i]);
	return result;
}

/* Passes over the key in one lane; -1 is none. */
static inline float
least_in_block(const float *keys, int skipped)
{
	Quad least = {INFINITY, INFINITY, INFINITY, INFINITY};

	/* All bits set is a NaN. */
#pragma GCC unroll 4
	for (int i = 0; i < QUADS; i++)
		least = lesser(
			(Quad) ((QuadMask) ((const Quad *) keys)[i] | (lane_numbers[i] == skipped)),
			least);
	least = lesser((Quad){least[2], least[3], least[0], least[1]}, least);
	return Min(least[1], least[0]);
}

/* Written without a branch, since the key's position cannot be predicted. */
static inline int
find_in_block(const float *keys, float key)
{
	QuadMask matches = {0};

#pragma GCC unroll 4
	for (int i = 0; i < QUADS; i++)
		matches |= (((const Quad *) keys)[i] == key) & 1 << lane_numbers[i];
	matches |= (QuadMask){matches[2], matches[3], matches[0], matches[1]};
	return pg_rightmost_one_pos32(matches[0] | matches[1]);
}

void
ri_queue_seal(RiQueue *queue)
{
	const float *below = queue->keys;
	Size first = queue->sealed;
	int level = 0;

	while (queue->count % RI_BLOCK != 0)
		queue->keys[queue->count++] = INFINITY;
	if (queue->count == queue->sealed)
		return;
	for (Size length = queue->count; length > RI_BLOCK; length = level_above(length))
	{
		float *above = queue->levels[level];
		Size block;

		first = level++ < queue->height ? first / RI_BLOCK : 0;
		for (block = first; block < length / RI_BLOCK; block++)
			above[block] = least_in_block(below + block * RI_BLOCK, -1);
		while (block % RI_BLOCK != 0)
			above[block++] = INFINITY;
		below = above;
	}
	queue->sealed = queue->count;
	queue->height = level;
	queue->least = least_in_block(below, -1);
}

Size
ri_queue_front(const RiQueue *queue)
{
	Size start = 0;

	for (int level = queue->height - 1; level >= 0; level--)
		start = (start + find_in_block(queue->levels[level] + start, queue->least)) *
				RI_BLOCK;
	return start + find_in_block(queue->keys + start, queue->least);
}

/* A block is read before its key is stored, or the load would wait for the store. */
void
ri_queue_update(RiQueue *queue, Size position, float key)
{
	float *keys = queue->keys;

	for (int level = 0;; level++)
	{
		int lane = (int) (position % RI_BLOCK);
		float others = least_in_block(keys + position - lane, lane);

		keys[position] = key;
		position /= RI_BLOCK;
		key = Min(key, others);
		if (level == queue->height)
			break;
		keys = queue->levels[level];
	}
	queue->least = key;
}

int
ri_queue_peek(RiQueue *queue, float limit, int most, Size *positions)
{
	float keys[RI_QUEUE_MOST_PEEKED];
	int count = 0;

	Assert(most <= RI_QUEUE_MOST_PEEKED);
	for (; count < most && queue->least <= limit && queue->least < INFINITY; count++)
	{
		keys[count] = queue->least;
		positions[count] = ri_queue_front(queue);
		ri_queue_update(queue, positions[count], INFINITY);
	}
	for (int i = 0; i < count; i++)
		ri_queue_update(queue, positions[i], keys[i]);
	return count;
}
