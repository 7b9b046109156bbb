/*
 * The queue of keys in blocks.  A NaN, which only a damaged page can give, is
 * never least, so it cannot make a caller loop.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "prune/queue.h"

void
ri_queue_init(RiQueue *queue, Size capacity)
{
	ri_queue_clear(queue);
	queue->capacity = TYPEALIGN(RI_BLOCK, Max(capacity, 1));
	queue->keys = palloc_extended(queue->capacity * sizeof(float), MCXT_ALLOC_HUGE);
	queue->heap = palloc_extended(queue->capacity / RI_BLOCK * sizeof(RiQueueNode),
								  MCXT_ALLOC_HUGE);
}

bool
ri_queue_reserve(RiQueue *queue, Size more)
{
	if (likely(queue->count + more <= queue->capacity))
		return false;
	queue->capacity = TYPEALIGN(RI_BLOCK, queue->capacity * 3 / 2 + more);
	queue->keys = repalloc_huge(queue->keys, queue->capacity * sizeof(float));
	queue->heap =
		repalloc_huge(queue->heap, queue->capacity / RI_BLOCK * sizeof(RiQueueNode));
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

void
ri_queue_seal(RiQueue *queue)
{
	RiQueueNode *heap = queue->heap;

	while (queue->count % RI_BLOCK != 0)
		queue->keys[queue->count++] = INFINITY;
	for (; queue->sealed < queue->count; queue->sealed += RI_BLOCK)
	{
		RiQueueNode node = {least_in_block(queue->keys + queue->sealed),
							(uint32) (queue->sealed / RI_BLOCK)};
		Size hole = queue->nodes++;

		for (; hole > 0 && node.key < heap[(hole - 1) / 2].key; hole = (hole - 1) / 2)
			heap[hole] = heap[(hole - 1) / 2];
		heap[hole] = node;
	}
}

Size
ri_queue_front(const RiQueue *queue)
{
	Size position = (Size) queue->heap[0].block * RI_BLOCK;

	while (queue->keys[position] != queue->heap[0].key)
		position++;
	return position;
}

void
ri_queue_update(RiQueue *queue, Size front, float key)
{
	RiQueueNode *heap = queue->heap;
	RiQueueNode node = heap[0];
	Size hole = 0;

	Assert(front / RI_BLOCK == node.block);
	queue->keys[front] = key;
	node.key = least_in_block(queue->keys + (Size) node.block * RI_BLOCK);
	for (Size child = 1; child < queue->nodes; child = 2 * hole + 1)
	{
		child += child + 1 < queue->nodes && heap[child + 1].key < heap[child].key;
		if (heap[child].key >= node.key)
			break;
		heap[hole] = heap[child];
		hole = child;
	}
	heap[hole] = node;
}
