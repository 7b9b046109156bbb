/*
 * Recognising the conditions that an index's declared columns can mask.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "filter/digest.h"
#include "planner/paths.h"

/* In this file a `key` is a column of the index, in which the vector is number 0. */

/* All deterministic collations agree on equality, and text is masked by no more. */
static bool
collation_fits(const IndexOptInfo *index, int key, Oid collation)
{
	Oid own = index->indexcollations[key];

	return !OidIsValid(own) || own == collation ||
		   (OidIsValid(collation) && get_collation_isdeterministic(own) &&
			get_collation_isdeterministic(collation));
}

/* Whether "column operator operand" can be masked. */
static bool
match_comparison(IndexOptInfo *index, int key, Oid opno, Oid collation, List *args,
				 RiColumnMatch *match)
{
	Oid column_type;

	if (!match_index_to_operand(linitial(args), key, index) ||
		!op_in_opfamily(opno, index->opfamily[key]) || !ri_is_fixed(lsecond(args)))
		return false;
	get_op_opfamily_properties(opno, index->opfamily[key], false, &match->strategy,
							   &column_type, &match->operand_type);
	return column_type == index->opcintype[key] &&
		   collation_fits(index, key, collation);
}

static Expr *
match_operator(IndexOptInfo *index, int key, OpExpr *call, RiColumnMatch *match)
{
	if (list_length(call->args) != 2)
		return NULL;
	if (match_index_to_operand(lsecond(call->args), key, index))
		call = (OpExpr *) make_opclause(get_commutator(call->opno), BOOLOID, false,
										lsecond(call->args), linitial(call->args),
										InvalidOid, call->inputcollid);
	return match_comparison(index, key, call->opno, call->inputcollid, call->args,
							match)
			   ? (Expr *) call
			   : NULL;
}

/* The planner has reduced "column = true" to "column", and so on.  This undoes that. */
static Expr *
match_boolean(IndexOptInfo *index, int key, Expr *clause, RiColumnMatch *match)
{
	bool value = true;

	if (is_notclause(clause))
	{
		clause = get_notclausearg(clause);
		value = false;
	}
	else if (IsA(clause, BooleanTest))
	{
		const BooleanTest *test = (BooleanTest *) clause;

		if (test->booltesttype != IS_TRUE && test->booltesttype != IS_FALSE)
			return NULL;
		clause = test->arg;
		value = test->booltesttype == IS_TRUE;
	}
	clause =
		make_opclause(BooleanEqualOperator, BOOLOID, false, clause,
					  (Expr *) makeBoolConst(value, false), InvalidOid, InvalidOid);
	return match_operator(index, key, (OpExpr *) clause, match);
}

/* Returns the clause in the form that RI_EXPR_CONDITIONS has, or NULL. */
static Expr *
match_clause(IndexOptInfo *index, int key, Expr *clause, RiColumnMatch *match)
{
	Expr *comparison;

	if (index->opcintype[key] == BOOLOID &&
		(comparison = match_boolean(index, key, clause, match)) != NULL)
		return comparison;
	if (IsA(clause, OpExpr))
		return match_operator(index, key, (OpExpr *) clause, match);
	if (IsA(clause, ScalarArrayOpExpr))
	{
		const ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause;

		if (any->useOr &&
			match_comparison(index, key, any->opno, any->inputcollid, any->args, match))
			return clause;
	}
	else if (IsA(clause, NullTest))
	{
		const NullTest *test = (NullTest *) clause;

		match->strategy = test->nulltesttype == IS_NULL ? RI_STRATEGY_IS_NULL
														: RI_STRATEGY_IS_NOT_NULL;
		if (!test->argisrow && match_index_to_operand((Node *) test->arg, key, index))
			return clause;
	}
	return NULL;
}

/* Under row-level security, a mask sees hidden rows, as an index's conditions do. */
List *
ri_match_columns(IndexOptInfo *index)
{
	List *matches = NIL;
	ListCell *cell;

	for (int key = 1; key < index->nkeycolumns; key++)
	{
		foreach (cell, index->indrestrictinfo)
		{
			RestrictInfo *condition = lfirst(cell);
			RiColumnMatch match = {.condition = condition, .column = key - 1};

			if (condition->pseudoconstant ||
				!restriction_is_securely_promotable(condition, index->rel))
				continue;
			match.clause = match_clause(index, key, condition->clause, &match);
			if (match.clause != NULL)
				matches = lappend(matches,
								  memcpy(palloc(sizeof(match)), &match, sizeof(match)));
		}
	}
	return matches;
}

List *
ri_matched_conditions(List *matches)
{
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, matches)
		conditions = list_append_unique_ptr(
			conditions, ((RiColumnMatch *) lfirst(cell))->condition);
	return conditions;
}

const RiColumnMatch *
ri_first_column_equality(List *matches)
{
	ListCell *cell;

	foreach (cell, matches)
	{
		const RiColumnMatch *match = lfirst(cell);

		if (match->column == 0 && match->strategy == BTEqualStrategyNumber)
			return match;
	}
	return NULL;
}
