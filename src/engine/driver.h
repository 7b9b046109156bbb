/*
 * The driver: it decides how much work a candidate source does, and gives the nearest
 * rows in order.  README.md gives its invariants.
 */
#ifndef RI_DRIVER_H
#define RI_DRIVER_H

#include "engine/effort.h"
#include "engine/source.h"

typedef struct RiDriver RiDriver;

typedef struct RiSearchStats
{
	RiSourceStats source;
	int64 rechecks;
	int64 held_back;
	int64 returned;
} RiSearchStats;

/*
 * The driver lives in the current memory context, as must `vector`.  `hidden_row` is
 * left out of the results; it is usually RI_NO_ID.
 */
extern RiDriver *ri_driver_create(RiView *view, const float *vector, const RiGoal *goal,
								  uint32 hidden_row);

/*
 * Gives the next row, whose true distance is at least result->low.  If `*overlaps`,
 * only the true distances can order it among its neighbours.
 */
extern bool ri_driver_next(RiDriver *driver, RiResult *result, bool *overlaps);

/* Reports that the caller's filter has discarded a row. */
extern void ri_driver_note_rejected(RiDriver *driver);

extern void ri_driver_stats(const RiDriver *driver, RiSearchStats *stats);

#endif
