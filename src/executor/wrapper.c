/*
 * A custom scan's duties to its child, which the executor leaves to it.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "executor/wrapper.h"

Node *
ri_wrapper_create(Size size, const CustomExecMethods *methods)
{
	CustomScanState *state = (CustomScanState *) newNode(size, T_CustomScanState);

	state->methods = methods;
	return (Node *) state;
}

void
ri_wrapper_begin(CustomScanState *state, int eflags)
{
	Plan *child = linitial(((CustomScan *) state->ss.ps.plan)->custom_plans);

	state->custom_ps = list_make1(ExecInitNode(child, state->ss.ps.state, eflags));
}

TupleTableSlot *
ri_wrapper_project(CustomScanState *state, TupleTableSlot *slot)
{
	ProjectionInfo *projection = state->ss.ps.ps_ProjInfo;

	if (projection == NULL)
		return slot;
	ResetExprContext(projection->pi_exprContext);
	projection->pi_exprContext->ecxt_scantuple = slot;
	return ExecProject(projection);
}

Tuplesortstate *
ri_wrapper_begin_sort(const Sort *keys, const TupleTableSlot *sorted)
{
	return tuplesort_begin_heap(sorted->tts_tupleDescriptor, keys->numCols,
								keys->sortColIdx, keys->sortOperators, keys->collations,
								keys->nullsFirst, work_mem, NULL, TUPLESORT_NONE);
}

void
ri_wrapper_end_sort(Tuplesortstate **sort, TupleTableSlot *sorted)
{
	ExecClearTuple(sorted);
	if (*sort != NULL)
		tuplesort_end(*sort);
	*sort = NULL;
}

/* A child whose own parameters have changed starts again when it is next run. */
void
ri_wrapper_rescan(CustomScanState *state)
{
	PlanState *child = ri_wrapper_child(state);

	if (state->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(child, state->ss.ps.chgParam);
	if (child->chgParam == NULL)
		ExecReScan(child);
}

void
ri_wrapper_end(CustomScanState *state)
{
	ExecEndNode(ri_wrapper_child(state));
}
