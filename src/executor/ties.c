/*
 * The ties node: it sorts each run of rows whose leading keys are equal by the other
 * keys.
 *
 * It takes the place of an Incremental Sort, which sorts several runs at once, and
 * fewer at the end of a LIMIT.  Late rows would then move by the LIMIT, and pages
 * disagree.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "utils/sortsupport.h"

#include "executor/wrapper.h"

typedef struct TiesNode
{
	CustomScanState css;
	const IncrementalSort *keys;
	SortSupport leading;
	Tuplesortstate *sort; /* of the current run; NULL before the first */
	TupleTableSlot *sorted;
	TupleTableSlot *ahead; /* the next run's first row; empty at the end */
} TiesNode;

static void
begin_ties(CustomScanState *state, EState *estate, int eflags)
{
	TiesNode *node = (TiesNode *) state;
	TupleDesc columns = state->ss.ss_ScanTupleSlot->tts_tupleDescriptor;

	ri_wrapper_begin(state, eflags);
	node->keys = linitial(((CustomScan *) state->ss.ps.plan)->custom_private);
	node->sorted = ExecInitExtraTupleSlot(estate, columns, &TTSOpsMinimalTuple);
	node->ahead = ExecInitExtraTupleSlot(estate, columns, &TTSOpsMinimalTuple);
	node->leading = palloc0(node->keys->nPresortedCols * sizeof(SortSupportData));
	for (int i = 0; i < node->keys->nPresortedCols; i++)
	{
		SortSupport key = &node->leading[i];

		key->ssup_cxt = CurrentMemoryContext;
		key->ssup_collation = node->keys->sort.collations[i];
		key->ssup_attno = node->keys->sort.sortColIdx[i];
		PrepareSortSupportFromOrderingOp(node->keys->sort.sortOperators[i], key);
	}
}

static bool
is_of_run(TiesNode *node, TupleTableSlot *row)
{
	for (int i = 0; i < node->keys->nPresortedCols; i++)
	{
		SortSupport key = &node->leading[i];
		bool isnull[2];
		Datum first = slot_getattr(node->ahead, key->ssup_attno, &isnull[0]);
		Datum other = slot_getattr(row, key->ssup_attno, &isnull[1]);

		if (ApplySortComparator(first, isnull[0], other, isnull[1], key) != 0)
			return false;
	}
	return true;
}

static void
look_ahead(TiesNode *node, TupleTableSlot *row)
{
	if (TupIsNull(row))
		ExecClearTuple(node->ahead);
	else
		ExecCopySlot(node->ahead, row);
}

static void
sort_run(TiesNode *node)
{
	TupleTableSlot *row = node->ahead;

	ExecClearTuple(node->sorted);
	tuplesort_reset(node->sort);
	do
	{
		tuplesort_puttupleslot(node->sort, row);
		row = ExecProcNode(ri_wrapper_child(&node->css));
	} while (!TupIsNull(row) && is_of_run(node, row));
	look_ahead(node, row);
	tuplesort_performsort(node->sort);
}

static TupleTableSlot *
execute_ties(CustomScanState *state)
{
	TiesNode *node = (TiesNode *) state;

	if (node->sort == NULL)
	{
		node->sort = ri_wrapper_begin_sort(&node->keys->sort, node->sorted);
		tuplesort_performsort(node->sort);
		look_ahead(node, ExecProcNode(ri_wrapper_child(state)));
	}
	while (!tuplesort_gettupleslot(node->sort, true, false, node->sorted, NULL))
	{
		if (TupIsNull(node->ahead))
			return NULL;
		sort_run(node);
	}
	return ri_wrapper_project(state,
							  ExecCopySlot(state->ss.ss_ScanTupleSlot, node->sorted));
}

static void
forget_ties(TiesNode *node)
{
	ri_wrapper_end_sort(&node->sort, node->sorted);
}

static void
rescan_ties(CustomScanState *state)
{
	forget_ties((TiesNode *) state);
	ri_wrapper_rescan(state);
}

static void
end_ties(CustomScanState *state)
{
	forget_ties((TiesNode *) state);
	ri_wrapper_end(state);
}

static const CustomExecMethods exec_methods = {.CustomName = "resinfer ties",
											   .BeginCustomScan = begin_ties,
											   .ExecCustomScan = execute_ties,
											   .ReScanCustomScan = rescan_ties,
											   .EndCustomScan = end_ties};

static Node *
create_state(CustomScan *plan)
{
	return ri_wrapper_create(sizeof(TiesNode), &exec_methods);
}

const CustomScanMethods ri_ties_methods = {.CustomName = "resinfer ties",
										   .CreateCustomScanState = create_state};
