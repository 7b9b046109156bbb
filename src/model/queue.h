/*
 * A priority queue for very many keys, of which few are ever taken.
 *
 * Keys stay where SIMD code wrote them, in blocks of RI_BLOCK.  Each block's least key
 * is in the level above, and so on up to a single block.  An item is known by its
 * position, and an infinite key means that it has left the queue.
 */
#ifndef RI_QUEUE_H
#define RI_QUEUE_H

#include <math.h>

#include "kernel/kernel.h"

/* Enough for 2^40 keys. */
#define RI_QUEUE_LEVELS 9

typedef struct RiQueue
{
	float *keys;
	Size count;	   /* keys written; the caller advances it */
	Size sealed;   /* keys that the levels know of */
	Size capacity; /* a multiple of RI_BLOCK */
	float least;
	bool borrowed; /* the keys and levels are the caller's memory */
	int height;	   /* levels in use */
	float *levels[RI_QUEUE_LEVELS];
} RiQueue;

extern void ri_queue_init(RiQueue *queue, Size capacity);

/* The floats that a queue of this capacity takes, for keys and levels. */
#define RI_QUEUE_FLOATS(capacity)                                                      \
	((capacity) + (capacity) / (RI_BLOCK - 1) + RI_QUEUE_LEVELS * RI_BLOCK)

/* Uses that much of the caller's memory, until it needs more. */
extern void ri_queue_init_in(RiQueue *queue, Size capacity, float *memory);

static inline void
ri_queue_clear(RiQueue *queue)
{
	queue->count = queue->sealed = 0;
	queue->height = 0;
	queue->least = INFINITY;
}

/* Makes room for more keys at keys + count, and returns whether capacity grew. */
extern bool ri_queue_reserve(RiQueue *queue, Size more);

/* Pads the last block, and brings the keys written so far into the queue. */
extern void ri_queue_seal(RiQueue *queue);

/* The same after the caller has changed any number of keys. */
static inline void
ri_queue_reseal(RiQueue *queue)
{
	queue->sealed = 0;
	ri_queue_seal(queue);
}

static inline float
ri_queue_least(const RiQueue *queue)
{
	return queue->least;
}

/* The position of the least key, which must be finite or -infinity.  Seal first. */
extern Size ri_queue_front(const RiQueue *queue);

/* Gives an item of a sealed queue a new key. */
extern void ri_queue_update(RiQueue *queue, Size position, float key);

/*
 * Finds the positions of up to `most` least keys within `limit`, least first, and
 * returns how many.  The sealed queue is left as it was.
 */
#define RI_QUEUE_MOST_PEEKED 256
extern int ri_queue_peek(RiQueue *queue, float limit, int most, Size *positions);

#endif
