/*
 * Reading the table for the engine: visibility, the filter, and true distances.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "executor/executor.h"
#include "pgstat.h"

#include "executor/node.h"

static ExprContext *
context_for_row(RiScanNode *node)
{
	ExprContext *context = node->css.ss.ps.ps_ExprContext;

	ResetExprContext(context);
	context->ecxt_scantuple = node->css.ss.ss_ScanTupleSlot;
	return context;
}

static void
expect_row(void *arg, const ItemPointerData *tid)
{
	RiScanNode *node = arg;
	Relation table = node->css.ss.ss_currentRelation;
	BlockNumber block = ItemPointerGetBlockNumberNoCheck(tid);

	if (!ri_table_is_cold())
		ri_table_page_prefetch(table, block);
	else if (ri_table_page_request(table, block) && !node->totals.closed)
		node->totals.table_requests++;
}

/* The index names the start of a HOT chain; this changes that to the version seen. */
static bool
accept_row(void *arg, ItemPointer tid)
{
	RiScanNode *node = arg;
	ScanState *scan = &node->css.ss;
	MemoryContext caller = MemoryContextSwitchTo(scan->ps.state->es_query_cxt);
	bool call_again = false;
	bool visible;

	ri_gauge_start(&ri_table_gauge);
	visible = table_index_fetch_tuple(node->fetch, tid, scan->ps.state->es_snapshot,
									  scan->ss_ScanTupleSlot, &call_again, NULL);
	ri_gauge_stop(&ri_table_gauge, scan->ss_currentRelation,
				  ItemPointerGetBlockNumberNoCheck(tid));
	MemoryContextSwitchTo(caller);
	pgstat_count_index_tuples(node->index, 1);
	if (!visible)
		return false;
	pgstat_count_heap_fetch(node->index);
	*tid = scan->ss_ScanTupleSlot->tts_tid;
	if (TTS_IS_BUFFERTUPLE(scan->ss_ScanTupleSlot))
		ri_buffer_note(scan->ss_currentRelation, ItemPointerGetBlockNumber(tid),
					   ((BufferHeapTupleTableSlot *) scan->ss_ScanTupleSlot)->buffer);
	if (node->filter == NULL || ExecQual(node->filter, context_for_row(node)))
		return true;
	InstrCountFiltered1(node, 1);
	return false;
}

TupleTableSlot *
ri_table_fetch(RiScanNode *node, ItemPointer tid)
{
	ScanState *scan = &node->css.ss;

	/* Nothing can remove a row that the snapshot has seen. */
	if (!table_tuple_fetch_row_version(scan->ss_currentRelation, tid,
									   scan->ps.state->es_snapshot,
									   scan->ss_ScanTupleSlot))
		elog(ERROR, "could not fetch row (%u,%u) of \"%s\" again",
			 ItemPointerGetBlockNumber(tid), ItemPointerGetOffsetNumber(tid),
			 RelationGetRelationName(scan->ss_currentRelation));
	return context_for_row(node)->ecxt_scantuple;
}

double
ri_table_distance(RiScanNode *node, Datum vector)
{
	MemoryContext caller =
		MemoryContextSwitchTo(node->css.ss.ps.ps_ExprContext->ecxt_per_tuple_memory);
	double distance =
		DatumGetFloat8(FunctionCall2(&node->distance, vector, node->query));

	MemoryContextSwitchTo(caller);
	return distance;
}

static double
measure_row(void *arg, ItemPointer tid)
{
	RiScanNode *node = arg;
	bool isnull;
	Datum vector;

	ri_table_fetch(node, tid);
	vector = ri_node_evaluate(node, RI_EXPR_VECTOR, &isnull);
	if (isnull)
		ri_report_damage(
			node->index, "Table row (%u,%u) has another value in the index.",
			ItemPointerGetBlockNumber(tid), ItemPointerGetOffsetNumber(tid));
	return ri_table_distance(node, vector);
}

void
ri_table_init(RiScanNode *node)
{
	node->fetch = table_index_fetch_begin(node->css.ss.ss_currentRelation);
	node->table = (RiTable){.arg = node,
							.accept = accept_row,
							.expect = expect_row,
							.measure = measure_row,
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
