/*
 * Results: rows whose distance is known to lie in an interval, and a heap of them.
 */
#ifndef RI_RESULTS_H
#define RI_RESULTS_H

#include "storage/itemptr.h"

typedef struct RiResult
{
	double low;
	double high;
	ItemPointerData tid;
} RiResult;

/* The least `low` is first, and ties go by TID.  All zeros is an empty heap. */
typedef struct RiResultHeap
{
	RiResult *items;
	Size count;
	Size capacity;
} RiResultHeap;

extern void ri_results_push(RiResultHeap *heap, RiResult result);
extern RiResult ri_results_pop(RiResultHeap *heap);

static inline const RiResult *
ri_results_first(const RiResultHeap *heap)
{
	return heap->count > 0 ? heap->items : NULL;
}

#endif
