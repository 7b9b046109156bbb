/*
 * The page node: it ends its input at the LIMIT, and sorts the rows after the OFFSET. A
 * scan does that for itself; this node does it for a join or a merge, where the Limit
 * is not next above.
 */
#include "postgres.h"

#include <math.h>

#include "executor/executor.h"

#include "executor/evaluate.h"
#include "executor/wrapper.h"

typedef struct PageNode
{
	CustomScanState css;
	ExprState *count;
	ExprState *offset;
	bool started;
	double to_pass; /* rows before the OFFSET that are still to come */
	double to_sort;
	Tuplesortstate *sort; /* NULL until those have passed */
	TupleTableSlot *sorted;
} PageNode;

static void
begin_page(CustomScanState *state, EState *estate, int eflags)
{
	PageNode *node = (PageNode *) state;

	ri_wrapper_begin(state, eflags);
	node->sorted = ExecInitExtraTupleSlot(
		estate, state->ss.ss_ScanTupleSlot->tts_tupleDescriptor, &TTSOpsMinimalTuple);
}

static void
sort_page(PageNode *node)
{
	const Sort *keys = linitial(((CustomScan *) node->css.ss.ps.plan)->custom_private);

	node->sort = ri_wrapper_begin_sort(keys, node->sorted);
	for (; node->to_sort > 0; node->to_sort--)
	{
		TupleTableSlot *slot = ExecProcNode(ri_wrapper_child(&node->css));

		if (TupIsNull(slot))
			break;
		tuplesort_puttupleslot(node->sort, slot);
	}
	tuplesort_performsort(node->sort);
}

static TupleTableSlot *
execute_page(CustomScanState *state)
{
	PageNode *node = (PageNode *) state;
	TupleTableSlot *slot = node->sorted;

	if (!node->started)
	{
		List *exprs = lsecond(((CustomScan *) state->ss.ps.plan)->custom_private);

		node->to_pass =
			ri_evaluate_count(&state->ss.ps, lsecond(exprs), &node->offset, 0);
		node->to_sort =
			ri_evaluate_count(&state->ss.ps, linitial(exprs), &node->count, INFINITY);
		node->started = true;
	}
	if (node->to_pass > 0)
	{
		node->to_pass--;
		slot = ExecProcNode(ri_wrapper_child(state));
	}
	else
	{
		if (node->sort == NULL)
			sort_page(node);
		tuplesort_gettupleslot(node->sort, true, false, slot, NULL);
	}
	if (TupIsNull(slot))
		return NULL;
	return ri_wrapper_project(state, ExecCopySlot(state->ss.ss_ScanTupleSlot, slot));
}

static void
forget_page(PageNode *node)
{
	ri_wrapper_end_sort(&node->sort, node->sorted);
	node->started = false;
}

static void
rescan_page(CustomScanState *state)
{
	forget_page((PageNode *) state);
	ri_wrapper_rescan(state);
}

static void
end_page(CustomScanState *state)
{
	forget_page((PageNode *) state);
	ri_wrapper_end(state);
}

static const CustomExecMethods exec_methods = {.CustomName = "resinfer page",
											   .BeginCustomScan = begin_page,
											   .ExecCustomScan = execute_page,
											   .ReScanCustomScan = rescan_page,
											   .EndCustomScan = end_page};

static Node *
create_state(CustomScan *plan)
{
	return ri_wrapper_create(sizeof(PageNode), &exec_methods);
}

const CustomScanMethods ri_page_methods = {.CustomName = "resinfer page",
										   .CreateCustomScanState = create_state};
