/*
 * A heap of refined rows.  It holds them by value, where binaryheap would need a
 * pointer and a call for each: a scan may keep most of a table here.
 */
#include "postgres.h"

#include "engine/results.h"

/* Ties go by place in the table, so that the order is the same every time. */
static inline bool
precedes(const RiResult *a, const RiResult *b)
{
	if (likely(a->low != b->low))
		return a->low < b->low;
	return ItemPointerCompare(unconstify(ItemPointerData *, &a->tid),
							  unconstify(ItemPointerData *, &b->tid)) < 0;
}

void
ri_results_push(RiResultHeap *heap, RiResult result)
{
	Size hole = heap->count++;

	if (hole == heap->capacity)
	{
		heap->capacity = heap->capacity * 3 / 2 + 48;
		heap->items =
			heap->items ? repalloc_huge(heap->items, heap->capacity * sizeof(RiResult))
						: palloc(heap->capacity * sizeof(RiResult));
	}
	for (; hole > 0 && precedes(&result, &heap->items[(hole - 1) / 2]);
		 hole = (hole - 1) / 2)
		heap->items[hole] = heap->items[(hole - 1) / 2];
	heap->items[hole] = result;
}

RiResult
ri_results_pop(RiResultHeap *heap)
{
	RiResult *items = heap->items;
	RiResult least = items[0];
	RiResult last = items[--heap->count];
	Size hole = 0;

	for (Size child = 1; child < heap->count; child = 2 * hole + 1)
	{
		child += child + 1 < heap->count && precedes(&items[child + 1], &items[child]);
		if (!precedes(&items[child], &last))
			break;
		items[hole] = items[child];
		hole = child;
	}
	items[hole] = last;
	return least;
}
