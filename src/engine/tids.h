/*
 * A growing array of TIDs.
 */
#ifndef RI_TIDS_H
#define RI_TIDS_H

#include "storage/itemptr.h"

/* All zeros is an empty array.  It lives in the context of its first append. */
typedef struct RiTids
{
	ItemPointerData *items;
	Size count;
	Size capacity;
} RiTids;

extern void ri_tids_append(RiTids *tids, ItemPointerData tid);
extern void ri_tids_sort_unique(RiTids *tids);

/* The array must be sorted. */
extern bool ri_tids_contains(const RiTids *tids, const ItemPointerData *tid);

#endif
