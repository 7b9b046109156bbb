/*
 * How long other plans take.  The planner's costs cannot tell: they charge for pages as
 * if read from disk, and next to nothing for a distance.
 */
#include "postgres.h"

#include <math.h>

#include "access/heaptoast.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"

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

static double
bitmap_time(const BitmapHeapPath *path)
{
	Selectivity share;
	Cost unused;

	cost_bitmap_tree_node(path->bitmapqual, &unused, &share);
	return fetches_time(path->path.parent, share);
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
