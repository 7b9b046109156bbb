/*
 * An executor hook that joins our scans to their filters.  It tells a scan of the rows
 * that are rejected, spares their recheck, and keeps the ctid of a rechecked row, which
 * some servers lose.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/plancat.h"

#include "am/am.h"

/* A filter that costs more operators than this is not worth evaluating twice. */
#define MOST_FILTER_OPERATORS 20

/* Stands in for a scan's ORDER BY expression. */
typedef struct Recheck
{
	ExprState state;
	IndexScanState *scan;
	ExprState *distance;
	ExprState *filter;
} Recheck;

/* Stands in for a scan's filter, which is the first to see each row. */
typedef struct Filter
{
	ExprState state;
	IndexScanState *scan;
	ExprState *condition; /* NULL passes every row */
} Filter;

static ExecutorStart_hook_type next_start_hook;
static bool tids_are_lost;

/*
 * A rechecked row comes back from the executor's queue by ExecForceStoreHeapTuple(),
 * which in older minor releases, such as 18.6, leaves the slot without its TID.  Then
 * ctid is wrong, and FOR UPDATE and WHERE CURRENT OF fail.
 */
static bool
server_loses_tids(void)
{
	TupleDesc columns = CreateTemplateTupleDesc(0);
	TupleTableSlot *slot = MakeSingleTupleTableSlot(columns, &TTSOpsBufferHeapTuple);
	HeapTuple tuple = heap_form_tuple(columns, NULL, NULL);
	bool lost;

	ItemPointerSet(&tuple->t_self, 0, FirstOffsetNumber);
	ExecForceStoreHeapTuple(tuple, slot, true);
	lost = !ItemPointerIsValid(&slot->tts_tid);
	ExecDropSingleTupleTableSlot(slot);
	FreeTupleDesc(columns);
	return lost;
}

static Datum
apply_filter(ExprState *state, ExprContext *context, bool *isnull)
{
	const Filter *filter = (Filter *) state;
	TupleTableSlot *slot = context->ecxt_scantuple;
	bool passes;

	if (tids_are_lost && TTS_IS_BUFFERTUPLE(slot) &&
		!ItemPointerIsValid(&slot->tts_tid))
		slot->tts_tid = ExecFetchSlotHeapTuple(slot, false, NULL)->t_self;
	passes = ExecQual(filter->condition, context);

	/* The recheck of a concurrently updated row starts no scan. */
	if (!passes && filter->scan->iss_ScanDesc != NULL)
		ri_scan_note_rejected(filter->scan->iss_ScanDesc);
	*isnull = false;
	return BoolGetDatum(passes);
}

static bool
add_call_cost(Oid function, void *cost)
{
	add_function_cost(NULL, function, NULL, cost);
	return false;
}

/* cost_qual_eval() would do, but in some minor releases it needs a planner's state. */
static bool
add_call_costs(Node *node, void *cost)
{
	return node != NULL && (check_functions_in_node(node, add_call_cost, cost) ||
							expression_tree_walker(node, add_call_costs, cost));
}

/* Whether the filter gives the same answer twice, cheaply and without the vector. */
static bool
filter_can_go_first(const IndexScan *plan)
{
	Node *filter = (Node *) plan->scan.plan.qual;
	Bitmapset *filter_columns = NULL;
	Bitmapset *key_columns = NULL;
	QualCost cost = {0};

	if (contain_subplans(filter) || contain_volatile_functions(filter))
		return false;
	pull_varattnos(filter, plan->scan.scanrelid, &filter_columns);
	pull_varattnos((Node *) plan->indexorderbyorig, plan->scan.scanrelid, &key_columns);
	add_call_costs(filter, &cost);
	return !bms_overlap(filter_columns, key_columns) &&
		   cost.per_tuple <= MOST_FILTER_OPERATORS * cpu_operator_cost;
}

static Datum
distance_always(ExprState *state, ExprContext *context, bool *isnull)
{
	return ExecEvalExpr(((Recheck *) state)->distance, context, isnull);
}

/*
 * The executor computes a flagged row's distance, often from TOAST, before it applies
 * the filter.  A row that it is going to discard may keep the index's bound instead.
 */
static Datum
distance_if_wanted(ExprState *state, ExprContext *context, bool *isnull)
{
	const Recheck *recheck = (Recheck *) state;
	IndexScanDesc scan = recheck->scan->iss_ScanDesc;

	if (ExecQual(recheck->filter, context))
		return distance_always(state, context, isnull);
	*isnull = scan->xs_orderbynulls[0];
	return scan->xs_orderbyvals[0];
}

/* Most scans flag no row, so the filter is examined only when one does. */
static Datum
first_distance(ExprState *state, ExprContext *context, bool *isnull)
{
	const Plan *plan = ((Recheck *) state)->scan->ss.ps.plan;

	state->evalfunc = filter_can_go_first((const IndexScan *) plan) ? distance_if_wanted
																	: distance_always;
	return ExecEvalExpr(state, context, isnull);
}

static void
adapt_scan(IndexScanState *scan)
{
	ExprState *filter = scan->ss.ps.qual;

	/* A subplan is met twice. */
	if (filter != NULL && filter->evalfunc == apply_filter)
		return;
	if (filter != NULL && list_length(scan->indexorderbyorig) == 1)
	{
		Recheck *recheck = palloc(sizeof(Recheck));

		*recheck = (Recheck){.state = {.type = T_ExprState, .evalfunc = first_distance},
							 .scan = scan,
							 .distance = linitial(scan->indexorderbyorig),
							 .filter = filter};
		scan->indexorderbyorig = list_make1(recheck);
	}
	if (filter != NULL || tids_are_lost)
	{
		Filter *stand_in = palloc(sizeof(Filter));

		*stand_in = (Filter){.state = {.type = T_ExprState,
									   .flags = EEO_FLAG_IS_QUAL,
									   .evalfunc = apply_filter},
							 .scan = scan,
							 .condition = filter};
		scan->ss.ps.qual = &stand_in->state;
	}
}

static bool
adapt_scans(PlanState *node, void *arg)
{
	if (node == NULL)
		return false;
	if (IsA(node, IndexScanState))
	{
		IndexScanState *scan = (IndexScanState *) node;
		Relation index = scan->iss_RelationDesc;

		if (index != NULL && index->rd_indam->amgettuple == ri_get_tuple)
			adapt_scan(scan);
	}
	return planstate_tree_walker(node, adapt_scans, arg);
}

static void
start_executor(QueryDesc *query, int flags)
{
	MemoryContext caller;
	ListCell *cell;

	if (next_start_hook != NULL)
		next_start_hook(query, flags);
	else
		standard_ExecutorStart(query, flags);

	caller = MemoryContextSwitchTo(query->estate->es_query_cxt);
	adapt_scans(query->planstate, NULL);

	/* A subplan may be missing from the tree until its expression is first needed. */
	foreach (cell, query->estate->es_subplanstates)
		adapt_scans(lfirst(cell), NULL);
	MemoryContextSwitchTo(caller);
}

void
ri_executor_init(void)
{
	tids_are_lost = server_loses_tids();
	next_start_hook = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
}
