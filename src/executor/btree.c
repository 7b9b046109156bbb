/*
 * Reading the TIDs that a B-tree matches, a few at a time.  That takes a few hundredths
 * of the time that fetching their rows would, and can stop anywhere.  So the scan can
 * afford to count them, which is right for any parameter.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "executor/nodeIndexscan.h"
#include "miscadmin.h"

#include "executor/node.h"

struct RiBtreeReader
{
	Relation index;
	IndexScanDesc scan;
	ScanKey keys;
	int key_count;
	IndexRuntimeKeyInfo *runtime_keys;
	int runtime_key_count;
	ExprContext *context;		 /* holds the values of those */
	Instrumentation *instrument; /* of the node that it stands in for, or NULL */
	bool started;
	bool finished;
	double matches;
};

static List *
conditions_of(const Plan *leaf)
{
	if (IsA(leaf, IndexScan))
		return ((const IndexScan *) leaf)->indexqual;
	if (IsA(leaf, IndexOnlyScan))
		return ((const IndexOnlyScan *) leaf)->indexqual;
	Assert(IsA(leaf, BitmapIndexScan));
	return ((const BitmapIndexScan *) leaf)->indexqual;
}

RiBtreeReader *
ri_btree_open(RiScanNode *node, const Plan *leaf, BitmapIndexScanState *shown)
{
	EState *estate = node->css.ss.ps.state;
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);
	RiBtreeReader *reader = palloc0(sizeof(RiBtreeReader));
	Index relid = ((const Scan *) leaf)->scanrelid;
	Relation table = ExecOpenScanRelation(estate, relid, node->eflags);

	reader->index =
		index_open(ri_index_of(leaf), exec_rt_fetch(relid, estate)->rellockmode);
	reader->context = CreateExprContext(estate);
	reader->instrument = shown ? shown->ss.ps.instrument : NULL;
	ExecIndexBuildScanKeys(&node->css.ss.ps, reader->index, conditions_of(leaf), false,
						   &reader->keys, &reader->key_count, &reader->runtime_keys,
						   &reader->runtime_key_count, NULL, NULL);
	reader->scan = index_beginscan(table, reader->index, estate->es_snapshot,
#if PG_VERSION_NUM >= 180000
								   shown ? &shown->biss_Instrument : NULL,
#endif
								   reader->key_count, 0);
	MemoryContextSwitchTo(caller);
	return reader;
}

int
ri_btree_read(RiBtreeReader *reader, ItemPointerData *tids)
{
	MemoryContext caller;
	int count = 0;

	if (reader->finished)
		return 0;
	CHECK_FOR_INTERRUPTS();
	caller = MemoryContextSwitchTo(reader->context->ecxt_per_query_memory);
	if (reader->instrument != NULL)
		InstrStartNode(reader->instrument);
	if (!reader->started)
	{
		ResetExprContext(reader->context);
		ExecIndexEvalRuntimeKeys(reader->context, reader->runtime_keys,
								 reader->runtime_key_count);
		index_rescan(reader->scan, reader->keys, reader->key_count, NULL, 0);
		reader->started = true;
	}
	for (; count < RI_BTREE_BATCH; count++)
	{
		ItemPointer tid = index_getnext_tid(reader->scan, ForwardScanDirection);

		reader->finished = tid == NULL;
		if (reader->finished)
			break;
		if (tids != NULL)
			tids[count] = *tid;
	}
	reader->matches += count;
	if (reader->instrument != NULL)
		InstrStopNode(reader->instrument, count);
	MemoryContextSwitchTo(caller);
	return count;
}

double
ri_btree_matches(const RiBtreeReader *reader)
{
	return reader->matches;
}

void
ri_btree_rescan(RiBtreeReader *reader)
{
	if (reader->instrument != NULL)
		InstrEndLoop(reader->instrument);
	reader->started = reader->finished = false;
	reader->matches = 0;
}

void
ri_btree_close(RiBtreeReader *reader)
{
	index_endscan(reader->scan);
	index_close(reader->index, NoLock);
}
