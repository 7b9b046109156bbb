/*
 * Which queries may be given approximate results: those that read the first rows of an
 * order, and compute nothing from the rest.
 */
#include "postgres.h"

#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"

#include "planner/paths.h"

/* Whether the query has one result row for each row of its FROM and WHERE. */
static bool
keeps_rows(const Query *query)
{
	return query->commandType == CMD_SELECT && !query->hasAggs &&
		   query->groupClause == NIL && query->groupingSets == NIL &&
		   query->havingQual == NULL && query->distinctClause == NIL &&
		   query->setOperations == NULL && !query->hasTargetSRFs;
}

static bool
has_limit(const Query *query)
{
	Node *count = query->limitCount;

	return count != NULL && !(IsA(count, Const) && ((Const *) count)->constisnull);
}

/* The scan evaluates these beside the Limit node, and must get the same values. */
static bool
take_limit(const Query *query, RiDemand *demand)
{
	Node *both = (Node *) list_make2(query->limitCount, query->limitOffset);

	demand->count = query->limitCount;
	demand->offset = query->limitOffset;
	demand->with_ties = query->limitOption == LIMIT_OPTION_WITH_TIES;
	return !contain_volatile_functions(both) && !contain_subplans(both);
}

/* A rank depends only on the rows before it, so those after a LIMIT can be left out. */
static bool
only_ranks(PlannerInfo *root, RiDemand *demand)
{
	Query *query = root->parse;
	WindowClause *window = linitial(query->windowClause);
	SortGroupClause *order = linitial(query->sortClause);
	WindowFuncLists *calls;
	PathKey *key;
	ListCell *cell;

	if (list_length(query->windowClause) > 1 || window->partitionClause != NIL ||
		root->sort_pathkeys == NIL || root->query_pathkeys == NIL)
		return false;
	calls = find_window_functions((Node *) root->processed_tlist, window->winref);
	foreach (cell, calls->windowFuncs[window->winref])
	{
		Oid function = lfirst_node(WindowFunc, cell)->winfnoid;

		if (function != F_ROW_NUMBER && function != F_RANK_ &&
			function != F_DENSE_RANK_)
			return false;
	}

	key = linitial(root->sort_pathkeys);
	if (key == linitial(root->query_pathkeys))
		return true;
	demand->by_rank = true;
	return list_length(query->sortClause) == 1 && ri_is_ascending(key) &&
		   !demand->with_ties &&
		   IsA(get_sortgroupclause_expr(order, root->processed_tlist), WindowFunc);
}

/*
 * Whether the enclosing query only puts a LIMIT on this one, as on a view or an inlined
 * function.  Sublinks and WITH queries are planned before it has any relations.
 */
static bool
has_outer_limit(PlannerInfo *root)
{
	PlannerInfo *outer = root->parent_root;
	const Query *query = outer->parse;
	const RelOptInfo *rel;
	int relid;

	if (outer->simple_rel_array == NULL || !has_limit(query) || !keeps_rows(query) ||
		query->sortClause != NIL || query->hasWindowFuncs || query->rowMarks != NIL ||
		root->parse->limitOffset != NULL ||
		!bms_get_singleton_member(outer->all_baserels, &relid))
		return false;
	rel = outer->simple_rel_array[relid];
	return rel->rtekind == RTE_SUBQUERY && rel->baserestrictinfo == NIL &&
		   !outer->simple_rte_array[relid]->inh;
}

RiDemand
ri_demand_of(PlannerInfo *root)
{
	const Query *query = root->parse;
	RiDemand demand = {0};

	if (query->sortClause == NIL || !keeps_rows(query))
		return demand;
	if (has_limit(query))
		demand.approximate = take_limit(query, &demand);
	else if (root->parent_root == NULL)
		demand.approximate = root->tuple_fraction > 0 && !query->hasWindowFuncs;
	else if (query->rowMarks == NIL && has_outer_limit(root))
		demand.approximate = demand.outer_limit =
			take_limit(root->parent_root->parse, &demand);

	if (demand.approximate && query->hasWindowFuncs)
		demand.approximate = only_ranks(root, &demand);
	return demand;
}
