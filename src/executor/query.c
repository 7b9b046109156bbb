/*
 * Evaluating a search's inputs, which may be parameters: its vector, threshold, mask
 * and LIMIT.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "executor/evaluate.h"
#include "executor/node.h"
#include "filter/digest.h"

/* Far more than the relative rounding of the few operations in a similarity. */
#define RADIUS_SLACK 1e-12

/* The same SQL text written twice can be two parameters, so only values can tell. */
static bool
threshold_has_same_query(RiScanNode *node)
{
	bool isnull;
	Datum query;

	if (ri_node_expr(node, RI_EXPR_THRESHOLD_QUERY) == NULL)
		return true;
	query = ri_node_evaluate(node, RI_EXPR_THRESHOLD_QUERY, &isnull);
	return !isnull && datum_image_eq(query, node->query, false, -1);
}

/* The radius only has to hold every row that passes: the filter has the last word. */
static void
apply_threshold(RiScanNode *node, RiQuery *query)
{
	Node *expr = (Node *) ri_node_expr(node, RI_EXPR_THRESHOLD_BOUND);
	RiLinear linear = node->spec.threshold;
	bool isnull;
	Datum datum;
	double bound;

	if (expr == NULL || query->isnull || !threshold_has_same_query(node))
		return;
	datum = ri_node_evaluate(node, RI_EXPR_THRESHOLD_BOUND, &isnull);
	if (isnull)
	{
		query->radius = -INFINITY;
		query->no_nans = true;
		return;
	}
	bound = exprType(expr) == FLOAT4OID ? DatumGetFloat4(datum) : DatumGetFloat8(datum);
	if (isnan(bound))
		return;

	/* NaN is greater than any number, so it passes a least similarity. */
	query->no_nans = linear.scale > 0;
	query->radius = (bound - linear.shift) / linear.scale;
	if (isfinite(query->radius))
		query->radius +=
			RADIUS_SLACK * (fabs(bound) + fabs(linear.shift)) / fabs(linear.scale);
}

static void
apply_conditions(RiScanNode *node, RiMask *mask)
{
	PlanState *state = &node->css.ss.ps;
	List *clauses = (List *) ri_node_expr(node, RI_EXPR_CONDITIONS);
	List *details = list_nth(ri_node_plan(node)->custom_private, RI_PRIVATE_CONDITIONS);

	if (clauses != NIL && node->operands == NULL)
		node->operands = MemoryContextAllocZero(
			state->state->es_query_cxt, list_length(clauses) * sizeof(ExprState *));
	for (int i = 0; i < list_length(clauses); i++)
	{
		const Expr *clause = list_nth(clauses, i);
		const List *detail = list_nth(details, i);
		Expr *operand = ri_operand_of(clause);
		RiCondition condition = {.column = linitial_int(detail),
								 .strategy = lsecond_int(detail),
								 .operand_type = (Oid) lthird_int(detail),
								 .is_array = IsA(clause, ScalarArrayOpExpr)};

		if (operand != NULL)
			condition.operand =
				ri_evaluate(state, operand, &node->operands[i], &condition.isnull);
		ri_mask_require(mask, node->index, &condition);
	}
}

void
ri_query_bounds(RiScanNode *node, double *skipped, double *end)
{
	PlanState *state = &node->css.ss.ps;

	*skipped = ri_evaluate_count(state, ri_node_expr(node, RI_EXPR_OFFSET),
								 &node->exprs[RI_EXPR_OFFSET], 0);
	*end = *skipped + ri_evaluate_count(state, ri_node_expr(node, RI_EXPR_COUNT),
										&node->exprs[RI_EXPR_COUNT], INFINITY);
}

RiQuery
ri_query_evaluate(RiScanNode *node)
{
	const RiScanSpec *spec = &node->spec;
	RiQuery query = {.radius = INFINITY,
					 .exact = spec->exact,
					 .unordered = !spec->ordered,
					 .wants_distances = node->selects_distance,
					 .nulls_first = spec->nulls_first,
					 .nans_first = spec->nans_first,
					 .no_nulls = spec->no_nulls};
	Datum vector = ri_node_evaluate(node, RI_EXPR_QUERY, &query.isnull);

	if (!query.isnull)
		query.vector = PointerGetDatum(PG_DETOAST_DATUM_COPY(vector));
	node->query = query.vector;
	node->null_query = query.isnull;

	/* A null query makes all distances null; only a threshold on it rejects them. */
	if (query.isnull && (ri_node_expr(node, RI_EXPR_THRESHOLD_BOUND) == NULL ||
						 ri_node_expr(node, RI_EXPR_THRESHOLD_QUERY) != NULL))
		query.no_nulls = false;
	apply_threshold(node, &query);
	apply_conditions(node, &query.mask);
	return query;
}
