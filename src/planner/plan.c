/*
 * Making plan nodes from our paths.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "planner/paths.h"

static Const *
spec_constant(const RiScanSpec *spec)
{
	bytea *bytes = palloc(VARHDRSZ + sizeof(RiScanSpec));

	SET_VARSIZE(bytes, VARHDRSZ + sizeof(RiScanSpec));
	memcpy(VARDATA(bytes), spec, sizeof(RiScanSpec));
	return makeConst(BYTEAOID, -1, InvalidOid, -1, PointerGetDatum(bytes), false,
					 false);
}

/* In the order of RiScanPrivate. */
static List *
private_list(const RiScanPath *scan)
{
	List *operators = NIL;
	List *collations = NIL;
	List *nulls_first = NIL;
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, scan->custom.path.pathkeys)
	{
		const PathKey *key = lfirst(cell);
		Oid type = list_nth_oid(scan->sort_types, foreach_current_index(cell));

		operators =
			lappend_oid(operators, get_opfamily_member(key->pk_opfamily, type, type,
													   ri_is_ascending(key)
														   ? BTLessStrategyNumber
														   : BTGreaterStrategyNumber));
		collations = lappend_oid(collations, key->pk_eclass->ec_collation);
		nulls_first = lappend_int(nulls_first, key->pk_nulls_first);
	}
	foreach (cell, scan->matches)
	{
		const RiColumnMatch *match = lfirst(cell);

		conditions = lappend(conditions, list_make3_int(match->column, match->strategy,
														(int) match->operand_type));
	}
	return list_make5(spec_constant(&scan->spec), operators, collations, nulls_first,
					  conditions);
}

/* In the order of RiScanExpr. */
static List *
expr_list(const RiScanPath *scan)
{
	List *exprs =
		list_make5(scan->distance.vector, scan->distance.query, scan->sort_keys,
				   scan->threshold_query, scan->threshold_bound);
	List *clauses = NIL;
	ListCell *cell;

	foreach (cell, scan->matches)
		clauses = lappend(clauses, ((RiColumnMatch *) lfirst(cell))->clause);
	return list_concat(exprs, list_make3(clauses, scan->count, scan->offset));
}

static Plan *
plan_scan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		  List *conditions, List *children)
{
	RiScanPath *scan = (RiScanPath *) path;
	CustomScan *plan = makeNode(CustomScan);
	List *needed = NIL;
	ListCell *cell;

	/* This keeps their order, and leaves out those that a partial index implies. */
	foreach (cell, conditions)
		if (list_member_ptr(scan->index->indrestrictinfo, lfirst(cell)))
			needed = lappend(needed, lfirst(cell));

	scan->spec.distance_function = scan->distance.function;
	if (scan->spec.ordered)
		scan->spec.distance_param = assign_special_exec_param(root);
	plan->scan.plan.targetlist = targets;
	plan->scan.plan.qual = extract_actual_clauses(needed, false);
	scan->spec.volatile_subquery =
		root->glob->subplans != NIL &&
		ri_has_volatile_subquery((Node *) plan->scan.plan.qual, root);
	plan->scan.scanrelid = rel->relid;
	plan->flags = path->flags;
	plan->custom_plans = children;

	/* Of a bitmap's plan, only the part below the scan of the table is wanted. */
	if (scan->spec.has_bitmap)
		llast(children) = outerPlan(llast_node(BitmapHeapScan, children));
	plan->custom_exprs = expr_list(scan);
	plan->custom_private = private_list(scan);
	plan->methods = &ri_scan_methods;
	return &plan->scan.plan;
}

const CustomPathMethods ri_scan_path_methods = {.CustomName = "resinfer",
												.PlanCustomPath = plan_scan};

static CustomScan *
wrap_plan(const CustomScanMethods *methods, List *targets, Plan *child)
{
	CustomScan *plan = makeNode(CustomScan);

	plan->scan.plan.targetlist = targets;
	plan->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	plan->custom_plans = list_make1(child);
	plan->custom_scan_tlist = copyObject(child->targetlist);
	plan->methods = methods;
	return plan;
}

static CustomPath *
wrap_path(const CustomPathMethods *methods, Path *child)
{
	CustomPath *path = makeNode(CustomPath);

	path->path = *child;
	path->path.type = T_CustomPath;
	path->path.pathtype = T_CustomScan;
	path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	path->custom_paths = list_make1(child);
	path->methods = methods;
	return path;
}

static Plan *
plan_tally(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		   List *conditions, List *children)
{
	return &wrap_plan(&ri_tally_methods, targets, linitial(children))->scan.plan;
}

Path *
ri_create_tally_path(Path *join)
{
	static const CustomPathMethods methods = {.CustomName = "resinfer tally",
											  .PlanCustomPath = plan_tally};

	return &wrap_path(&methods, join)->path;
}

/* The sort is kept only for its keys. */
static CustomScan *
replace_sort(const CustomScanMethods *methods, List *targets, Sort *sort)
{
	CustomScan *plan = wrap_plan(methods, targets, outerPlan(sort));

	outerPlan(sort) = NULL;
	sort->plan.targetlist = NIL;
	plan->custom_private = list_make1(sort);
	return plan;
}

static Plan *
plan_ties(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		  List *conditions, List *children)
{
	IncrementalSort *sort = linitial_node(IncrementalSort, children);

	return &replace_sort(&ri_ties_methods, targets, &sort->sort)->scan.plan;
}

Path *
ri_create_ties_path(Path *incremental_sort)
{
	static const CustomPathMethods methods = {.CustomName = "resinfer ties",
											  .PlanCustomPath = plan_ties};

	return &wrap_path(&methods, incremental_sort)->path;
}

static Plan *
plan_page(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		  List *conditions, List *children)
{
	CustomScan *plan =
		replace_sort(&ri_page_methods, targets, linitial_node(Sort, children));

	/*
	 * In custom_exprs the planner finds parameters and dependencies.  But it also turns
	 * what equals an input column into that column, so the node evaluates a copy.
	 */
	plan->custom_exprs = path->custom_private;
	plan->custom_private =
		lappend(plan->custom_private, copyObject(path->custom_private));
	fix_opfuncids(lsecond(plan->custom_private));
	return &plan->scan.plan;
}

Path *
ri_create_page_path(Path *sort, Node *count, Node *offset)
{
	static const CustomPathMethods methods = {.CustomName = "resinfer page",
											  .PlanCustomPath = plan_page};
	CustomPath *path = wrap_path(&methods, sort);

	path->custom_private = copyObject(list_make2(count, offset));
	return &path->path;
}
