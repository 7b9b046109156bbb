/*
 * Recognising an index's distance in the ways that queries spell it.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "planner/paths.h"

/* Beyond this, or below its inverse, a similarity may overflow or underflow. */
#define LARGEST_CONSTANT 1e30

/*
 * Two uses of a hashed subplan would share its state.  An InitPlan is only a parameter
 * here.
 */
bool
ri_is_fixed(Node *expr)
{
	return !contain_var_clause(expr) && !contain_volatile_functions(expr) &&
		   !contain_subplans(expr);
}

static bool
is_plain_number(Node *expr, double *value)
{
	if (!IsA(expr, Const) || ((Const *) expr)->constisnull)
		return false;
	*value = DatumGetFloat8(((Const *) expr)->constvalue);
	return fabs(*value) < LARGEST_CONSTANT;
}

/* Our operators are their own commutators, so the vector may be on either side. */
static bool
match_operator(IndexOptInfo *index, OpExpr *call, RiDistance *distance)
{
	for (int side = 0; side < 2; side++)
	{
		Node *vector = list_nth(call->args, side);
		Node *query = list_nth(call->args, 1 - side);

		if (match_index_to_operand(vector, 0, index) && ri_is_fixed(query) &&
			OidIsValid(get_op_opfamily_sortfamily(call->opno, index->opfamily[0])))
		{
			*distance =
				(RiDistance){call->opfuncid, (Expr *) vector, (Expr *) query, {1, 0}};
			return true;
		}
	}
	return false;
}

static bool
match_scaled(IndexOptInfo *index, Node *expr, double factor, RiDistance *distance)
{
	if (!ri_match_distance(index, (Expr *) expr, distance))
		return false;
	distance->linear.scale *= factor;
	distance->linear.shift *= factor;
	return fabs(distance->linear.scale) > 1 / LARGEST_CONSTANT &&
		   fabs(distance->linear.scale) < LARGEST_CONSTANT;
}

/* Addition is left out, since "distance + 0" is how users ask for a sort. */
bool
ri_match_distance(IndexOptInfo *index, Expr *expr, RiDistance *distance)
{
	OpExpr *call = (OpExpr *) expr;
	Node *left;
	Node *right;
	double number;

	if (!IsA(expr, OpExpr))
		return false;
	set_opfuncid(call);
	left = get_leftop(expr);
	right = get_rightop(expr);
	switch (call->opfuncid)
	{
		case F_FLOAT8UM:
			return match_scaled(index, left, -1, distance);
		case F_FLOAT8MUL:
			if (is_plain_number(left, &number))
				return match_scaled(index, right, number, distance);
			return is_plain_number(right, &number) &&
				   match_scaled(index, left, number, distance);
		case F_FLOAT8DIV:
			return is_plain_number(right, &number) && number != 0 &&
				   match_scaled(index, left, 1 / number, distance);
		case F_FLOAT8MI:
			/* Two subtractions could cancel, and round by more than is allowed for. */
			if (!is_plain_number(left, &number) ||
				!match_scaled(index, right, -1, distance) ||
				distance->linear.shift != 0)
				return false;
			distance->linear.shift = number;
			return true;
		default:
			return right != NULL && match_operator(index, call, distance);
	}
}

static bool
match_comparison(IndexOptInfo *index, OpExpr *call, RiDistance *distance, Expr **bound)
{
	for (int side = 0; side < 2; side++)
	{
		int strategy;
		bool less;

		*bound = list_nth(call->args, 1 - side);
		if (!ri_match_distance(index, list_nth(call->args, side), distance) ||
			!ri_is_fixed((Node *) *bound))
			continue;
		strategy = get_op_opfamily_strategy(
			call->opno,
			lookup_type_cache(FLOAT8OID, TYPECACHE_BTREE_OPFAMILY)->btree_opf);
		if (strategy == InvalidStrategy || strategy == BTEqualStrategyNumber)
			return false;
		less = (strategy < BTEqualStrategyNumber) == (side == 0);
		return less == (distance->linear.scale > 0);
	}
	return false;
}

/*
 * A distance is not leakproof.  Under row-level security, searching by it would show
 * how many hidden rows lie within a radius.
 */
bool
ri_match_threshold(IndexOptInfo *index, RiDistance *distance, Expr **bound)
{
	ListCell *cell;

	foreach (cell, index->rel->baserestrictinfo)
	{
		RestrictInfo *condition = lfirst(cell);
		OpExpr *call = (OpExpr *) condition->clause;

		if (IsA(call, OpExpr) && list_length(call->args) == 2 &&
			match_comparison(index, call, distance, bound) &&
			restriction_is_securely_promotable(condition, index->rel))
			return true;
	}
	return false;
}

bool
ri_match_not_null(IndexOptInfo *index)
{
	RiDistance unused;
	ListCell *cell;

	foreach (cell, index->rel->baserestrictinfo)
	{
		NullTest *test = (NullTest *) lfirst_node(RestrictInfo, cell)->clause;

		if (IsA(test, NullTest) && test->nulltesttype == IS_NOT_NULL &&
			(match_index_to_operand((Node *) test->arg, 0, index) ||
			 ri_match_distance(index, test->arg, &unused)))
			return true;
	}
	return false;
}
