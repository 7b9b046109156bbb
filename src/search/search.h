/*
 * The scan engine, which serves every structure and method.
 *
 * A structure proposes candidates, which wait in a queue by lower bound.  The
 * front one is tightened, stage by stage, and at last refined: its compact copy
 * gives a rigorous interval.  The engine is never told the LIMIT, so it settles
 * results in batches of fixed depths.  A batch is settled once no candidate's
 * bound is below the distance of the batch's last row.
 */
#ifndef RI_SEARCH_H
#define RI_SEARCH_H

#include "search/effort.h"
#include "store/idset.h"

typedef struct RiScanStats
{
	int64 candidates;
	int64 pages_read;
	int64 dimensions; /* filled in by ri_search_stats() */
	int64 copies_read;
	int64 rechecks;
	int64 held_back;
	int64 returned;
	int effort;
	int stages;
	int64 reached[RI_MAX_STAGES + 1]; /* candidates at each stage, and past the last */
} RiScanStats;

/* A refined row. */
typedef struct RiResult
{
	double low;
	double high;
	ItemPointerData tid;
} RiResult;

/* A heap with the least `low` first. */
typedef struct RiResultHeap
{
	RiResult *items;
	Size count;
	Size capacity;
} RiResultHeap;

/* How far a candidate of a method with tails has been read. */
typedef struct RiProgress
{
	uint32 tail;
	float offset;
	uint8 stage; /* the next to read */
} pg_attribute_packed() RiProgress;

typedef struct RiSearch
{
	RiView *view;
	RiGoal goal;
	RiCopyQuery query;
	RiScorer scorer;
	bool scored;	  /* else there are no estimates, and the search is exact */
	uint32 skip_row;  /* a structure treats this row as absent; for calibration */
	RiRow *skip_copy; /* if not NULL, also the rows that equal this one */
	void *position;	  /* the structure's; NULL at first */
	float difficulty; /* by the structure; 0 if unknown */
	int effort;		  /* spent so far */
	bool exhausted;	  /* the structure has nothing more */
	bool swept;		  /* every row has been a candidate */

	/* A key is key_scale * (the operator's value, squared for L2) + key_shift. */
	double key_scale;
	double key_shift;

	/* Candidates, by their position in the queue. */
	RiQueue queue;
	uint32 *rows;
	float *carries; /* these two only for a method with tails */
	RiProgress *progress;

	RiIdSet *refined;
	RiResultHeap results;
	RiResultHeap late; /* found after a farther row was returned */
	int64 settled;	   /* results that may be returned before the next batch */
	int64 depth;	   /* at which this batch ends */
	int64 rejected;	   /* results that the caller's filter has discarded */
	double floor;	   /* a row that may be nearer than this is late */
	double overlap;	   /* the highest bound of any row returned */

	RiScanStats stats;
} RiSearch;

/* search.c */

/* The search lives in the current memory context, as must `vector`. */
extern void ri_search_begin(RiSearch *search, RiView *view, const float *vector,
							const RiGoal *goal);

/*
 * Gives the next row, whose true distance is at least result->low.  If `*recheck`,
 * only the true distances can order it among its neighbours.
 */
extern bool ri_search_next(RiSearch *search, RiResult *result, bool *recheck);

/* Has the structure spend this effort in all. */
extern void ri_search_widen(RiSearch *search, int effort);

extern void ri_search_stats(const RiSearch *search, RiScanStats *stats);

/* candidates.c, for structures.  These may move the store's cursor unless noted. */

extern void ri_search_expect(RiSearch *search, Size candidates);

/*
 * Proposes the first `count` heads in blocks of one cell, or, with a cell of -1,
 * without a bound.  Leaves the cursor alone.
 */
extern void ri_search_offer_blocks(RiSearch *search, const char *blocks, int count,
								   int cell);

/*
 * Proposes one head, and returns a key to steer by.  A method whose head cannot
 * steer is read on until its bound passes `limit`, or the row is refined; in the
 * first case the result is above `limit`.  A method that steers leaves the cursor
 * alone.  `head` itself may lie in the cursor's page.
 */
extern float ri_search_offer(RiSearch *search, const char *head, int cell, float limit);

/* Whether a row equals search->skip_copy. */
extern bool ri_search_skips_copy(RiSearch *search, uint32 row_id);

/* For the engine itself. */
extern void ri_search_sweep(RiSearch *search);
extern float ri_search_tighten(RiSearch *search, Size position, float limit);
extern bool ri_search_refine(RiSearch *search, uint32 row_id, RiInterval *interval);

static inline double
ri_search_key(const RiSearch *search, double value)
{
	if (search->query.metric == RI_METRIC_L2)
		value *= value;
	return search->key_scale * value + search->key_shift;
}

/* results.c */
extern void ri_results_push(RiResultHeap *heap, RiResult result);
extern RiResult ri_results_pop(RiResultHeap *heap);

#endif
