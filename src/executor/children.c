/*
 * The scan node's children: its fallback and its bitmap.  Most searches need neither,
 * so they are not set up with the rest of the plan.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "executor/node.h"

Oid
ri_index_of(const Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_IndexScan:
			return ((const IndexScan *) plan)->indexid;
		case T_IndexOnlyScan:
			return ((const IndexOnlyScan *) plan)->indexid;
		case T_BitmapIndexScan:
			return ((const BitmapIndexScan *) plan)->indexid;
		case T_CustomScan:
			return ((const CustomScan *) plan)->methods == &ri_scan_methods
					   ? ri_spec_of((const CustomScan *) plan).index
					   : InvalidOid;
		default:
			return InvalidOid;
	}
}

/* A child scans only plain tables, so it has no Append and no subquery. */
static void
hold_indexes(RiScanNode *node, const Plan *plan)
{
	EState *estate = node->css.ss.ps.state;
	List *children = NIL;
	ListCell *cell;
	Oid index;

	if (plan == NULL)
		return;
	check_stack_depth();
	index = ri_index_of(plan);
	if (OidIsValid(index))
	{
		Index relid = ((const Scan *) plan)->scanrelid;

		node->held_indexes =
			lappend(node->held_indexes,
					index_open(index, exec_rt_fetch(relid, estate)->rellockmode));
	}

	if (IsA(plan, BitmapAnd))
		children = ((const BitmapAnd *) plan)->bitmapplans;
	else if (IsA(plan, BitmapOr))
		children = ((const BitmapOr *) plan)->bitmapplans;
	else if (IsA(plan, CustomScan))
		children = ((const CustomScan *) plan)->custom_plans;
	foreach (cell, children)
		hold_indexes(node, lfirst(cell));
	hold_indexes(node, outerPlan(plan));
	hold_indexes(node, innerPlan(plan));
}

/*
 * Locks do not keep this session from dropping an index before a child is set up, but
 * an open reference does.  The children's tables are open in the rest of the plan.
 */
void
ri_children_begin(RiScanNode *node)
{
	List *plans = ri_node_plan(node)->custom_plans;
	bool only_explained = (node->eflags & EXEC_FLAG_EXPLAIN_ONLY) != 0;
	ListCell *cell;

	if (node->spec.has_fallback)
		node->fallback.plan = linitial(plans);
	if (node->spec.has_bitmap)
		node->bitmap.plan = llast(plans);

	/* EXPLAIN shows them even if they are unused. */
	if (only_explained || node->css.ss.ps.state->es_instrument)
	{
		ri_child_open(node, &node->fallback);
		ri_child_open(node, &node->bitmap);
	}
	if (only_explained)
		return;
	foreach (cell, plans)
		hold_indexes(node, lfirst(cell));
}

void
ri_child_open(RiScanNode *node, RiChild *child)
{
	if (child->plan == NULL || child->state != NULL)
		return;
	child->state = ExecInitNode(
		child->plan, node->css.ss.ps.state,
		node->eflags & ~(EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK));
	node->css.custom_ps = lappend(node->css.custom_ps, child->state);
}

static void
rescan_child(RiChild *child, Bitmapset *changed)
{
	if (child->reader != NULL)
		ri_btree_rescan(child->reader);
	if (child->state == NULL)
		return;

	/* If a parameter of its own has changed, it starts again when it is next run. */
	if (changed != NULL)
		UpdateChangedParamSet(child->state, changed);
	if (child->used && child->state->chgParam == NULL)
		ExecReScan(child->state);
	child->used = false;
}

void
ri_children_rescan(RiScanNode *node)
{
	rescan_child(&node->fallback, node->css.ss.ps.chgParam);
	rescan_child(&node->bitmap, node->css.ss.ps.chgParam);
}

static void
end_child(RiChild *child)
{
	if (child->reader != NULL)
		ri_btree_close(child->reader);
	ExecEndNode(child->state);
}

void
ri_children_end(RiScanNode *node)
{
	ListCell *cell;

	foreach (cell, node->held_indexes)
		index_close(lfirst(cell), NoLock);
	end_child(&node->fallback);
	end_child(&node->bitmap);
}
