/*
 * Planning a scan's fallback: the plan that the query would have without our index, cut
 * down to the TID and the vector of each row.
 */
#include "postgres.h"

#include <math.h>

#include "access/sysattr.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planmain.h"
#include "optimizer/tlist.h"
#include "utils/memutils.h"

#include "planner/paths.h"

/* To set up the fallback's nodes, and to start parallel workers. */
#define STARTING_TIME 3.0
#define WORKERS_TIME 4000.0

static bool
is_volatile_subplan(const SubPlan *subplan, PlannerInfo *root)
{
	PlannerInfo *inner = list_nth(root->glob->subroots, subplan->plan_id - 1);

	return contain_volatile_functions((Node *) inner->parse) ||
		   ri_has_volatile_subquery((Node *) inner->parse, inner);
}

bool
ri_has_volatile_subquery(Node *expr, PlannerInfo *root)
{
	ListCell *cell;

	if (expr == NULL)
		return false;
	if (IsA(expr, SubPlan) && is_volatile_subplan((SubPlan *) expr, root))
		return true;
	if (IsA(expr, Param) && ((Param *) expr)->paramkind == PARAM_EXEC)
	{
		foreach (cell, root->init_plans)
			if (list_member_int(lfirst_node(SubPlan, cell)->setParam,
								((Param *) expr)->paramid))
				return ri_has_volatile_subquery(lfirst(cell), root);
	}
	else if (IsA(expr, Query))
		return query_tree_walker((Query *) expr, ri_has_volatile_subquery, root, 0);
	return expression_tree_walker(expr, ri_has_volatile_subquery, root);
}

/* The same without the query's own init plans, which run once for all their uses. */
static bool
has_volatile_subplan(Node *expr, PlannerInfo *root)
{
	if (expr == NULL)
		return false;
	if (IsA(expr, SubPlan) && is_volatile_subplan((SubPlan *) expr, root))
		return true;
	return expression_tree_walker(expr, has_volatile_subplan, root);
}

/*
 * A volatile condition must see each row once.  Two uses of a subplan share its state,
 * and only the first would notice that an outer query's value has changed.
 */
bool
ri_can_test_twice(PlannerInfo *root, Node *conditions, bool has_subplans)
{
	for (PlannerInfo *outer = root->parent_root; outer != NULL && has_subplans;
		 outer = outer->parent_root)
		if (outer->plan_params != NIL || outer->hasRecursion)
			return false;
	return !contain_volatile_functions(conditions) &&
		   !(has_subplans && has_volatile_subplan(conditions, root));
}

static Size
path_size(const Path *path)
{
	switch (nodeTag(path))
	{
		case T_Path:
			return sizeof(Path);
		case T_IndexPath:
			return path->pathtype == T_IndexScan ? sizeof(IndexPath) : 0;
		case T_BitmapHeapPath:
			return sizeof(BitmapHeapPath);
		case T_TidPath:
			return sizeof(TidPath);
		case T_TidRangePath:
			return sizeof(TidRangePath);
		case T_NestPath:
			return sizeof(NestPath);
		case T_HashPath:
			return sizeof(HashPath);
		case T_MergePath:
			return sizeof(MergePath);
		default:
			return 0;
	}
}

Path *
ri_fallback_copy(const Path *path)
{
	Size size = path_size(path);

	return size > 0 ? memcpy(palloc(size), path, size) : NULL;
}

static Var *
tid_of(const RiScanPath *scan)
{
	return makeVar((int) scan->index->rel->relid, SelfItemPointerAttributeNumber,
				   TIDOID, -1, InvalidOid, 0);
}

/* The scan or the bitmap that all of the path's work follows from. */
static const Path *
driver_of(const Path *path)
{
	while (IsA(path, NestPath))
		path = ((const JoinPath *) path)->outerjoinpath;
	return IsA(path, BitmapHeapPath) ? ((const BitmapHeapPath *) path)->bitmapqual
									 : path;
}

/* The matches expected of a B-tree, or 0 if the path is none. */
static double
btree_matches(const Path *path)
{
	const IndexPath *scan = (const IndexPath *) path;

	if (!IsA(path, IndexPath) || scan->indexinfo->relam != BTREE_AM_OID ||
		scan->indexclauses == NIL)
		return 0;
	return clamp_row_est(scan->indexselectivity * scan->indexinfo->rel->tuples);
}

/* The sequential scan in parallel, if that is what the planner would choose. */
static Path *
in_parallel(PlannerInfo *root, Path *serial, double *time)
{
	RelOptInfo *rel = serial->parent;
	Path *partial = rel->partial_pathlist ? linitial(rel->partial_pathlist) : NULL;
	Path *gather;

	if (serial->pathtype != T_SeqScan || rel->reloptkind != RELOPT_BASEREL ||
		partial == NULL || partial->pathtype != T_SeqScan ||
		!is_parallel_safe(root, (Node *) serial->pathtarget->exprs))
		return serial;
	partial = ri_fallback_copy(partial);
	partial->pathtarget = serial->pathtarget;
	gather =
		(Path *) create_gather_path(root, rel, partial, serial->pathtarget, NULL, NULL);
	if (gather->total_cost >= serial->total_cost)
		return serial;
	*time += WORKERS_TIME - ri_path_time(serial) * partial->parallel_workers /
								(partial->parallel_workers + 1);
	return gather;
}

/* Turning sorts off is how users insist on an index, and a fallback is a sort. */
void
ri_fallback_attach(PlannerInfo *root, RiScanPath *scan, Path *path)
{
	double time = ri_scan_alternative_time(scan, path);
	const Path *driver = driver_of(path);
	bool follows =
		scan->bitmap != NULL && ri_same_matches(scan->bitmap->bitmapqual, driver);
	double matches = follows ? scan->spec.bitmap.matches : btree_matches(driver);
	PathTarget *target = create_empty_pathtarget();

	if (isinf(time) || (!enable_sort && scan->spec.ordered))
		return;
	add_column_to_pathtarget(target, (Expr *) tid_of(scan), 0);
	add_column_to_pathtarget(target, copyObject(scan->distance.vector), 0);
	path->pathtarget = set_pathtarget_cost_width(root, target);
	path->pathkeys = NIL;
	scan->custom.custom_paths = list_make1(in_parallel(root, path, &time));
	if (scan->bitmap != NULL)
		scan->custom.custom_paths = lappend(scan->custom.custom_paths, scan->bitmap);
	scan->spec.has_fallback = true;
	scan->spec.fallback_follows_bitmap = follows;
	scan->spec.fallback_joins = IS_JOIN_REL(path->parent);
	scan->spec.fallback_time = STARTING_TIME + (matches > 0 ? 0 : time);
	scan->spec.fallback_match_time = matches > 0 ? time / matches : 0;
}

/*
 * A pseudoconstant condition puts a Result above the fallback's scan.  createplan.c
 * then gives that scan a physical target list, which has no ctid, unless attr_needed
 * names one.
 */
void
ri_fallback_keep_tid(RelOptInfo *rel)
{
	Relids *needed = &rel->attr_needed[SelfItemPointerAttributeNumber - rel->min_attr];

	if (rel->reloptkind == RELOPT_BASEREL)
		*needed = bms_add_member(*needed, 0);
}

/* The fallback scans every table a second time, which a subquery's plan cannot bear. */
static bool
can_scan_twice(PlannerInfo *root)
{
	for (int relid = -1; (relid = bms_next_member(root->all_baserels, relid)) >= 0;)
	{
		const RelOptInfo *rel = find_base_rel(root, relid);
		const RangeTblEntry *table = root->simple_rte_array[relid];
		Node *policies = (Node *) table->securityQuals;

		if (rel->rtekind != RTE_RELATION || rel->fdwroutine != NULL ||
			table->tablesample != NULL || table->inh ||
			!ri_can_test_twice(root, policies, contain_subplans(policies)))
			return false;
	}
	return ri_can_test_twice(root, (Node *) root->parse->jointree,
							 root->parse->hasSubLinks);
}

void
ri_fallback_expect_join(PlannerInfo *root, RiScanPath *scan)
{
	RelOptInfo *rel = scan->index->rel;
	List *columns;
	ListCell *cell;

	if (rel->reloptkind != RELOPT_BASEREL || !can_scan_twice(root))
		return;

	/* The table's paths are made already, and this kind cannot give a TID. */
	foreach (cell, list_concat_copy(rel->pathlist, rel->partial_pathlist))
		if (((Path *) lfirst(cell))->pathtype == T_IndexOnlyScan)
			return;
	scan->joins_have_tid = true;
	columns = lappend(pull_var_clause((Node *) scan->distance.vector, 0), tid_of(scan));
	add_vars_to_targetlist(root, columns, bms_make_singleton(0)
#if PG_VERSION_NUM < 160000
											  ,
						   false
#endif
	);
}

/* The cheapest way to make a join that does not run our ordered scan, or NULL. */
static Path *
copy_best_join(const RelOptInfo *join)
{
	ListCell *cell;

	foreach (cell, join->pathlist)
	{
		const Path *path = lfirst(cell);

		if (path->param_info == NULL && isfinite(ri_path_time(path)))
			return ri_fallback_copy(path);
	}
	return NULL;
}

/*
 * This is called for each way to make the last join, and the last call counts.  The
 * genetic optimizer makes its trial joins in memory that does not last.
 */
void
ri_fallback_note_join(PlannerInfo *root, RelOptInfo *join)
{
	if (GetMemoryChunkContext(join) != root->planner_cxt)
		return;
	for (int relid = -1; (relid = bms_next_member(root->all_baserels, relid)) >= 0;)
	{
		ListCell *cell;

		foreach (cell, find_base_rel(root, relid)->pathlist)
		{
			RiScanPath *scan = ri_ordered_scan_of(lfirst(cell));

			if (scan != NULL)
				scan->best_join = copy_best_join(join);
		}
	}
}
