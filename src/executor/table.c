/*
 * Reading the table for the engine: visibility, the filter, and true distances.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "executor/executor.h"
#include "pgstat.h"

#include "executor/node.h"

/* Of a row that is about to be examined: its header, and the first columns. */
#define ROW_PREFETCH_BYTES 96

static void
count_requests(RiScanNode *node, int64 requests)
{
	if (!node->totals.closed)
		node->totals.table_requests += requests;
}

static ExprContext *
context_for_row(RiScanNode *node)
{
	ExprContext *context = node->css.ss.ps.ps_ExprContext;

	ResetExprContext(context);
	context->ecxt_scantuple = node->css.ss.ss_ScanTupleSlot;
	return context;
}

static void
expect_rows(void *arg, const ItemPointerData *tids, int count)
{
	RiScanNode *node = arg;
	Relation table = node->css.ss.ss_currentRelation;

	if (!ri_table_is_cold())
	{
		ri_table_rows_prefetch(table, tids, count, ROW_PREFETCH_BYTES);
		return;
	}
	for (int i = 0; i < count; i++)
		count_requests(node, ri_table_page_request(
								 table, ItemPointerGetBlockNumberNoCheck(&tids[i])));
}

/* The slot takes over the pin.  Returns false if there is no tuple. */
static bool
store_tuple(TupleTableSlot *slot, const HeapTupleData *tuple, Buffer buffer)
{
	HeapTuple kept = &((BufferHeapTupleTableSlot *) slot)->base.tupdata;

	if (!BufferIsValid(buffer))
		return false;
	*kept = *tuple;
	ExecStorePinnedBufferHeapTuple(kept, slot, buffer);
	return true;
}

/* Puts the version that the snapshot sees in the scan slot, if there is one. */
static bool
fetch_visible(RiScanNode *node, ItemPointer tid)
{
	ScanState *scan = &node->css.ss;
	EState *estate = scan->ps.state;
	bool call_again = false;
	MemoryContext caller;
	HeapTupleData tuple;
	bool visible;

	if (node->fetch == NULL)
		return store_tuple(
			scan->ss_ScanTupleSlot, &tuple,
			ri_heap_find(scan->ss_currentRelation, *tid, estate->es_snapshot, &tuple));
	caller = MemoryContextSwitchTo(estate->es_query_cxt);
	visible = table_index_fetch_tuple(node->fetch, tid, estate->es_snapshot,
									  scan->ss_ScanTupleSlot, &call_again, NULL);
	MemoryContextSwitchTo(caller);
	return visible;
}

/* The index names the start of a HOT chain; this changes that to the version seen. */
static bool
accept_row(void *arg, ItemPointer tid)
{
	RiScanNode *node = arg;
	TupleTableSlot *slot = node->css.ss.ss_ScanTupleSlot;

	pgstat_count_index_tuples(node->index, 1);
	if (!fetch_visible(node, tid))
		return false;
	pgstat_count_heap_fetch(node->index);
	*tid = slot->tts_tid;
	if (node->filter != NULL && !ExecQual(node->filter, context_for_row(node)))
	{
		InstrCountFiltered1(node, 1);
		return false;
	}
	if (node->selects_distance && node->fetch == NULL)
		ri_table_rows_prefetch(node->css.ss.ss_currentRelation, tid, 1, BLCKSZ);
	return true;
}

TupleTableSlot *
ri_table_fetch(RiScanNode *node, ItemPointer tid)
{
	ScanState *scan = &node->css.ss;
	Relation table = scan->ss_currentRelation;
	Snapshot snapshot = scan->ps.state->es_snapshot;
	HeapTupleData tuple;
	bool found = node->fetch == NULL &&
				 store_tuple(scan->ss_ScanTupleSlot, &tuple,
							 ri_heap_find_again(table, *tid, snapshot, &tuple));

	/* The row can be gone only if the snapshot is too old, which this call reports. */
	if (!found &&
		!table_tuple_fetch_row_version(table, tid, snapshot, scan->ss_ScanTupleSlot))
		elog(ERROR, "could not fetch row (%u,%u) of \"%s\" again",
			 ItemPointerGetBlockNumber(tid), ItemPointerGetOffsetNumber(tid),
			 RelationGetRelationName(table));
	return context_for_row(node)->ecxt_scantuple;
}

/* As an expression would call it, so that track_functions counts the call. */
static double
call_operator(RiScanNode *node, Datum vector)
{
	LOCAL_FCINFO(call, 2);
	PgStat_FunctionCallUsage usage;
	Datum distance;

	InitFunctionCallInfoData(*call, &node->distance, 2, InvalidOid, NULL, NULL);
	call->args[0] = (NullableDatum){.value = vector};
	call->args[1] = (NullableDatum){.value = node->query};
	pgstat_init_function_usage(call, &usage);
	distance = FunctionCallInvoke(call);
	pgstat_end_function_usage(&usage, true);
	if (call->isnull)
		elog(ERROR, "function %u returned NULL", node->distance.fn_oid);
	return DatumGetFloat8(distance);
}

double
ri_table_distance(RiScanNode *node, Datum vector)
{
	MemoryContext caller =
		MemoryContextSwitchTo(node->css.ss.ps.ps_ExprContext->ecxt_per_tuple_memory);
	int64 requests = 0;
	double distance =
		call_operator(node, ri_toast_read(node->toast, vector, &requests));

	count_requests(node, requests);
	MemoryContextSwitchTo(caller);
	return distance;
}

double
ri_table_slot_distance(RiScanNode *node, bool *isnull)
{
	Datum vector = ri_node_evaluate(node, RI_EXPR_VECTOR, isnull);

	*isnull |= node->null_query;
	return *isnull ? 0 : ri_table_distance(node, vector);
}

static double
measure_row(void *arg, ItemPointer tid)
{
	RiScanNode *node = arg;
	double distance;
	bool isnull;

	ri_table_fetch(node, tid);
	distance = ri_table_slot_distance(node, &isnull);
	if (isnull)
		ri_report_damage(
			node->index, "Table row (%u,%u) has another value in the index.",
			ItemPointerGetBlockNumber(tid), ItemPointerGetOffsetNumber(tid));
	return distance;
}

/* The operator takes two values of one type. */
static double
measure_vector(void *arg, const RiVector *vector)
{
	RiScanNode *node = arg;
	MemoryContext caller =
		MemoryContextSwitchTo(context_for_row(node)->ecxt_per_tuple_memory);
	Datum value = ri_vector_like(node->query, vector);

	MemoryContextSwitchTo(caller);
	return ri_table_distance(node, value);
}

void
ri_table_init(RiScanNode *node)
{
	Relation table = node->css.ss.ss_currentRelation;

	if (!ri_is_heap(table))
		node->fetch = table_index_fetch_begin(table);
	node->toast = ri_toast_create(table);
	node->table = (RiTable){.arg = node,
							.accept = accept_row,
							.expect = ri_is_heap(table) ? expect_rows : NULL,
							.measure = measure_row,
							.measure_vector = measure_vector,
							.rows = node->spec.rows,
							.row_time = node->spec.row_time};
	if (node->spec.has_fallback)
	{
		node->table.fallback_within = ri_fallback_within;
		node->table.fallback_next = ri_fallback_next;
	}
	if (node->spec.has_bitmap)
	{
		node->table.tid_mask_within = ri_bitmap_within;
		node->table.tid_mask = ri_bitmap_mask;
		node->table.tid_mask_share = node->spec.bitmap.share;
		node->table.fallback_is_guessed =
			node->spec.fallback_follows_bitmap && !node->spec.bitmap.is_btree;
	}
}

void
ri_table_rescan(RiScanNode *node)
{
	if (node->fetch != NULL)
		table_index_fetch_reset(node->fetch);
}

void
ri_table_end(RiScanNode *node)
{
	if (node->fetch != NULL)
		table_index_fetch_end(node->fetch);
	ri_toast_close(node->toast);
}
