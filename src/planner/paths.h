/*
 * What the files of this folder share.
 *
 * A scan's path is exact when it is offered, so its order holds wherever the planner
 * puts it.  Only when the query's whole plan is known does finish.c make it
 * approximate.
 */
#ifndef RI_PATHS_H
#define RI_PATHS_H

#include "access/stratnum.h"

#include "executor/plan.h"
#include "planner/planner.h"

/* An expression that is a linear function of the distance of an index. */
typedef struct RiDistance
{
	Oid function;
	Expr *vector;
	Expr *query;
	RiLinear linear;
} RiDistance;

/* One of the table's conditions that a declared column can mask. */
typedef struct RiColumnMatch
{
	RestrictInfo *condition;
	Expr *clause; /* as RI_EXPR_CONDITIONS has it */
	int column;	  /* these three are as in RiCondition */
	int strategy;
	Oid operand_type;
} RiColumnMatch;

/* How much of its ordered rows a query reads. */
typedef struct RiDemand
{
	bool approximate; /* it may be given approximate results */
	Node *count;	  /* NULL for an open-ended cursor */
	Node *offset;
	bool with_ties;
	bool outer_limit; /* the LIMIT is the enclosing query's */
	bool by_rank;	  /* it is ordered by a rank over the distance */
} RiDemand;

typedef struct RiScanPath
{
	CustomPath custom;
	IndexOptInfo *index;
	RiScanSpec spec;
	RiDistance distance;
	List *sort_keys;
	List *sort_types;	   /* that their operators take */
	Expr *threshold_query; /* NULL if it is the distance's own */
	Expr *threshold_bound;
	Node *count;
	Node *offset;
	List *matches;			  /* of RiColumnMatch */
	const RiColumnMatch *run; /* the one that names runs to read, or NULL */
	double search_time;		  /* for the first rows */
	double vector_time;		  /* to compute one true distance */
	BitmapHeapPath *bitmap;	  /* or NULL */
	bool takes_masks;		  /* the index's entries have TIDs */
	bool joins_have_tid;
	Path *best_join; /* of all tables, without our scan */
} RiScanPath;

static inline bool
ri_is_ascending(const PathKey *key)
{
#if PG_VERSION_NUM >= 180000
	return key->pk_cmptype == COMPARE_LT;
#else
	return key->pk_strategy == BTLessStrategyNumber;
#endif
}

/* match.c: recognising a distance in an expression. */

/* Whether it has one value throughout a scan, and can be compiled a second time. */
extern bool ri_is_fixed(Node *expr);

extern bool ri_match_distance(IndexOptInfo *index, Expr *expr, RiDistance *distance);

/* The first of the table's conditions that bounds the distance from above, if any. */
extern bool ri_match_threshold(IndexOptInfo *index, RiDistance *distance, Expr **bound);

/* Whether one of the table's conditions rejects a null vector. */
extern bool ri_match_not_null(IndexOptInfo *index);

/* columns.c: recognising conditions on declared columns. */

/* A list of RiColumnMatch, which the next two take. */
extern List *ri_match_columns(IndexOptInfo *index);
extern List *ri_matched_conditions(List *matches);

/* One that gives the first declared column a value or a list of them, or NULL. */
extern const RiColumnMatch *ri_first_column_equality(List *matches);

/* demand.c */
extern RiDemand ri_demand_of(PlannerInfo *root);

/* rivals.c: removes other indexes' paths for an order that one of ours gives. */
extern void ri_displace_rivals(PlannerInfo *root, RelOptInfo *rel);

/* scan.c */

/* The second also asks that it exists, and holds all rows that the query wants. */
extern bool ri_is_our_index(const IndexOptInfo *index);
extern bool ri_is_usable_index(const IndexOptInfo *index);

extern void ri_add_scan_paths(PlannerInfo *root, RelOptInfo *rel);

/* NULL if the path is not our scan in order of distance. */
extern RiScanPath *ri_ordered_scan_of(const Path *path);

/* Whether a path is that, or another index's ordered scan, which may be approximate. */
extern bool ri_orders_by_operator(const Path *path);

/* What another path would take in the scan's place, with its distances. */
extern double ri_scan_alternative_time(const RiScanPath *scan, const Path *path);

/* bitmap.c */

/* Gives the scan a bitmap if one would help.  Call this before it gets a fallback. */
extern void ri_bitmap_attach(PlannerInfo *root, RiScanPath *scan);

/* What a BitmapAnd or a BitmapOr combines; NIL for an index scan. */
extern List *ri_bitmap_inputs(const Path *bitmap);

/* Whether two index scans or bitmaps surely give the same TIDs. */
extern bool ri_same_matches(const Path *path, const Path *other);

/* fallback.c */

/* contain_volatile_functions() does not look into a subquery once it is planned. */
extern bool ri_has_volatile_subquery(Node *expr, PlannerInfo *root);

/* Whether both a scan and its fallback may evaluate these conditions. */
extern bool ri_can_test_twice(PlannerInfo *root, Node *conditions, bool has_subplans);

/* A copy that add_path() cannot free; NULL if the path cannot be a fallback. */
extern Path *ri_fallback_copy(const Path *path);

/* Makes such a copy the scan's fallback, if its time is known. */
extern void ri_fallback_attach(PlannerInfo *root, RiScanPath *scan, Path *path);

/* Call this once the table's scans are planned. */
extern void ri_fallback_keep_tid(RelOptInfo *rel);

/* Has joins carry the table's TID, so that the best of them can be the fallback. */
extern void ri_fallback_expect_join(PlannerInfo *root, RiScanPath *scan);
extern void ri_fallback_note_join(PlannerInfo *root, RelOptInfo *join);

/* plan.c */
extern const CustomPathMethods ri_scan_path_methods;
extern Path *ri_create_tally_path(Path *join);

/* Each of these nodes takes the place of the sort, and its keys. */
extern Path *ri_create_ties_path(Path *incremental_sort);
extern Path *ri_create_page_path(Path *sort, Node *count, Node *offset);

/* finish.c: replaces the query's final paths, if one of our scans can drive it. */
extern void ri_finish_paths(PlannerInfo *root, RelOptInfo *ordered, RelOptInfo *final,
							const FinalPathExtraData *extra);

/* time.c: microseconds with all pages in memory, as engine/cost.h counts them. */

/* To give all its rows; infinite if it is disabled, or orders by an operator. */
extern double ri_path_time(const Path *path);

/* To fetch one row of a table by its TID, and test its conditions. */
extern double ri_fetch_time(const RelOptInfo *table);

/* To make a mask from a bitmap. */
extern RiBitmapSpec ri_bitmap_estimate(PlannerInfo *root, Path *bitmap);

/* What a nested loop adds for each outer row. */
extern double ri_inner_time(const NestPath *join);

/* To compute one true distance. */
extern double ri_vector_time(int dims);

extern Cost ri_time_to_cost(double time);

#endif
