/*
 * Finishing a query that our scans drive: making them approximate, and adding whatever
 * keeps the answer sorted and full.
 */
#include "postgres.h"

#include <float.h>

#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/pathnode.h"
#include "optimizer/tlist.h"

#include "engine/effort.h"
#include "planner/paths.h"

/* Of the best other join's time, what a batch's nested loops may take. */
#define MOST_LOOP_SHARE 0.5

/* The nodes between the top of a path and the scans whose order it passes on. */
typedef struct Spine
{
	Path *top;
	List *scans;
	Path **join;	  /* the place of the highest nested loop */
	double join_time; /* that the nested loops add for each row of a scan */
	WindowAggPath *window;
	bool appends;
	bool branches;	 /* into several partitions */
	bool merges;	 /* those, by their order */
	List *tie_sorts; /* the places of incremental sorts */
} Spine;

/* What sorts late rows into the answer; see ../executor/README.md. */
typedef enum Sorter
{
	SORTER_NONE,	  /* an open-ended cursor gets them last */
	SORTER_SCAN,	  /* the scan, whose rows are the answer's */
	SORTER_LAST,	  /* a Sort above the Limit */
	SORTER_PAGE,	  /* a page node, where the Limit is not next above */
	SORTER_IMPOSSIBLE /* the scans must stay exact */
} Sorter;

static void follow_list(List *paths, Spine *spine);

static void
follow(Path **place, Spine *spine)
{
	Path *path = *place;

	check_stack_depth();
	switch (nodeTag(path))
	{
		case T_ProjectionPath:
			follow(&((ProjectionPath *) path)->subpath, spine);
			break;
		case T_WindowAggPath:
			spine->window = (WindowAggPath *) path;
			follow(&spine->window->subpath, spine);
			break;
		case T_IncrementalSortPath:
			spine->tie_sorts = lappend(spine->tie_sorts, place);
			follow(&((SortPath *) path)->subpath, spine);
			break;
		case T_NestPath:
			if (spine->join == NULL)
				spine->join = place;
			spine->join_time += ri_inner_time((NestPath *) path);
			follow(&((JoinPath *) path)->outerjoinpath, spine);
			break;
		case T_MergeAppendPath:
			spine->merges |= list_length(((MergeAppendPath *) path)->subpaths) > 1;
			follow_list(((MergeAppendPath *) path)->subpaths, spine);
			break;
		case T_AppendPath:
			/* It is ordered if the partition key is fixed, as by a parameter. */
			if (path->pathkeys != NIL)
				follow_list(((AppendPath *) path)->subpaths, spine);
			break;
		default:
			if (ri_ordered_scan_of(path) != NULL)
				spine->scans = lappend(spine->scans, path);
			break;
	}
}

static void
follow_list(List *paths, Spine *spine)
{
	ListCell *cell;

	spine->appends = true;
	spine->branches |= list_length(paths) > 1;
	foreach (cell, paths)
		follow((Path **) &lfirst(cell), spine);
}

/* Paths are compared at the first batch, so that no choice depends on the LIMIT. */
static Cost
first_batch_cost(const Path *path)
{
	return path->startup_cost + (path->total_cost - path->startup_cost) *
									Min(ri_depth_steps[0] / Max(path->rows, 1), 1);
}

static bool
is_better(const Path *path, const Path *best)
{
#if PG_VERSION_NUM >= 180000
	if (best != NULL && path->disabled_nodes != best->disabled_nodes)
		return path->disabled_nodes < best->disabled_nodes;
#endif
	return best == NULL || first_batch_cost(path) < first_batch_cost(best);
}

/* The best path that our scans drive, or with `driven` false, that they do not. */
static Path *
choose_path(const RelOptInfo *rel, bool driven)
{
	Path *best = NULL;
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Spine spine = {.top = lfirst(cell)};

		follow(&spine.top, &spine);
		if ((spine.scans != NIL) == driven && is_better(spine.top, best))
			best = spine.top;
	}
	return best;
}

static Path *
add_locking(PlannerInfo *root, RelOptInfo *rel, Path *path)
{
	if (root->parse->rowMarks == NIL)
		return path;

	/* A plan may have two such nodes, and setrefs.c changes their marks in place. */
	return (Path *) create_lockrows_path(root, rel, path, copyObject(root->rowMarks),
										 assign_special_exec_param(root));
}

static Path *
add_limit(PlannerInfo *root, RelOptInfo *rel, Path *path,
		  const FinalPathExtraData *extra)
{
	const Query *query = root->parse;

	if (!extra->limit_needed)
		return path;
	return (Path *) create_limit_path(root, rel, path, query->limitOffset,
									  query->limitCount, query->limitOption,
									  extra->offset_est, extra->count_est);
}

/* This sort is no choice of the planner's, so enable_sort must not add to its cost. */
static Path *
add_sort(PlannerInfo *root, Path *path, List *pathkeys)
{
	Path *sort = (Path *) create_sort_path(root, path->parent, path, pathkeys, -1);

	sort->startup_cost = sort->total_cost = path->total_cost;
#if PG_VERSION_NUM >= 180000
	sort->disabled_nodes = path->disabled_nodes;
#endif
	return sort;
}

/*
 * Whether the nested loops would take too long for their first rows, against the join
 * that the planner would choose otherwise.  They run even after a fallback.
 */
static bool
joins_too_slowly(const Spine *spine)
{
	const RiScanPath *scan = linitial(spine->scans);

	return enable_sort && scan->best_join != NULL &&
		   spine->join_time * ri_depth_steps[0] >
			   ri_scan_alternative_time(scan, scan->best_join) * MOST_LOOP_SHARE;
}

static void
add_tally(PlannerInfo *root, Spine *spine)
{
	RiScanPath *scan = linitial(spine->scans);

	scan->spec.row_time += Min(spine->join_time, DBL_MAX);
	if (scan->best_join != NULL && scan->joins_have_tid)
		ri_fallback_attach(root, scan, scan->best_join);
	*spine->join = ri_create_tally_path(*spine->join);
}

static void
add_page(PlannerInfo *root, Spine *spine, const RiDemand *demand)
{
	Path **place = spine->window ? &spine->window->subpath : &spine->top;

	/* A custom scan finds its columns by equality, and so would merge volatile ones. */
	if (spine->window == NULL && IsA(*place, ProjectionPath))
		place = &((ProjectionPath *) *place)->subpath;
	*place = ri_create_page_path(add_sort(root, *place, (*place)->pathkeys),
								 demand->count, demand->offset);
}

static void
limit_scan(RiScanPath *scan, const RiDemand *demand)
{
	scan->count = copyObject(demand->count);
	scan->offset = copyObject(demand->offset);
	scan->spec.whole_ties = demand->with_ties;
}

/*
 * The planner leaves the sort keys in a scan's output even if nothing reads them, and
 * computing a distance there may fetch the vector from TOAST.  They become nulls.  An
 * outer query can neither name such a junk column nor inherit an order by it.
 */
static Path *
drop_unread_keys(PlannerInfo *root, Path *path)
{
	PathTarget *target = copy_pathtarget(path->pathtarget);
	ListCell *column;
	ListCell *cell;

	if (!IsA(path, ProjectionPath) ||
		list_length(target->exprs) != list_length(root->processed_tlist))
		return path;
	forboth (column, root->processed_tlist, cell, target->exprs)
	{
		const TargetEntry *key = lfirst(column);
		Node *expr = lfirst(cell);

		if (key->resjunk && key->ressortgroupref != 0 && IsA(expr, OpExpr))
			lfirst(cell) = makeNullConst(exprType(expr), -1, exprCollation(expr));
	}
	path->pathtarget = target;
	return path;
}

static Sorter
choose_sorter(PlannerInfo *root, const Spine *spine, const RiDemand *demand)
{
	bool reorders = spine->merges || spine->tie_sorts != NIL;

	if (demand->count == NULL)
		return reorders ? SORTER_IMPOSSIBLE : SORTER_NONE;
	if (!reorders && !spine->branches && spine->join == NULL &&
		root->parse->rowMarks == NIL)
		return SORTER_SCAN;
	if (spine->window == NULL && !demand->outer_limit)
		return SORTER_LAST;
	return demand->with_ties || (spine->window != NULL && spine->tie_sorts != NIL)
			   ? SORTER_IMPOSSIBLE
			   : SORTER_PAGE;
}

/*
 * Until now the costs were set to keep the path in the running.  The final ones are the
 * same for each row, so a Limit's cost does not depend on how many rows a filter is
 * expected to pass.  A prepared statement then keeps its generic plan.
 */
static void
set_final_costs(const Spine *spine)
{
	Path *top = spine->top;
	double row_time = 0;
	ListCell *cell;

	top->startup_cost = 0;
	foreach (cell, spine->scans)
	{
		const RiScanPath *scan = lfirst(cell);

		top->startup_cost += ri_time_to_cost(scan->search_time);
		row_time = Max(row_time, ri_fetch_time(scan->index->rel));
	}
	top->total_cost = top->startup_cost + ri_time_to_cost(top->rows * row_time);
}

static Path *
finish(PlannerInfo *root, RelOptInfo *final, Spine *spine, const RiDemand *demand,
	   Sorter sorter, const FinalPathExtraData *extra)
{
	ListCell *cell;
	Path *path;

	foreach (cell, spine->scans)
		((RiScanPath *) lfirst(cell))->spec.exact = false;
	if (spine->join != NULL && !spine->appends &&
		!contain_volatile_functions((Node *) (*spine->join)->pathtarget->exprs))
		add_tally(root, spine);
	foreach (cell, spine->tie_sorts)
	{
		Path **place = lfirst(cell);

		*place = ri_create_ties_path(*place);
	}
	if (sorter == SORTER_SCAN)
		limit_scan(linitial(spine->scans), demand);
	else if (sorter == SORTER_PAGE)
		add_page(root, spine, demand);

	set_final_costs(spine);
	path = spine->top;
	if (demand->by_rank)
		path = apply_projection_to_path(root, final, path,
										root->upper_targets[UPPERREL_FINAL]);
	else if (sorter != SORTER_LAST && !demand->with_ties)
		path = drop_unread_keys(root, path);
	path = add_limit(root, final, add_locking(root, final, path), extra);

	/*
	 * Rows are locked again above the sort, which finds them locked already.  That node
	 * is what tells WHERE CURRENT OF which row a cursor is on.
	 */
	return sorter == SORTER_LAST
			   ? add_locking(root, final, add_sort(root, path, root->sort_pathkeys))
			   : path;
}

void
ri_finish_paths(PlannerInfo *root, RelOptInfo *ordered, RelOptInfo *final,
				const FinalPathExtraData *extra)
{
	RiDemand demand = ri_demand_of(root);
	Spine spine = {0};
	Sorter sorter;
	Path *other;

	if (!demand.approximate)
		return;
	spine.top = choose_path(
		demand.by_rank ? fetch_upper_rel(root, UPPERREL_WINDOW, NULL) : ordered, true);
	if (spine.top == NULL)
		return;
	follow(&spine.top, &spine);
	sorter = choose_sorter(root, &spine, &demand);

	/* The other paths go: some hold the same scans, which are no longer exact. */
	if (spine.join != NULL && joins_too_slowly(&spine) &&
		(other = choose_path(ordered, false)) != NULL)
		final->pathlist =
			list_make1(add_limit(root, final, add_locking(root, final, other), extra));
	else if (sorter != SORTER_IMPOSSIBLE)
	{
		final->pathlist =
			list_make1(finish(root, final, &spine, &demand, sorter, extra));
		final->partial_pathlist = NIL;
	}
}
