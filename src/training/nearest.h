/*
 * Keeping the nearest of many rows.  A row is only appended, which touches one cache
 * line.  Once the list is full, its farther half is dropped.
 */
#ifndef RI_NEAREST_H
#define RI_NEAREST_H

#include "training/calibrate.h"

/* An item is ri_pack_key() of a row's key and its id. */
typedef struct RiNearest
{
	int count;
	uint64 items[2 * RI_TRUTH_RANKS];
} RiNearest;

/*
 * Adds a row that the list does not have.  If that drops some, it returns the key
 * beyond which no row can be among the nearest; otherwise infinity.
 */
extern float ri_nearest_add(RiNearest *list, float key, uint32 row_id);

/* Leaves the nearest rows, in order. */
extern void ri_nearest_finish(RiNearest *list);

/* Adds a finished list to the neighbours that were found among other rows. */
extern void ri_nearest_merge(const RiNearest *list, RiNeighbors *neighbors);

#endif
