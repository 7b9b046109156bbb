/*
 * The inside of a driver, for the files that README.md lists under it.
 */
#ifndef RI_BATCH_H
#define RI_BATCH_H

#include "engine/driver.h"

/* Successive rows that had one interval, and so may be copies of one vector. */
typedef struct RiEqualRun
{
	double low;
	double high;
	double distance; /* of the first */
	int64 count;
	bool uniform; /* all had that distance */
} RiEqualRun;

struct RiDriver
{
	RiView *view;
	const float *vector;
	const RiTable *table;
	RiDriverOptions options;

	RiSource *source;			/* NULL before the first step, and once dropped */
	int64 depth;				/* rows that the steps so far were to examine */
	int64 examined;				/* rows shown to accept(), but for late ones */
	int64 rejected_before_mask; /* of the rejected and discarded rows */
	bool at_radius; /* the structure has proposed all that it will within the radius */
	bool drained;	/* there are no more rows to examine */

	int64 batch_end;	/* rows given by the end of this batch */
	int64 searched_end; /* `returned` once the rows searched for are given */
	RiResultHeap accepted;
	RiResultHeap late; /* nearer than a row that was given */
	bool giving_late;

	RiResult last;		  /* the row given last; a nearer one is late */
	RiResult before_last; /* takes its place if a join discards it */
	double highest;		  /* the highest bound of any row given */
	RiEqualRun run;
	RiVector *restored; /* room for a row's vector; NULL until it is needed */

	RiSearchStats stats;
};

/* The rows that were given, and that no join has discarded. */
static inline int64
ri_rows_kept(const RiDriver *driver)
{
	return driver->stats.returned - driver->stats.discarded;
}

/* The accepted rows, less any beyond the depth that were examined to order others. */
static inline int64
ri_rows_searched_for(const RiDriver *driver)
{
	int64 beyond = Max(driver->examined - driver->depth, 0);

	return Max((int64) driver->accepted.count - beyond, 0);
}

/* course.c */

/* Adds a mask of TIDs if that pays.  Returns false if the fallback is faster. */
extern bool ri_choose_course(RiDriver *driver);

/* widen.c: makes the nearest `wanted` rows ready, and returns how many there are. */
extern int ri_widen_for_step(RiDriver *driver, int wanted);

/* batch.c */

/* The end of the batch or step that follows this depth. */
extern int64 ri_next_depth(int64 depth);

/* Fills `accepted` for the next batch.  Returns false if the fallback is faster. */
extern bool ri_batch_settle(RiDriver *driver);

/* Sets a row aside as late, or shows it to accept() and keeps it if it passes. */
extern void ri_batch_examine(RiDriver *driver, RiResult row);

#endif
