/*
 * Structures: ways to propose candidates.  A structure keeps an entry for each row, in
 * pools of its generation.  model.h gives an entry's layout.
 *
 * A structure is derived from the compact copies.  An insert stores the copy before the
 * entry, and VACUUM removes the entry before the copy.  A row has at least one entry
 * once its insert has returned; it may have more.
 */
#ifndef RI_STRUCTURE_H
#define RI_STRUCTURE_H

#include "storage/dsm.h"

#include "index/options.h"
#include "index/view.h"
#include "store/idset.h"

/* What a structure proposes candidates to; see source.h. */
typedef struct RiSource RiSource;

/* These are stored in models: never renumber them. */
typedef enum RiStructureNumber
{
	RI_STRUCTURE_IVF = 1,
	RI_STRUCTURE_HNSW = 2,
	RI_STRUCTURE_NUMBERS
} RiStructureNumber;

/* The job of filling a pending generation. */
typedef struct RiFill
{
	RiView *view;
	int64 rows;	 /* about how many there are */
	Size memory; /* bytes that all processes together may use */
	int workers; /* that may be asked for */

	/* Rows that a cancelled fill has entered, or NULL.  If set, `workers` is 0. */
	RiIdSet *present;
} RiFill;

/*
 * `cell` is -1 if the structure does not know it.  An entry in a run has no short TID.
 */
typedef void (*RiEntryVisitor)(const char *entry, int cell, bool in_run, void *arg);

/* The edge of what a search has covered, in keys. */
typedef struct RiFrontier
{
	float key;
	float advance; /* how far that lies beyond the middle of the covered part */
} RiFrontier;

typedef struct RiStructure
{
	const char *name;
	bool exhaustive; /* a search that is widened enough proposes every row */

	/* The deepest result for which calibration measures effort, and its limit. */
	int calibrated_depth;
	int calibrated_effort;

	/* Beyond that depth, effort grows as this power of it. */
	float growth;

	/* How far recall may fall short of its target for queries unlike the rows. */
	float slack;

	/* Sets the header's structure_params, and may lower its cells. */
	void (*plan)(RiModel *model, const RiOptions *options, int64 rows);

	/*
	 * Optional, for a structure that can enter each row twice.  The first gives the
	 * second cell of a row that the encoder has placed, or -1 if there is no other. The
	 * second makes a planned model use it.
	 */
	int (*second_cell)(RiEncoder *encoder);
	void (*enter_twice)(RiModel *model);

	/* Optional: makes empty pages, and the model's section, before it is stored. */
	void (*create)(RiStore *store, uint32 generation, RiModel *model);

	/*
	 * Enters the rows.  Inserts go on meanwhile, though not into this generation, and
	 * the caller enters those that this misses.  Nothing removes rows.
	 */
	void (*fill)(RiFill *fill);

	/* One process's part of a team's task; see ri_workers_run(). */
	void (*work)(RiView *view, void *shared, dsm_segment *segment);

	/* Enters the row that the encoder has placed and encoded. */
	void (*insert)(RiView *view, RiEncoder *encoder);

	/* Removes these rows' entries.  Inserts and scans go on, but not training. */
	void (*remove)(RiView *view, RiIdSet *rows);

	/*
	 * Optional.  The first says whether the generation can follow its table by the
	 * second, which divides the cells where many rows came or went into lists again,
	 * and returns how many they were.  Inserts and scans go on, but not VACUUM or
	 * training.
	 */
	bool (*can_repack)(const RiModel *model);
	int (*repack)(RiView *view, Size memory);

	/* Optional: how many lists there are. */
	int64 (*count_lists)(RiView *view);

	/*
	 * Visits every entry, with no lock held.  With `verify`, also checks every
	 * invariant, which inserts may not break even for a moment.
	 */
	void (*walk)(RiView *view, bool verify, RiEntryVisitor visit, void *arg);

	/* Returns the state of one search.  `router` is set to the query. */
	void *(*begin_scan)(RiSource *source, RiView *view, RiRouter *router);

	/*
	 * Proposes candidates until the search has spent this effort in all.  Returns
	 * false if no effort can find more.
	 */
	bool (*widen)(void *scan, int effort);

	/* Where the search has come to.  Called only after it is widened. */
	RiFrontier (*frontier)(void *scan);

	/*
	 * Optional, for a calibration of format 1: a number in proportion to the effort
	 * that this query needs, or 0 if that is unknown.  Called once, before any
	 * widening.
	 */
	float (*difficulty)(void *scan);

	/*
	 * Optional.  With declared columns, each row then also has an entry in a run, among
	 * the others of its first column's value.  These say whether a mask names the runs
	 * that hold all of its rows, and offer just those runs.
	 */
	bool (*has_runs)(const RiModel *model, const RiMask *mask);
	void (*offer_runs)(RiSource *source, RiView *view);

	/* Microseconds that a search spends in this structure, for the planner. */
	double (*cost)(const RiModel *model, double rows, double effort);
} RiStructure;

static inline bool
ri_view_has_runs(const RiView *view, const RiMask *mask)
{
	return mask->count > 0 && view->model != NULL &&
		   view->structure->has_runs != NULL &&
		   view->structure->has_runs(view->model, mask);
}

extern void ri_structure_register(RiStructureNumber number,
								  const RiStructure *structure);

/* NULL if there is no such structure. */
extern const RiStructure *ri_structure_by_number(int number);

#endif
