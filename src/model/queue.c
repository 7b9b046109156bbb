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

static inline float
least_in_block(const float *keys)
{
	float lanes[4] = {INFINITY, INFINITY, INFINITY, INFINITY};

	for (int i = 0; i < RI_BLOCK; i += 4)
		for (int lane = 0; lane < 4; lane++)
			lanes[lane] = Min(keys[i + lane], lanes[lane]);
	return Min(Min(lanes[0], lanes[1]), Min(lanes[2], lanes[3]));
}

/* Written without a branch, since the key's position cannot be predicted. */
static inline int
find_in_block(const float *keys, float key)
{
	static const uint32 bits[RI_BLOCK] = {0x1,	  0x2,	  0x4,	  0x8,	 0x10,	0x20,
										  0x40,	  0x80,	  0x100,  0x200, 0x400, 0x800,
										  0x1000, 0x2000, 0x4000, 0x8000};
	uint32 matches = 0;

#pragma GCC unroll 1
	for (int i = 0; i < RI_BLOCK; i++)
		matches |= bits[i] & -(uint32) (keys[i] == key);
	return pg_rightmost_one_pos32(matches);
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
			above[block] = least_in_block(below + block * RI_BLOCK);
		while (block % RI_BLOCK != 0)
			above[block++] = INFINITY;
		below = above;
	}
	queue->sealed = queue->count;
	queue->height = level;
	queue->least = least_in_block(below);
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

void
ri_queue_update(RiQueue *queue, Size position, float key)
{
	float *keys = queue->keys;

	for (int level = 0;; level++)
	{
		keys[position] = key;
		position /= RI_BLOCK;
		key = least_in_block(keys + position * RI_BLOCK);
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
