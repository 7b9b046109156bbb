/*
 * The tally node.  It sits above the nested loops that a scan drives, passes their rows
 * on, and so tells the scan which of its own rows found a match.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "executor/node.h"
#include "executor/wrapper.h"

typedef struct TallyNode
{
	CustomScanState css;
	RiScanNode *scan;
} TallyNode;

static void
begin_tally(CustomScanState *state, EState *estate, int eflags)
{
	TallyNode *node = (TallyNode *) state;
	PlanState *leaf;

	ri_wrapper_begin(state, eflags);
	for (leaf = ri_wrapper_child(state); outerPlanState(leaf) != NULL;)
		leaf = outerPlanState(leaf);
	node->scan = ri_node_of(leaf);
	if (node->scan == NULL)
		elog(ERROR, "a resinfer tally has no resinfer scan below it");
	node->scan->has_tally = true;
}

/* A join's slot is always virtual. */
static TupleTableSlot *
execute_tally(CustomScanState *state)
{
	TupleTableSlot *slot = ExecProcNode(ri_wrapper_child(state));

	if (TupIsNull(slot))
		return NULL;
	((TallyNode *) state)->scan->unmatched = false;
	return ri_wrapper_project(state, slot);
}

static const CustomExecMethods exec_methods = {.CustomName = "resinfer tally",
											   .BeginCustomScan = begin_tally,
											   .ExecCustomScan = execute_tally,
											   .ReScanCustomScan = ri_wrapper_rescan,
											   .EndCustomScan = ri_wrapper_end};

static Node *
create_state(CustomScan *plan)
{
	return ri_wrapper_create(sizeof(TallyNode), &exec_methods);
}

const CustomScanMethods ri_tally_methods = {.CustomName = "resinfer tally",
											.CreateCustomScanState = create_state};
