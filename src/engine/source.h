/*
 * A candidate source: the rows that one query's structure has proposed so far, to be
 * taken nearest first.  It does as much work as it is told to, and never decides when
 * to stop.  README.md gives its invariants.
 *
 * A source lives in the memory context that is current when it is made.  Unless noted,
 * its functions may move the store's cursor.
 */
#ifndef RI_SOURCE_H
#define RI_SOURCE_H

#include "engine/results.h"
#include "engine/risk.h"
#include "filter/mask.h"

/* Rows to leave out, to measure recall with a row as the query. */
typedef struct RiHidden
{
	const uint32 *rows;
	int count;
	bool with_equals; /* a graph also leaves out the rows that equal the first */
} RiHidden;

typedef struct RiSourceOptions
{
	/* A rule for each stage; NULL uses no estimates, and makes the search exact. */
	const RiRule *rules;

	double radius; /* rows that are certainly beyond it are dropped; may be infinite */
	RiHidden hidden;
	RiMask mask;   /* rows that fail it are no candidates */
	bool ids_only; /* nothing will be refined, so blocks need no bounds */
} RiSourceOptions;

typedef struct RiSourceStats
{
	int64 candidates;
	int64 masked;  /* entries and copies that a mask ruled out */
	bool read_run; /* it read the run of a value of the first declared column */
	bool masked_tids;
	int64 dimensions;
	int64 copies_read;
	int64 refined; /* of those, not in a sweep */
	int64 swept;   /* candidates that a sweep left */
	int effort;
	int stages;
	int64 reached[RI_MAX_STAGES + 1]; /* candidates at each stage, and past the last */
} RiSourceStats;

/* source.c: for a driver, and for calibration. */

/* `vector` must last as long as the source. */
extern RiSource *ri_source_create(RiView *view, const float *vector,
								  const RiSourceOptions *options);

/* NULL if the search is exact: untrained, asked to be, or the query is far out. */
extern RiScorer *ri_source_scorer(RiSource *source);

/* The structure's difficulty(), or 0.  Ask before widening. */
extern float ri_source_difficulty(RiSource *source);

/* Has the structure spend this effort in all.  RI_EFFORT_EXACT sweeps the rows. */
extern void ri_source_widen(RiSource *source, int effort);
extern int ri_source_effort(const RiSource *source);

/* Whether more effort would have the structure propose nothing new. */
extern bool ri_source_is_exhausted(const RiSource *source);

/* Whether every row has been a candidate. */
extern bool ri_source_is_swept(const RiSource *source);

/* Whether every row that passes the mask has, by a sweep or by the structure. */
extern bool ri_source_has_proposed_all(const RiSource *source);

/* The share of the entries so far that the mask ruled out; never quite 1. */
extern double ri_source_masked_share(const RiSource *source);

/*
 * Adds TIDs to the mask, and starts the structure's search again.  No row is refined
 * twice.  The source must not be swept.
 */
extern void ri_source_mask_tids(RiSource *source, const RiTidMask *tids);

/* Doubles the effort, or else sweeps.  Returns false if every row was proposed. */
extern bool ri_source_seek_more(RiSource *source);

/*
 * Refines candidates until the nearest `count` that may reach `floor` are ready to
 * be taken.  Returns how many are: fewer if the candidates have run out.
 */
extern int ri_source_refine(RiSource *source, int count, double floor);

/* The key within which candidates were last refined. */
extern float ri_source_reach(const RiSource *source);

/*
 * How many ready rows may lie between `floor`, a distance, and `reach`, a key.  Rows
 * with one interval count once.  It is 0 if there are no more than `least`.
 */
extern int ri_source_count_rivals(const RiSource *source, double floor, float reach,
								  int64 least);

/* Of a search that is widened and not swept.  The reach is the last refining's. */
extern RiStanding ri_source_standing(const RiSource *source);

/* The nearest row that is ready, or NULL; and taking it. */
extern const RiResult *ri_source_peek(const RiSource *source);
extern RiResult ri_source_take(RiSource *source);

/* All rows that are ready.  The caller may change only their flags. */
extern RiResultHeap *ri_source_ready(RiSource *source);

/* Whether a ready row may be among the nearest that the last refining was for. */
extern bool ri_source_is_within_reach(const RiSource *source, const RiResult *row);

/* Makes a row that was taken ready again, with another interval. */
extern void ri_source_put_back(RiSource *source, RiResult row);

/* Whether an unrefined candidate has a bound within this distance. */
extern bool ri_source_has_unrefined_within(const RiSource *source, double distance);

/*
 * Whether the structure has proposed rows beyond the radius, so that only a sweep
 * can tell if any within it are missing.  Ask when refining has found too few.
 */
extern bool ri_source_is_at_radius(const RiSource *source);

/* The ids of the rows proposed so far, in order.  Only valid before any refining. */
extern const uint32 *ri_source_proposed(const RiSource *source, Size *count);

/* Makes that list start anew, to bound its memory.  Only for a source of ids. */
extern void ri_source_forget_proposed(RiSource *source);

extern void ri_source_stats(const RiSource *source, RiSourceStats *stats);

/* blocks.c, candidates.c and sweep.c: for structures. */

/* Says that the tails of entries that are proposed together mostly lie together. */
extern void ri_source_expect_ordered_tails(RiSource *source);

/* Makes room for this many more candidates. */
extern void ri_source_expect(RiSource *source, Size candidates);

/*
 * Proposes the first `count` entries in blocks of one cell, or of one of the two kinds
 * here.  Meanwhile it prefetches the `upcoming` blocks, if they are known.  Leaves the
 * cursor alone.
 */
#define RI_CELLS_UNKNOWN (-1) /* so they get no bound */
#define RI_CELLS_OF_RUN (-2)  /* each has its cell in place of its short TID */
extern void ri_source_offer_blocks(RiSource *source, const char *blocks, int count,
								   int cell, const char *upcoming);

/*
 * The four-byte words that are all that is read of most entries: those that the mask
 * tests, or the id if nothing else is wanted.  None if entries are read whole.
 */
typedef struct RiWordRange
{
	int first;
	int count;
} RiWordRange;

extern RiWordRange ri_source_tested_words(const RiSource *source);

/*
 * Proposes one entry, and returns a key to steer by.  A method whose entry cannot
 * steer is read on until its bound passes `limit`, or the row is refined; in the
 * first case the result is above `limit`.  A method that steers leaves the cursor
 * alone.  `entry` itself may lie in the cursor's page.
 */
extern float ri_source_offer(RiSource *source, const char *entry, int cell,
							 float limit);

/* Requests what ri_source_offer() may read next.  Leaves the cursor alone. */
extern void ri_source_request(RiSource *source, const char *entry);

/* A row's key by its compact copy.  Returns false if VACUUM has removed the row. */
extern bool ri_source_row_key(RiSource *source, uint32 row_id, float *key);

extern const RiSourceOptions *ri_source_options(const RiSource *source);
extern bool ri_source_equals_hidden(RiSource *source, uint32 row_id);

/* Whether any row has been taken.  Calibration takes none. */
extern bool ri_source_has_given(const RiSource *source);

/*
 * Replaces the candidates with every row that is not yet refined, under a rigorous
 * bound.  This is exact search, and how a scan finds what its structure cannot.
 */
extern void ri_source_sweep(RiSource *source);

#endif
