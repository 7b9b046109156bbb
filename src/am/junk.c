/*
 * A planner hook that spares our scans a distance that nothing reads.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "optimizer/tlist.h"

#include "am/am.h"

static create_upper_paths_hook_type next_paths_hook;

static bool
is_unread_distance(const TargetEntry *entry, Expr *expression, const IndexPath *scan)
{
	return entry->resjunk && entry->ressortgroupref != 0 && IsA(expression, OpExpr) &&
		   ((OpExpr *) expression)->opno ==
			   linitial_node(OpExpr, scan->indexorderbys)->opno &&
		   equal(expression, entry->expr) &&
		   !contain_volatile_functions((Node *) expression);
}

/* Other paths may share the projection, so this changes a copy. */
static Path *
without_distance(PlannerInfo *root, ProjectionPath *projection)
{
	const IndexPath *scan = (const IndexPath *) projection->subpath;
	ProjectionPath *copy;
	ListCell *entry;
	ListCell *expression;

	if (!IsA(scan, IndexPath) || scan->indexorderbys == NIL ||
		(void (*)(void)) scan->indexinfo->amcostestimate !=
			(void (*)(void)) ri_cost_estimate ||
		list_length(projection->path.pathtarget->exprs) !=
			list_length(root->processed_tlist))
		return &projection->path;

	copy = makeNode(ProjectionPath);
	*copy = *projection;
	copy->path.pathtarget = copy_pathtarget(projection->path.pathtarget);
	forboth (entry, root->processed_tlist, expression, copy->path.pathtarget->exprs)
	{
		if (is_unread_distance(lfirst(entry), lfirst(expression), scan))
			lfirst(expression) =
				makeNullConst(exprType(lfirst(expression)), -1, InvalidOid);
	}
	return &copy->path;
}

/*
 * For "SELECT id ... ORDER BY v <-> q" the planner leaves the distance in the scan's
 * output as a junk column, even when the index supplies the order and no node above
 * looks at it.  Computing it fetches each row's vector from TOAST, which takes longer
 * than the search.  In a finished path with only LIMIT and row locking above our scan,
 * that column becomes a null.  A recheck has its own copy of the expression, and an
 * outer query can neither name a junk column nor inherit an order by it.
 */
static void
finish_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
			 RelOptInfo *output, void *extra)
{
	ListCell *cell;

	if (next_paths_hook != NULL)
		next_paths_hook(root, stage, input, output, extra);

	/* WITH TIES compares the distances of successive rows. */
	if (stage != UPPERREL_FINAL || root->parse->limitOption == LIMIT_OPTION_WITH_TIES)
		return;
	foreach (cell, output->pathlist)
	{
		Path **path = (Path **) &lfirst(cell);

		if (IsA(*path, LimitPath))
			path = &((LimitPath *) *path)->subpath;
		if (IsA(*path, LockRowsPath))
			path = &((LockRowsPath *) *path)->subpath;
		if (IsA(*path, ProjectionPath))
			*path = without_distance(root, (ProjectionPath *) *path);
	}
}

void
ri_junk_init(void)
{
	next_paths_hook = create_upper_paths_hook;
	create_upper_paths_hook = finish_paths;
}
