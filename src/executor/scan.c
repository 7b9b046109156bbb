/*
 * The scan node's life: starting, giving rows, starting again, and ending.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/pg_proc.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "autotrain/autotrain.h"
#include "executor/evaluate.h"
#include "executor/node.h"

RiScanSpec
ri_spec_of(const CustomScan *plan)
{
	const Const *bytes = list_nth_node(Const, plan->custom_private, RI_PRIVATE_SPEC);
	RiScanSpec spec;

	memcpy(&spec, VARDATA(DatumGetPointer(bytes->constvalue)), sizeof(RiScanSpec));
	return spec;
}

Datum
ri_node_evaluate(RiScanNode *node, RiScanExpr place, bool *isnull)
{
	return ri_evaluate(&node->css.ss.ps, ri_node_expr(node, place), &node->exprs[place],
					   isnull);
}

/*
 * The executor has compiled the plan's expressions, perhaps for a virtual scan slot.
 * They are compiled again if the table needs another kind, or the target list differs.
 */
static void
compile_expressions(RiScanNode *node)
{
	ScanState *scan = &node->css.ss;
	Relation table = scan->ss_currentRelation;
	List *targets = ri_distance_targets(node);

	if (scan->ss_ScanTupleSlot->tts_ops != table_slot_callbacks(table))
	{
		ExecInitScanTupleSlot(scan->ps.state, scan, RelationGetDescr(table),
							  table_slot_callbacks(table));
		ExecInitResultTupleSlotTL(&scan->ps, &TTSOpsVirtual);
	}
	else if (targets == NIL)
		return;
	scan->ps.subPlan = NIL;
	if (targets == NIL)
		ExecAssignScanProjectionInfo(scan);
	else
		scan->ps.ps_ProjInfo = ExecBuildProjectionInfo(
			targets, scan->ps.ps_ExprContext, scan->ps.ps_ResultTupleSlot, &scan->ps,
			RelationGetDescr(table));
	scan->ps.qual = ExecInitQual(scan->ps.plan->qual, &scan->ps);
}

static void
look_up_distance(RiScanNode *node)
{
	Oid function = node->spec.distance_function;
#if PG_VERSION_NUM >= 160000
	AclResult result =
		object_aclcheck(ProcedureRelationId, function, GetUserId(), ACL_EXECUTE);
#else
	AclResult result = pg_proc_aclcheck(function, GetUserId(), ACL_EXECUTE);
#endif

	if (result != ACLCHECK_OK)
		aclcheck_error(result, OBJECT_FUNCTION, get_func_name(function));
	fmgr_info(function, &node->distance);
}

static void
begin_scan(CustomScanState *state, EState *estate, int eflags)
{
	RiScanNode *node = (RiScanNode *) state;
	PlanState *plan_state = &state->ss.ps;
	CustomScan *plan = ri_node_plan(node);

	node->eflags = eflags;
	compile_expressions(node);

	/*
	 * The search applies the filter, so ExecScan() need not.  But when a concurrently
	 * updated row is checked again, ExecScan() takes it without a search.
	 */
	node->filter = plan_state->qual;
	if (estate->es_epq_active == NULL)
		plan_state->qual = NULL;

	/* EXPLAIN shows the subplans of expressions even if they are unused. */
	if (estate->es_instrument || (eflags & EXEC_FLAG_EXPLAIN_ONLY))
		node->exprs[RI_EXPR_QUERY] =
			ExecInitExpr(ri_node_expr(node, RI_EXPR_QUERY), plan_state);
	ri_children_begin(node);
	if (eflags & EXEC_FLAG_EXPLAIN_ONLY)
		return;

	node->index = index_open(node->spec.index,
							 exec_rt_fetch(plan->scan.scanrelid, estate)->rellockmode);
	node->context = ri_search_context_create();
	look_up_distance(node);
	ri_table_init(node);
	ri_check_begin(node);
}

static void
start_search(RiScanNode *node)
{
	Snapshot snapshot = node->css.ss.ps.state->es_snapshot;
	RiQuery query = ri_query_evaluate(node);

	PredicateLockRelation(node->index, snapshot);
	pgstat_count_index_scan(node->index);
	node->search = ri_search_begin(node->index, snapshot, &query, &node->table);
	ri_request_remind(ri_search_store(node->search), node->css.ss.ss_currentRelation);
	if (node->check != NULL)
		ri_check_note_search(node, &query);
}

static void
end_search(RiScanNode *node)
{
	RiSearchStats stats;

	if (node->search == NULL)
		return;
	ri_search_end(node->search, &stats);
	ri_totals_add(&node->totals, &stats);
	ri_table_rescan(node);
	MemoryContextReset(node->context);
	node->search = NULL;
	node->matches = NULL;
	node->output = (RiTids){0};
	node->next_output = 0;
	node->output_ended = node->has_ahead = node->unmatched = false;
}

static TupleTableSlot *
next_row(ScanState *state)
{
	RiScanNode *node = (RiScanNode *) state;
	MemoryContext caller = MemoryContextSwitchTo(node->context);
	ItemPointer tid;
	TupleTableSlot *slot;
	double measured;

	if (node->search == NULL)
		start_search(node);
	if (node->unmatched)
		ri_search_note_discarded(node->search);
	tid = ri_output_next(node, &measured);
	if (node->check != NULL)
		ri_check_note_row(node, tid);
	node->unmatched = node->has_tally && tid != NULL;
	MemoryContextSwitchTo(caller);
	if (tid == NULL)
		return ExecClearTuple(state->ss_ScanTupleSlot);
	slot = ri_table_fetch(node, tid);
	if (node->selects_distance)
		ri_distance_set(node, measured);
	return slot;
}

/* The whole filter is in the plan's qual, thresholds included. */
static bool
recheck_row(ScanState *state, TupleTableSlot *slot)
{
	return true;
}

static TupleTableSlot *
execute_scan(CustomScanState *state)
{
	return ExecScan(&state->ss, next_row, recheck_row);
}

static void
rescan(CustomScanState *state)
{
	RiScanNode *node = (RiScanNode *) state;

	end_search(node);
	ri_children_rescan(node);
	ExecScanReScan(&state->ss);
}

static void
end_scan(CustomScanState *state)
{
	RiScanNode *node = (RiScanNode *) state;

	end_search(node);
	ri_children_end(node);
	if (node->index == NULL)
		return;
	ri_table_end(node);
	index_close(node->index, NoLock);
}

static const CustomExecMethods exec_methods = {.CustomName = "resinfer",
											   .BeginCustomScan = begin_scan,
											   .ExecCustomScan = execute_scan,
											   .ReScanCustomScan = rescan,
											   .EndCustomScan = end_scan,
											   .ExplainCustomScan = ri_explain_scan};

static Node *
create_state(CustomScan *plan)
{
	RiScanNode *node = (RiScanNode *) newNode(sizeof(RiScanNode), T_CustomScanState);

	node->spec = ri_spec_of(plan);
	node->css.methods = &exec_methods;
#if PG_VERSION_NUM >= 160000
	/* The table is not open yet, so this is a guess that begin_scan() checks. */
	node->css.slotOps = &TTSOpsBufferHeapTuple;
#endif
	return (Node *) node;
}

const CustomScanMethods ri_scan_methods = {.CustomName = "resinfer",
										   .CreateCustomScanState = create_state};

RiScanNode *
ri_node_of(PlanState *state)
{
	return IsA(state, CustomScanState) &&
				   ((CustomScanState *) state)->methods == &exec_methods
			   ? (RiScanNode *) state
			   : NULL;
}
