/*
 * Arrays of TIDs.
 */
#include "postgres.h"

#include "lib/qunique.h"
#include "miscadmin.h"

#include "engine/tids.h"

static inline int
compare_tids(const void *a, const void *b)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

#define ST_SORT sort_tids
#define ST_ELEMENT_TYPE ItemPointerData
#define ST_COMPARE(a, b) compare_tids(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

void
ri_tids_append(RiTids *tids, ItemPointerData tid)
{
	if (tids->count == tids->capacity)
	{
		Size capacity = tids->capacity * 3 / 2 + 32;
		Size size = capacity * sizeof(ItemPointerData);

		tids->items = tids->items ? repalloc_huge(tids->items, size) : palloc(size);
		tids->capacity = capacity;
	}
	tids->items[tids->count++] = tid;
}

void
ri_tids_sort_unique(RiTids *tids)
{
	if (tids->count < 2)
		return;
	sort_tids(tids->items, tids->count);
	tids->count =
		qunique(tids->items, tids->count, sizeof(ItemPointerData), compare_tids);
}

bool
ri_tids_contains(const RiTids *tids, const ItemPointerData *tid)
{
	return tids->count > 0 && bsearch(tid, tids->items, tids->count,
									  sizeof(ItemPointerData), compare_tids) != NULL;
}
