/*
 * What the tally, ties and page nodes share: each passes on the rows of one child.
 */
#ifndef RI_WRAPPER_H
#define RI_WRAPPER_H

#include "nodes/execnodes.h"
#include "utils/tuplesort.h"

#include "executor/plan.h"

extern Node *ri_wrapper_create(Size size, const CustomExecMethods *methods);
extern void ri_wrapper_begin(CustomScanState *state, int eflags);

/* Makes the node's output from a row of its child's, in a virtual slot. */
extern TupleTableSlot *ri_wrapper_project(CustomScanState *state, TupleTableSlot *slot);

/* A sort whose rows are read into the slot `sorted`.  The second also takes NULL. */
extern Tuplesortstate *ri_wrapper_begin_sort(const Sort *keys,
											 const TupleTableSlot *sorted);
extern void ri_wrapper_end_sort(Tuplesortstate **sort, TupleTableSlot *sorted);

extern void ri_wrapper_rescan(CustomScanState *state);
extern void ri_wrapper_end(CustomScanState *state);

static inline PlanState *
ri_wrapper_child(const CustomScanState *state)
{
	return linitial(state->custom_ps);
}

#endif
