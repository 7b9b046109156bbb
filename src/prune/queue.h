/*
 * A priority queue for very many keys, of which few are ever taken.
 *
 * Keys stay where SIMD code wrote them, in blocks of RI_BLOCK; only each block's
 * least key goes into a heap.  An entry is known by its position, and an infinite
 * key means that it has left the queue.
 */
#ifndef RI_QUEUE_H
#define RI_QUEUE_H

#include <math.h>

#include "kernel/kernel.h"

typedef struct RiQueueNode
{
	float key;
	uint32 block;
} RiQueueNode;

typedef struct RiQueue
{
	float *keys;
	Size count;	   /* keys written; the caller advances it */
	Size sealed;   /* keys that the heap knows of */
	Size capacity; /* a multiple of RI_BLOCK */
	RiQueueNode *heap;
	Size nodes;
} RiQueue;

extern void ri_queue_init(RiQueue *queue, Size capacity);

static inline void
ri_queue_clear(RiQueue *queue)
{
	queue->count = queue->sealed = queue->nodes = 0;
}

/* Makes room for more keys at keys + count, and returns whether capacity grew. */
extern bool ri_queue_reserve(RiQueue *queue, Size more);

/* Pads the last block, and brings the keys written so far into the queue. */
extern void ri_queue_seal(RiQueue *queue);

static inline float
ri_queue_least(const RiQueue *queue)
{
	return queue->nodes > 0 ? queue->heap[0].key : INFINITY;
}

/* The position of the least key, which must be below infinity. */
extern Size ri_queue_front(const RiQueue *queue);

/* Gives the front entry a new key. */
extern void ri_queue_update(RiQueue *queue, Size front, float key);

#endif
