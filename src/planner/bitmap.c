/*
 * Planning a scan's bitmap: the TIDs that the table's other indexes give for conditions
 * that no declared column masks.
 */
#include "postgres.h"

#include <float.h>

#include "access/sysattr.h"
#include "miscadmin.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/selfuncs.h"

#include "engine/effort.h"
#include "planner/paths.h"

/* Finding a row and trying it takes about this many times as long as fetching it. */
#define TRIED_ROW_RATIO 2

/* Two uses of a subplan would share its state, so the bitmap does without them. */
static List *
usable_conditions(const RelOptInfo *rel)
{
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, rel->baserestrictinfo)
	{
		RestrictInfo *condition = lfirst(cell);

		if (!condition->pseudoconstant && !contain_subplans((Node *) condition->clause))
			conditions = lappend(conditions, condition);
	}
	return conditions;
}

static bool
mentions_any(const IndexOptInfo *index, const Bitmapset *columns)
{
	Bitmapset *others = NULL;

	for (int i = 0; i < index->nkeycolumns; i++)
		if (index->indexkeys[i] != 0 &&
			bms_is_member(index->indexkeys[i] - FirstLowInvalidHeapAttributeNumber,
						  columns))
			return true;
	pull_varattnos((Node *) index->indexprs, index->rel->relid, &others);
	pull_varattnos((Node *) index->indpred, index->rel->relid, &others);
	return bms_overlap(others, columns);
}

/*
 * Copies of the indexes that might serve an unmasked condition, which give bitmaps
 * only. They may use the masked conditions too, as the leading columns of a B-tree
 * must.
 */
static List *
candidate_indexes(const RelOptInfo *rel, List *conditions, List *unmasked)
{
	Bitmapset *columns = NULL;
	List *indexes = NIL;
	ListCell *cell;

	pull_varattnos((Node *) extract_actual_clauses(unmasked, false), rel->relid,
				   &columns);
	foreach (cell, rel->indexlist)
	{
		const IndexOptInfo *index = lfirst(cell);
		IndexOptInfo *copy;

		if (!index->amhasgetbitmap || index->hypothetical ||
			!mentions_any(index, columns))
			continue;
		copy = memcpy(palloc(sizeof(IndexOptInfo)), index, sizeof(IndexOptInfo));
		copy->amhasgettuple = false;
		copy->indrestrictinfo = list_difference_ptr(
			conditions, list_difference_ptr(conditions, index->indrestrictinfo));

		/* It may have been proved from a join, whose conditions are not the scan's. */
		if (index->predOK)
			copy->predOK = predicate_implied_by(index->indpred, conditions, false);
		indexes = lappend(indexes, copy);
	}
	return indexes;
}

/*
 * The table's own bitmap path is gone if any other was cheaper.  So it is planned
 * again, for a copy of the table that has no other path and no join.
 */
static BitmapHeapPath *
plan_bitmap(PlannerInfo *root, const RelOptInfo *rel, List *indexes, List *conditions)
{
	RelOptInfo *copy = memcpy(palloc(sizeof(RelOptInfo)), rel, sizeof(RelOptInfo));
	ListCell *cell;

	foreach (cell, indexes)
		lfirst_node(IndexOptInfo, cell)->rel = copy;
	copy->indexlist = indexes;
	copy->baserestrictinfo = conditions;
	copy->pathlist = copy->partial_pathlist = copy->joininfo = NIL;
	copy->has_eclass_joins = copy->consider_parallel = false;
	create_index_paths(root, copy);
	Assert(list_length(copy->pathlist) <= 1);
	return copy->pathlist != NIL ? linitial_node(BitmapHeapPath, copy->pathlist) : NULL;
}

List *
ri_bitmap_inputs(const Path *bitmap)
{
	if (IsA(bitmap, BitmapAndPath))
		return ((const BitmapAndPath *) bitmap)->bitmapquals;
	if (IsA(bitmap, BitmapOrPath))
		return ((const BitmapOrPath *) bitmap)->bitmapquals;
	return NIL;
}

/* Whether a bitmap can rule out a row for which these clauses are known to hold. */
static bool
tells_more(const Path *bitmap, List *known)
{
	const IndexPath *scan = (const IndexPath *) bitmap;
	ListCell *cell;

	check_stack_depth();
	if (!IsA(bitmap, IndexPath))
	{
		foreach (cell, ri_bitmap_inputs(bitmap))
			if (tells_more(lfirst(cell), known))
				return true;
		return false;
	}
	foreach (cell, scan->indexclauses)
		if (!list_member_ptr(known, lfirst_node(IndexClause, cell)->rinfo->clause))
			return true;
	return !predicate_implied_by(scan->indexinfo->indpred, known, false);
}

/* To make a mask, and to try the rows that it passes until the first batch is full. */
static double
masked_time(PlannerInfo *root, const RiScanPath *scan, Path *bitmap, double share)
{
	RiBitmapSpec spec = ri_bitmap_estimate(root, bitmap);
	double tried =
		Min(ri_depth_steps[0] * spec.share / Max(share, DBL_MIN), spec.matches);

	return spec.start_time + spec.matches * spec.match_time +
		   tried * TRIED_ROW_RATIO * scan->spec.row_time;
}

/*
 * The planner combines indexes to spare fetching all the rows that they rule out.  A
 * search would fetch only the nearest of those, so one index alone is often faster.
 */
static Path *
choose_input(PlannerInfo *root, const RiScanPath *scan, Path *all, List *known)
{
	double share = castNode(BitmapAndPath, all)->bitmapselectivity;
	double best_time = masked_time(root, scan, all, share);
	Path *best = all;
	ListCell *cell;

	foreach (cell, ri_bitmap_inputs(all))
	{
		double time = masked_time(root, scan, lfirst(cell), share);

		if (time < best_time && tells_more(lfirst(cell), known))
		{
			best = lfirst(cell);
			best_time = time;
		}
	}
	return best;
}

void
ri_bitmap_attach(PlannerInfo *root, RiScanPath *scan)
{
	const RelOptInfo *rel = scan->index->rel;
	List *masked = ri_matched_conditions(scan->matches);
	List *unmasked = list_difference_ptr(scan->index->indrestrictinfo, masked);
	List *conditions;
	List *indexes;
	List *known;
	BitmapHeapPath *path;

	if (!enable_bitmapscan || !scan->takes_masks || unmasked == NIL)
		return;
	conditions = usable_conditions(rel);
	indexes = candidate_indexes(rel, conditions, unmasked);
	if (indexes == NIL)
		return;
	path = plan_bitmap(root, rel, indexes, conditions);
	known = list_concat(
		extract_actual_clauses(list_difference_ptr(conditions, unmasked), false),
		scan->index->indpred);
	if (path == NULL || !tells_more(path->bitmapqual, known))
		return;

	if (IsA(path->bitmapqual, BitmapAndPath))
		path->bitmapqual = choose_input(root, scan, path->bitmapqual, known);
	scan->bitmap = path;
	scan->custom.custom_paths = lappend(scan->custom.custom_paths, path);
	scan->spec.has_bitmap = true;
	scan->spec.bitmap = ri_bitmap_estimate(root, path->bitmapqual);
}

bool
ri_same_matches(const Path *path, const Path *other)
{
	List *inputs = ri_bitmap_inputs(path);
	List *other_inputs = ri_bitmap_inputs(other);

	check_stack_depth();
	if (nodeTag(path) != nodeTag(other) ||
		path->parent->relid != other->parent->relid ||
		list_length(inputs) != list_length(other_inputs))
		return false;
	if (IsA(path, IndexPath))
	{
		const IndexPath *scan = (const IndexPath *) path;
		const IndexPath *other_scan = (const IndexPath *) other;

		return scan->indexinfo->indexoid == other_scan->indexinfo->indexoid &&
			   equal(get_quals_from_indexclauses(scan->indexclauses),
					 get_quals_from_indexclauses(other_scan->indexclauses));
	}
	for (int i = 0; i < list_length(inputs); i++)
		if (!ri_same_matches(list_nth(inputs, i), list_nth(other_inputs, i)))
			return false;
	return true;
}
