/*
 * How long other plans take.  The planner's costs cannot tell: they charge for pages as
 * if read from disk, and next to nothing for a distance.
 */
#include "postgres.h"

#include <math.h>

#include "access/heaptoast.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "planner/paths.h"

/* The time that cpu_tuple_cost stands for, in a sequential scan. */
#define TUPLE_COST_TIME 0.04

/* A sequential scan's page and row, and one operator of a condition. */
#define PAGE_TIME 0.5
#define ROW_TIME 0.02
#define OPERATOR_TIME 0.012

/* To descend a B-tree, and to fetch a row by its TID. */
#define DESCENT_TIME 0.5
#define FETCH_TIME 0.6

/* To start a mask, and to clear it for each page of the table. */
#define MASK_TIME 3.0
#define MASK_PAGE_TIME 0.0002

/* To put a B-tree's match in a mask, and to pass over an entry that is no match. */
#define BTREE_MATCH_TIME 0.018
#define BTREE_SKIP_TIME 0.012

/* To put a match in a TIDBitmap, and to sort and copy each page of one. */
#define BITMAP_MATCH_TIME 0.06
#define BITMAP_PAGE_TIME 0.13

/* To read a page of a BRIN index, and for each page of the table that it gives. */
#define BRIN_INDEX_PAGE_TIME 10.0
#define BRIN_PAGE_TIME 0.04

/* For each input row of a hash or merge join; and to read a stored row. */
#define JOIN_ROW_TIME 0.06
#define STORED_ROW_TIME 0.03

/* To compute a distance, and for each dimension; then the same to read TOAST. */
#define DISTANCE_TIME 0.04
#define DISTANCE_DIMENSION_TIME 0.0007
#define DETOAST_TIME 3.0
#define DETOAST_DIMENSION_TIME 0.002

Cost
ri_time_to_cost(double time)
{
	return time * cpu_tuple_cost / TUPLE_COST_TIME;
}

double
ri_vector_time(int dims)
{
	double time = DISTANCE_TIME + DISTANCE_DIMENSION_TIME * dims;

	if (dims * sizeof(float) > TOAST_TUPLE_THRESHOLD)
		time += DETOAST_TIME + DETOAST_DIMENSION_TIME * dims;
	return time;
}

static double
filter_time(const RelOptInfo *table)
{
	return cpu_operator_cost > 0
			   ? table->baserestrictcost.per_tuple / cpu_operator_cost * OPERATOR_TIME
			   : 0;
}

double
ri_fetch_time(const RelOptInfo *table)
{
	return FETCH_TIME + filter_time(table);
}

static double
fetches_time(const RelOptInfo *table, Selectivity share)
{
	return DESCENT_TIME + share * table->tuples * ri_fetch_time(table);
}

/* To put the matches of all of a bitmap's indexes in TIDBitmaps. */
static double
filling_time(const Path *bitmap)
{
	const IndexPath *scan = (const IndexPath *) bitmap;
	const RelOptInfo *table = bitmap->parent;
	double time = 0;
	ListCell *cell;

	check_stack_depth();
	foreach (cell, ri_bitmap_inputs(bitmap))
		time += filling_time(lfirst(cell));
	if (!IsA(bitmap, IndexPath))
		return time;
	if (scan->indexinfo->relam == BRIN_AM_OID)
		return scan->indexinfo->pages * BRIN_INDEX_PAGE_TIME +
			   scan->indexselectivity * table->pages * BRIN_PAGE_TIME;
	return DESCENT_TIME + scan->indexselectivity * table->tuples * BITMAP_MATCH_TIME;
}

/* Fetching a row includes finding it, but not the matches that an AND drops. */
static double
bitmap_time(const BitmapHeapPath *path)
{
	Selectivity share;
	Cost unused;

	cost_bitmap_tree_node(path->bitmapqual, &unused, &share);
	return fetches_time(path->path.parent, share) +
		   (IsA(path->bitmapqual, BitmapAndPath) ? filling_time(path->bitmapqual) : 0);
}

static bool
is_equality(const IndexOptInfo *index, const IndexClause *clause)
{
	const Expr *test = linitial_node(RestrictInfo, clause->indexquals)->clause;
	Oid opno;

	if (IsA(test, OpExpr))
		opno = ((const OpExpr *) test)->opno;
	else if (IsA(test, ScalarArrayOpExpr))
		opno = ((const ScalarArrayOpExpr *) test)->opno;
	else
		return IsA(test, NullTest) &&
			   ((const NullTest *) test)->nulltesttype == IS_NULL;
	return get_op_opfamily_strategy(opno, index->opfamily[clause->indexcol]) ==
		   BTEqualStrategyNumber;
}

/* Only conditions on columns that follow equalities limit what a B-tree reads. */
static double
skipping_time(PlannerInfo *root, const Path *bitmap)
{
	const IndexPath *scan = (const IndexPath *) bitmap;
	const IndexOptInfo *index;
	List *limits = NIL;
	int equal_columns = 0;
	double time = 0;
	ListCell *cell;

	check_stack_depth();
	foreach (cell, ri_bitmap_inputs(bitmap))
		time += skipping_time(root, lfirst(cell));
	if (!IsA(bitmap, IndexPath) || scan->indexinfo->relam != BTREE_AM_OID)
		return time;

	index = scan->indexinfo;
	foreach (cell, scan->indexclauses)
	{
		const IndexClause *clause = lfirst(cell);

		if (clause->indexcol > equal_columns)
		{
			double read = index->tuples *
						  clauselist_selectivity(root, limits, 0, JOIN_INNER, NULL);

			return Max(read - scan->indexselectivity * index->rel->tuples, 0) *
				   BTREE_SKIP_TIME;
		}
		limits = list_concat(limits, clause->indexquals);
		if (is_equality(index, clause))
			equal_columns = clause->indexcol + 1;
	}
	return 0;
}

RiBitmapSpec
ri_bitmap_estimate(PlannerInfo *root, Path *bitmap)
{
	const RelOptInfo *table = bitmap->parent;
	Oid method =
		IsA(bitmap, IndexPath) ? ((IndexPath *) bitmap)->indexinfo->relam : InvalidOid;
	RiBitmapSpec spec = {.is_btree = method == BTREE_AM_OID,
						 .rows_per_block = Max(table->tuples, 1) / Max(table->pages, 1),
						 .start_time = MASK_TIME + table->pages * MASK_PAGE_TIME +
									   skipping_time(root, bitmap),
						 .match_time = BTREE_MATCH_TIME};
	Cost unused;

	cost_bitmap_tree_node(bitmap, &unused, &spec.share);
	spec.matches = clamp_row_est(spec.share * table->tuples);
	if (!spec.is_btree)
	{
		double sorted = method == BRIN_AM_OID ? 0 : Min(spec.matches, table->pages);

		spec.match_time =
			(filling_time(bitmap) + sorted * BITMAP_PAGE_TIME) / spec.matches;
	}
	return spec;
}

double
ri_inner_time(const NestPath *join)
{
	const Path *inner = join->jpath.innerjoinpath;
	double time = IsA(inner, MaterialPath) ? 0 : ri_path_time(inner);

	return time + inner->rows * STORED_ROW_TIME;
}

static double
join_time(const JoinPath *join)
{
	const Path *outer = join->outerjoinpath;
	const Path *inner = join->innerjoinpath;

	if (!IsA(join, NestPath))
		return ri_path_time(outer) + ri_path_time(inner) +
			   (outer->rows + inner->rows) * JOIN_ROW_TIME;
	return ri_path_time(outer) + outer->rows * ri_inner_time((const NestPath *) join) +
		   (IsA(inner, MaterialPath) ? ri_path_time(inner) : 0);
}

double
ri_path_time(const Path *path)
{
	const RelOptInfo *rel = path->parent;

	check_stack_depth();
#if PG_VERSION_NUM >= 180000
	if (path->disabled_nodes > 0 || ri_orders_by_operator(path))
#else
	if (path->total_cost >= disable_cost || ri_orders_by_operator(path))
#endif
		return INFINITY;

	switch (path->pathtype)
	{
		case T_SeqScan:
			return rel->pages * PAGE_TIME + rel->tuples * (ROW_TIME + filter_time(rel));
		case T_IndexScan:
		case T_IndexOnlyScan:
			return fetches_time(rel, ((const IndexPath *) path)->indexselectivity);
		case T_BitmapHeapScan:
			return bitmap_time((const BitmapHeapPath *) path);
		case T_NestLoop:
		case T_HashJoin:
		case T_MergeJoin:
			return join_time((const JoinPath *) path);
		case T_Material:
			return ri_path_time(((const MaterialPath *) path)->subpath);
		case T_Memoize:
			return ri_path_time(((const MemoizePath *) path)->subpath);
		default:
			return path->total_cost / Max(ri_time_to_cost(1), 1e-10);
	}
}
