/*
 * Using a distance that the search has measured in the node's output too, so that no
 * vector is read twice.  The output takes the distance from a parameter, which is set
 * for each row.  The plan keeps the expression, for EXPLAIN and for the nodes above.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"

#include "executor/node.h"

static bool
is_distance(const RiScanNode *node, const Node *expr)
{
	const Expr *vector = ri_node_expr(node, RI_EXPR_VECTOR);
	const Expr *query = ri_node_expr(node, RI_EXPR_QUERY);
	const List *args;

	if (!IsA(expr, OpExpr) ||
		((const OpExpr *) expr)->opfuncid != node->spec.distance_function)
		return false;
	args = ((const OpExpr *) expr)->args;
	return (equal(linitial(args), vector) && equal(lsecond(args), query)) ||
		   (equal(linitial(args), query) && equal(lsecond(args), vector));
}

static Node *
replace_distances(Node *expr, void *arg)
{
	RiScanNode *node = arg;
	Param *param;

	if (expr == NULL || !is_distance(node, expr))
		return expression_tree_mutator(expr, replace_distances, node);
	node->selects_distance = true;
	param = makeNode(Param);
	param->paramkind = PARAM_EXEC;
	param->paramid = node->spec.distance_param;
	param->paramtype = FLOAT8OID;
	param->paramtypmod = -1;
	param->location = -1;
	return (Node *) param;
}

List *
ri_distance_targets(RiScanNode *node)
{
	const PlanState *state = &node->css.ss.ps;
	Node *targets;

	/* A row that is checked again after a concurrent update comes from no search. */
	if (!node->spec.ordered || state->state->es_epq_active != NULL)
		return NIL;
	targets = replace_distances((Node *) state->plan->targetlist, node);
	return node->selects_distance ? (List *) targets : NIL;
}

void
ri_distance_set(RiScanNode *node, double measured)
{
	PlanState *state = &node->css.ss.ps;
	ParamExecData *param = &state->state->es_param_exec_vals[node->spec.distance_param];
	MemoryContext caller;

	param->isnull = false;
	if (isnan(measured))
		measured = ri_table_slot_distance(node, &param->isnull);
	caller = MemoryContextSwitchTo(state->ps_ExprContext->ecxt_per_tuple_memory);
	param->value = Float8GetDatum(measured);
	MemoryContextSwitchTo(caller);
}
