/*
 * Offering our scan for a table: in order of distance, or for a threshold alone.
 */
#include "postgres.h"

#include <math.h>

#include "access/genam.h"
#include "catalog/pg_type.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/memutils.h"
#include "utils/selfuncs.h"
#include "utils/typcache.h"

#include "engine/cost.h"
#include "index/options.h"
#include "index/structure.h"
#include "planner/paths.h"

/* A row of a whole scan takes about this many times as long as fetching it. */
#define WHOLE_SCAN_RATIO 4

/*
 * An ordered scan costs this many times the best other path, and at most this
 * share of it to start.  So add_path() keeps both, whatever the LIMIT.
 */
#define TOTAL_RATIO 1.05
#define MOST_STARTUP_RATIO 0.25

/* To search the run of one value of the first column, and for each row of it. */
#define RUN_TIME 25.0
#define RUN_ROW_TIME 0.005

/* Microseconds for the first rows, and for a sweep under a radius. */
typedef struct Times
{
	double bare_search; /* as if there were no runs */
	double search;
	double sweep;
} Times;

bool
ri_is_our_index(const IndexOptInfo *index)
{
	return (void (*)(void)) index->amcostestimate == (void (*)(void)) ri_cost_estimate;
}

bool
ri_is_usable_index(const IndexOptInfo *index)
{
	return ri_is_our_index(index) && !index->hypothetical &&
		   (index->indpred == NIL || index->predOK);
}

static bool
has_usable_index(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
		if (ri_is_usable_index(lfirst(cell)))
			return true;
	return false;
}

RiScanPath *
ri_ordered_scan_of(const Path *path)
{
	return IsA(path, CustomPath) &&
				   ((const CustomPath *) path)->methods == &ri_scan_path_methods &&
				   ((const RiScanPath *) path)->spec.ordered
			   ? (RiScanPath *) path
			   : NULL;
}

/* The cheapest other path that needs no parameter, or NULL. */
static Path *
cheapest_path(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);

		if (path->param_info == NULL && !ri_orders_by_operator(path))
			return path;
	}
	return NULL;
}

bool
ri_orders_by_operator(const Path *path)
{
	return ri_ordered_scan_of(path) != NULL ||
		   (IsA(path, IndexPath) && ((const IndexPath *) path)->indexorderbys != NIL);
}

/* Appends a key to the scan's order, if the table alone can compute it. */
static bool
add_sort_key(PlannerInfo *root, RiScanPath *scan, PathKey *key)
{
	Path *path = &scan->custom.path;
	const EquivalenceMember *member;

	if (key->pk_eclass->ec_has_volatile)
		return false;
	member =
		find_computable_ec_member(root, key->pk_eclass, path->parent->reltarget->exprs,
								  path->parent->relids, false);
	if (member == NULL ||
		!ri_can_test_twice(root, (Node *) member->em_expr,
						   contain_subplans((Node *) member->em_expr)))
		return false;
	path->pathkeys = lappend(path->pathkeys, key);
	scan->sort_keys = lappend(scan->sort_keys, member->em_expr);
	scan->sort_types = lappend_oid(scan->sort_types, member->em_datatype);
	return true;
}

/* Only a bare distance ascends: "distance * 1" is another way to ask for a sort. */
static bool
match_order(PlannerInfo *root, RiScanPath *scan)
{
	PathKey *key = linitial(root->query_pathkeys);
	Expr *expr = add_sort_key(root, scan, key) ? linitial(scan->sort_keys) : NULL;
	const RiLinear *linear = &scan->distance.linear;

	if (expr == NULL || !ri_match_distance(scan->index, expr, &scan->distance) ||
		key->pk_opfamily !=
			lookup_type_cache(FLOAT8OID, TYPECACHE_BTREE_OPFAMILY)->btree_opf ||
		(ri_is_ascending(key) ? ((OpExpr *) expr)->opfuncid != scan->distance.function
							  : linear->scale > 0))
		return false;
	scan->spec.ordered = scan->spec.exact = true;
	scan->spec.order = *linear;
	scan->spec.nulls_first = key->pk_nulls_first;
	scan->spec.nans_first = !ri_is_ascending(key);
	return true;
}

/* A window's order comes first, but the query's own may add keys to it. */
static void
add_further_keys(PlannerInfo *root, RiScanPath *scan)
{
	List *keys = pathkeys_contained_in(root->query_pathkeys, root->sort_pathkeys)
					 ? root->sort_pathkeys
					 : root->query_pathkeys;

	for (int i = 1; i < list_length(keys); i++)
		if (!add_sort_key(root, scan, list_nth(keys, i)))
			break;
}

static bool
match_threshold(RiScanPath *scan)
{
	RiDistance distance;
	Expr *bound;

	if (!ri_match_threshold(scan->index, &distance, &bound))
		return false;
	if (!scan->spec.ordered)
		scan->distance = distance;
	else if (!equal(distance.query, scan->distance.query))
		scan->threshold_query = distance.query;
	scan->threshold_bound = bound;
	scan->spec.threshold = distance.linear;
	scan->spec.no_nulls = true;
	return true;
}

static RiScanPath *
new_scan(IndexOptInfo *index)
{
	RiScanPath *scan = (RiScanPath *) newNode(sizeof(RiScanPath), T_CustomPath);
	RelOptInfo *rel = index->rel;
	Path *path = &scan->custom.path;

	path->pathtype = T_CustomScan;
	path->parent = rel;
	path->pathtarget = rel->reltarget;
	path->rows = rel->rows;
	scan->custom.flags = CUSTOMPATH_SUPPORT_PROJECTION;
	scan->custom.methods = &ri_scan_path_methods;
	scan->index = index;
	scan->matches = ri_match_columns(index);
	scan->spec = (RiScanSpec){.index = index->indexoid,
							  .rows = Max(index->tuples, 1),
							  .row_time = ri_fetch_time(rel),
							  .no_nulls = ri_match_not_null(index)};
	return scan;
}

/* The index's rows that are expected to pass some conditions. */
static double
rows_passing(PlannerInfo *root, const RiScanPath *scan, List *conditions)
{
	return scan->index->tuples *
		   clauselist_selectivity(root, conditions, 0, JOIN_INNER, NULL);
}

/* Those with the wanted values of the first declared column; all, if any will do. */
static double
rows_of_values(PlannerInfo *root, const RiScanPath *scan)
{
	const RiColumnMatch *match = ri_first_column_equality(scan->matches);

	return rows_passing(root, scan, match ? list_make1(match->condition) : NIL);
}

/*
 * The better index leaves fewer rows to search, by its predicate and its first column;
 * or else fewer to score, by all its columns; or else has shorter entries.
 */
static bool
is_better(PlannerInfo *root, const RiScanPath *scan, const RiScanPath *other)
{
	double rows = rows_of_values(root, scan);
	double other_rows = rows_of_values(root, other);

	if (rows == other_rows)
	{
		rows = rows_passing(root, scan, ri_matched_conditions(scan->matches));
		other_rows = rows_passing(root, other, ri_matched_conditions(other->matches));
	}
	return rows != other_rows ? rows < other_rows
							  : scan->index->nkeycolumns < other->index->nkeycolumns;
}

static RiScanPath *
choose_index(PlannerInfo *root, RelOptInfo *rel, bool ordered)
{
	RiScanPath *best = NULL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);
		RiScanPath *scan;

		if (!ri_is_usable_index(index))
			continue;
		scan = new_scan(index);
		if ((!ordered || match_order(root, scan)) &&
			(match_threshold(scan) || ordered) &&
			(best == NULL || is_better(root, scan, best)))
			best = scan;
	}
	return best;
}

static Times
estimate_times(PlannerInfo *root, RiScanPath *scan)
{
	double run_rows = rows_of_values(root, scan);
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "resinfer cost",
												  ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Relation index = index_open(scan->index->indexoid, NoLock);
	double depth = ri_depth_steps[0];
	Times times = {0};
	RiStore store;
	RiView view;
	RiGoal goal;

	ri_store_open(&store, index);
	ri_view_open(&view, &store, &store.meta.current);
	goal = ri_goal_for(&view);
	scan->vector_time = ri_vector_time((int) store.meta.dims);
	times.search = ri_search_time(&view, &goal, scan->spec.rows, depth) +
				   depth * scan->spec.row_time;
	if (goal.complete_thresholds && !ri_goal_is_exact(&goal, &view))
		times.sweep = ri_sweep_time(&store.meta, scan->spec.rows, true);
	scan->takes_masks = (store.meta.features & RI_FEATURE_MASKS) != 0;
	times.bare_search = times.search;
	if (view.model != NULL && view.structure->has_runs != NULL)
		scan->run = ri_first_column_equality(scan->matches);
	if (scan->run != NULL)
	{
		times.search = Min(times.search, RUN_TIME + RUN_ROW_TIME * run_rows);
		times.sweep = Min(times.sweep, ri_refining_time(&store.meta, run_rows));
	}
	ri_store_close(&store);
	index_close(index, NoLock);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return times;
}

/* A threshold computes the distance of each row that the other conditions pass. */
double
ri_scan_alternative_time(const RiScanPath *scan, const Path *path)
{
	double distances = scan->spec.ordered ? path->rows : 0;

	if (scan->threshold_bound != NULL)
		distances +=
			Min(scan->index->rel->rows / DEFAULT_INEQ_SEL, scan->index->rel->tuples);
	return ri_path_time(path) + distances * scan->vector_time;
}

static void
attach_fallback(PlannerInfo *root, RiScanPath *scan, const Path *other)
{
	List *conditions = extract_actual_clauses(scan->index->indrestrictinfo, false);
	Path *copy;

	if (conditions == NIL || !ri_can_test_twice(root, (Node *) conditions,
												contain_subplans((Node *) conditions)))
		return;
	copy = ri_fallback_copy(other);
	if (copy != NULL)
		ri_fallback_attach(root, scan, copy);
}

/*
 * A value that is not known yet may have orders of magnitude more rows than the
 * average. A search of its run is never much slower than another plan, and may be far
 * faster.
 */
static bool
reads_unknown_run(const RiScanPath *scan)
{
	return scan->run != NULL && !IsA(ri_operand_of(scan->run->clause), Const);
}

static RiScanPath *
ordered_scan(PlannerInfo *root, RelOptInfo *rel, const Path *other)
{
	bool joined = bms_membership(root->all_baserels) == BMS_MULTIPLE;
	RiScanPath *scan = choose_index(root, rel, true);
	Path *path;
	Times times;

	if (scan == NULL)
		return NULL;
	times = estimate_times(root, scan);

	/* A partition with no ordered path would make the whole table's a sort. */
	if (enable_sort && !IS_OTHER_REL(rel) && !reads_unknown_run(scan) &&
		ri_scan_alternative_time(scan, other) < times.search)
		return NULL;

	path = &scan->custom.path;

	/* If the final cost depended on the value, a generic plan would not be kept. */
	scan->search_time = times.bare_search;
	path->startup_cost = ri_time_to_cost(times.search);
	path->total_cost =
		path->startup_cost +
		ri_time_to_cost(scan->spec.rows * WHOLE_SCAN_RATIO * scan->spec.row_time);
	if (isfinite(ri_path_time(other)))
	{
		path->startup_cost =
			Min(path->startup_cost, other->total_cost * MOST_STARTUP_RATIO);
		path->total_cost = other->total_cost * TOTAL_RATIO;
	}

	/*
	 * A window adds a few rows' share of the total cost to its startup.  With very few
	 * rows expected, a sort would then displace this path.
	 */
	if (root->parse->hasWindowFuncs)
		path->rows = Max(path->rows, 2 * ri_depth_steps[0]);

	/* Under a join, the scan must not read ahead of the tally to break ties. */
	if (!joined)
		add_further_keys(root, scan);
	ri_bitmap_attach(root, scan);
	attach_fallback(root, scan, other);
	if (joined)
		ri_fallback_expect_join(root, scan);
	return scan;
}

/*
 * No statistics tell how many rows pass a threshold.  This expects few, and leaves it
 * to the fallback if there are many.
 */
static RiScanPath *
threshold_scan(PlannerInfo *root, RelOptInfo *rel, const Path *other)
{
	RiScanPath *scan = choose_index(root, rel, false);
	double other_time;
	Times times;
	Path *path;

	if (scan == NULL)
		return NULL;
	times = estimate_times(root, scan);
	other_time = ri_scan_alternative_time(scan, other);
	if (other_time < times.search + times.sweep)
		return NULL;

	path = &scan->custom.path;
	path->total_cost =
		isinf(other_time)
			? ri_time_to_cost(times.search + times.sweep)
			: other->total_cost * (times.search + times.sweep) / other_time;
	path->startup_cost = path->total_cost * times.search / (times.search + times.sweep);
	ri_bitmap_attach(root, scan);
	attach_fallback(root, scan, other);
	return scan;
}

void
ri_add_scan_paths(PlannerInfo *root, RelOptInfo *rel)
{
	const Path *other;
	RiScanPath *ordered = NULL;
	RiScanPath *within = NULL;

	if (!enable_indexscan || !ri_settings.enable_scan ||
		!bms_is_empty(rel->lateral_relids) || !has_usable_index(rel))
		return;
	ri_displace_rivals(root, rel);

	/* If sequential scans are off, an ordered index scan may be the only path left. */
	other = cheapest_path(rel);
	if (other == NULL)
		other = create_seqscan_path(root, rel, NULL, 0);

	/* Both are made first, since adding either may free the other path. */
	if (root->query_pathkeys != NIL && ri_demand_of(root).approximate)
		ordered = ordered_scan(root, rel, other);
	if (rel->baserestrictinfo != NIL)
		within = threshold_scan(root, rel, other);
	if (ordered != NULL || within != NULL)
		ri_fallback_keep_tid(rel);
	if (ordered != NULL)
		add_path(rel, &ordered->custom.path);
	if (within != NULL)
		add_path(rel, &within->custom.path);
}
