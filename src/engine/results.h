/*
 * Results: rows whose distance is known to lie in an interval, and a heap of them.
 */
#ifndef RI_RESULTS_H
#define RI_RESULTS_H

#include "storage/itemptr.h"

/* How much is known of a result.  The driver relies on this order. */
typedef enum RiResultState
{
	RI_RESULT_BOUNDED,	  /* by its compact copy */
	RI_RESULT_PRESUMED,	  /* its interval is the distance of rows that look the same */
	RI_RESULT_ACCEPTED,	  /* bounded, and known to pass the filter */
	RI_RESULT_TO_MEASURE, /* presumed, and known to pass the filter */
	RI_RESULT_MEASURED	  /* accepted, and its interval is its true distance */
} RiResultState;

typedef struct RiResult
{
	double low;
	double high;
	ItemPointerData tid;
	uint8 state;		 /* RiResultState */
	uint8 row_class : 2; /* RiRowClass: whether the distance is a number */
	uint8 late : 1;		 /* it comes after rows that should follow it */
	uint8 announced : 1; /* the table was told to expect it */
	uint8 lossless : 1;	 /* the copy with this id has its whole vector */
	uint32 row_id;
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
