/*
 * Evaluating a plan node's expressions, each of which is compiled when first needed.
 */
#ifndef RI_EVALUATE_H
#define RI_EVALUATE_H

#include "nodes/execnodes.h"

/*
 * `compiled` starts as NULL, and is kept for the next call.  The result lasts until the
 * node's expression context is reset.
 */
extern Datum ri_evaluate(PlanState *state, Expr *expr, ExprState **compiled,
						 bool *isnull);

/* The same for a LIMIT or an OFFSET, which may be missing or null. */
extern double ri_evaluate_count(PlanState *state, Expr *expr, ExprState **compiled,
								double if_null);

#endif
