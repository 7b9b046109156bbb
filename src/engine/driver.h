/*
 * The driver: it decides how much work a candidate source does, and gives the nearest
 * rows that the caller accepts, in order.  README.md gives its invariants.
 */
#ifndef RI_DRIVER_H
#define RI_DRIVER_H

#include "engine/effort.h"
#include "engine/source.h"
#include "type/vector.h"

typedef struct RiDriver RiDriver;

/* What the engine may ask about the table.  Each callback is optional. */
typedef struct RiTable
{
	void *arg;

	/* Whether a row is visible and passes the filter.  May change its TID. */
	bool (*accept)(void *arg, ItemPointer tid);

	/* Told of rows that accept() will probably see soon. */
	void (*expect)(void *arg, const ItemPointerData *tids, int count);

	/* An accepted row's true distance.  Without this, rows come by lower bound. */
	double (*measure)(void *arg, ItemPointer tid);

	/* The same from its vector, if the index has kept that.  Goes with measure(). */
	double (*measure_vector)(void *arg, const RiVector *vector);

	/*
	 * The fallback is a way to get every accepted row without the index.  These say
	 * whether it takes less than some microseconds, and give its next row.
	 */
	bool (*fallback_within)(void *arg, double time);
	bool (*fallback_next)(void *arg, RiResult *row);

	/*
	 * The table's own indexes may give the TIDs that could pass the filter.  These say
	 * whether getting them takes less than some microseconds, and get them, once in a
	 * search.  The second also tells the share of all rows that they are.
	 */
	bool (*tid_mask_within)(void *arg, double time);
	const RiTidMask *(*tid_mask)(void *arg, double *share);

	/* The share of all rows that the planner expects those to be. */
	double tid_mask_share;

	/* The fallback's time rests on that guess, until the TIDs are got. */
	bool fallback_is_guessed;

	/* To compare ways to search: the index's rows, and the time to try one. */
	double rows;
	double row_time;
} RiTable;

typedef struct RiDriverOptions
{
	RiGoal goal;
	double radius;	/* no row beyond this is wanted; may be infinite */
	bool unordered; /* any order will do */
	bool nans_first;
	bool wants_distances; /* rows come measured if that needs no table */
	RiHidden hidden;
	RiMask mask;
} RiDriverOptions;

/* Why a search cannot miss a row. */
typedef enum RiExactness
{
	RI_APPROXIMATE,
	RI_EXACT_ASKED,		/* the target recall is 1 */
	RI_EXACT_UNTRAINED, /* there is no model */
	RI_EXACT_FAR_QUERY, /* the query is too unlike the rows for estimates */
	RI_EXACT_EFFORT,	/* no lesser effort reaches the target */
	RI_EXACT_FALLBACK,	/* the fallback gave all rows */
	RI_EXACT_ALL_ROWS	/* every row that could qualify was given */
} RiExactness;

typedef struct RiSearchStats
{
	RiSourceStats source;
	int64 pages_read;
	int64 pages_requested;
	int64 rechecks; /* rows whose true distance had to order them */
	int64 held_back;
	int64 rejected; /* by accept() */
	int64 returned;
	int64 discarded; /* of those returned, by a join */
	bool fell_back;
	RiExactness exactness;
} RiSearchStats;

typedef enum RiStep
{
	RI_STEP_ROW,
	RI_STEP_END,
	RI_STEP_FALL_BACK /* going on would take longer than the fallback */
} RiStep;

/* The driver lives in the current memory context, as must `vector` and `table`. */
extern RiDriver *ri_driver_create(RiView *view, const float *vector,
								  const RiDriverOptions *options, const RiTable *table);

/* Gives the next row.  Rows are in order, except that all late ones come last. */
extern RiStep ri_driver_next(RiDriver *driver, RiResult *row);

/*
 * For a table with no measure(): whether only true distances can order the row just
 * given among its neighbours.  Call it once for each row.
 */
extern bool ri_driver_needs_recheck(RiDriver *driver);

/* Reports that a join has discarded the row just given. */
extern void ri_driver_note_discarded(RiDriver *driver);

/*
 * Forgets the index, and the rows that were not given yet.  The caller then supplies
 * those rows, with their true distances in `low`, before it asks for more.
 */
extern void ri_driver_drop_source(RiDriver *driver);
extern void ri_driver_supply(RiDriver *driver, RiResult row);

extern void ri_driver_stats(const RiDriver *driver, RiSearchStats *stats);

#endif
