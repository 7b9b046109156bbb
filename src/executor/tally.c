/*
 * The tally node.  It sits above the nested loops that a scan drives, passes their rows
 * on, and so tells the scan which of its own rows found a match.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "executor/node.h"

typedef struct TallyNode
{
	CustomScanState css;
	PlanState *join;
	RiScanNode *scan;
} TallyNode;

static void
begin_tally(CustomScanState *state, EState *estate, int eflags)
{
	TallyNode *node = (TallyNode *) state;
	PlanState *leaf;

	node->join = ExecInitNode(
		linitial(((CustomScan *) state->ss.ps.plan)->custom_plans), estate, eflags);
	state->custom_ps = list_make1(node->join);
	for (leaf = node->join; outerPlanState(leaf) != NULL;)
		leaf = outerPlanState(leaf);
	node->scan = ri_node_of(leaf);
	if (node->scan == NULL)
		elog(ERROR, "a resinfer tally has no resinfer scan below it");
	node->scan->has_tally = true;
}

/* A join's slot is virtual, as the projection was compiled to expect. */
static TupleTableSlot *
execute_tally(CustomScanState *state)
{
	TallyNode *node = (TallyNode *) state;
	ProjectionInfo *projection = state->ss.ps.ps_ProjInfo;
	TupleTableSlot *slot = ExecProcNode(node->join);

	if (TupIsNull(slot))
		return NULL;
	node->scan->unmatched = false;
	if (projection == NULL)
		return slot;
	ResetExprContext(projection->pi_exprContext);
	projection->pi_exprContext->ecxt_scantuple = slot;
	return ExecProject(projection);
}

static void
rescan_tally(CustomScanState *state)
{
	PlanState *join = ((TallyNode *) state)->join;

	if (state->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(join, state->ss.ps.chgParam);
	if (join->chgParam == NULL)
		ExecReScan(join);
}

static void
end_tally(CustomScanState *state)
{
	ExecEndNode(((TallyNode *) state)->join);
}

static const CustomExecMethods exec_methods = {.CustomName = "resinfer tally",
											   .BeginCustomScan = begin_tally,
											   .ExecCustomScan = execute_tally,
											   .ReScanCustomScan = rescan_tally,
											   .EndCustomScan = end_tally};

static Node *
create_state(CustomScan *plan)
{
	TallyNode *node = (TallyNode *) newNode(sizeof(TallyNode), T_CustomScanState);

	node->css.methods = &exec_methods;
	return (Node *) node;
}

const CustomScanMethods ri_tally_methods = {.CustomName = "resinfer tally",
											.CreateCustomScanState = create_state};
