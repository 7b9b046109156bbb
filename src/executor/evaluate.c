/*
 * Expressions that are compiled when first needed.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "executor/evaluate.h"

Datum
ri_evaluate(PlanState *state, Expr *expr, ExprState **compiled, bool *isnull)
{
	/* Compiling a constant would take a noticeable share of a short query. */
	if (IsA(expr, Const))
	{
		*isnull = ((Const *) expr)->constisnull;
		return ((Const *) expr)->constvalue;
	}
	if (*compiled == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(state->state->es_query_cxt);

		*compiled = ExecInitExpr(expr, state);
		MemoryContextSwitchTo(caller);
	}
	return ExecEvalExprSwitchContext(*compiled, state->ps_ExprContext, isnull);
}

double
ri_evaluate_count(PlanState *state, Expr *expr, ExprState **compiled, double if_null)
{
	bool isnull = true;
	Datum count = 0;

	if (expr != NULL)
		count = ri_evaluate(state, expr, compiled, &isnull);
	return isnull ? if_null : (double) DatumGetInt64(count);
}
