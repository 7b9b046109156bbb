/*
 * Sorting some of a scan's rows by the query's own keys.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/tuplesort.h"

#include "executor/node.h"

/* What is sorted is the keys and then the TID, which is the last key too. */
struct RiRowSorter
{
	int count;
	AttrNumber *columns;
	Oid *operators;
	Oid *collations;
	bool *nulls_first;
	TupleDesc descriptor;
	ProjectionInfo *projection;
	TupleTableSlot *sorted;
};

static RiRowSorter *
create_sorter(RiScanNode *node)
{
	PlanState *state = &node->css.ss.ps;
	const CustomScan *plan = ri_node_plan(node);
	List *keys =
		lappend(list_copy((List *) ri_node_expr(node, RI_EXPR_SORT_KEYS)),
				makeVar((int) plan->scan.scanrelid, SelfItemPointerAttributeNumber,
						TIDOID, -1, InvalidOid, 0));
	RiRowSorter *sorter = palloc(sizeof(RiRowSorter));
	int count = sorter->count = list_length(keys);
	List *targets = NIL;

	sorter->columns = palloc(count * sizeof(AttrNumber));
	sorter->operators = palloc(count * sizeof(Oid));
	sorter->collations = palloc0(count * sizeof(Oid));
	sorter->nulls_first = palloc0(count * sizeof(bool));
	for (int i = 0; i < count; i++)
	{
		sorter->columns[i] = (AttrNumber) (i + 1);
		targets = lappend(targets, makeTargetEntry(list_nth(keys, i),
												   sorter->columns[i], NULL, false));
	}
	for (int i = 0; i < count - 1; i++)
	{
		sorter->operators[i] =
			list_nth_oid(list_nth(plan->custom_private, RI_PRIVATE_SORT_OPERATORS), i);
		sorter->collations[i] =
			list_nth_oid(list_nth(plan->custom_private, RI_PRIVATE_SORT_COLLATIONS), i);
		sorter->nulls_first[i] = list_nth_int(
			list_nth(plan->custom_private, RI_PRIVATE_SORT_NULLS_FIRST), i);
	}
	sorter->operators[count - 1] = TIDLessOperator;

	sorter->descriptor = ExecTypeFromTL(targets);
	sorter->projection = ExecBuildProjectionInfo(
		targets, state->ps_ExprContext,
		ExecInitExtraTupleSlot(state->state, sorter->descriptor, &TTSOpsVirtual), state,
		RelationGetDescr(node->css.ss.ss_currentRelation));
	sorter->sorted =
		ExecInitExtraTupleSlot(state->state, sorter->descriptor, &TTSOpsMinimalTuple);
	return sorter;
}

void
ri_sort_rows(RiScanNode *node, ItemPointerData *tids, Size count)
{
	MemoryContext caller;
	const RiRowSorter *sorter;
	Tuplesortstate *sort;
	bool isnull;

	caller = MemoryContextSwitchTo(node->css.ss.ps.state->es_query_cxt);
	if (node->sorter == NULL)
		node->sorter = create_sorter(node);
	sorter = node->sorter;
	sort = tuplesort_begin_heap(sorter->descriptor, sorter->count, sorter->columns,
								sorter->operators, sorter->collations,
								sorter->nulls_first, work_mem, NULL, TUPLESORT_NONE);
	for (Size i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		ri_table_fetch(node, &tids[i]);
		tuplesort_puttupleslot(sort, ExecProject(sorter->projection));
	}
	tuplesort_performsort(sort);
	while (tuplesort_gettupleslot(sort, true, false, sorter->sorted, NULL))
	{
		CHECK_FOR_INTERRUPTS();
		*tids++ = *(ItemPointer) DatumGetPointer(
			slot_getattr(sorter->sorted, sorter->count, &isnull));
	}
	tuplesort_end(sort);
	MemoryContextSwitchTo(caller);
}
