/*
 * The fallback: the best plan without our index, which gives the TID and the vector of
 * every row that passes the query's filter and joins.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "executor/executor.h"
#include "executor/nodeIndexscan.h"
#include "miscadmin.h"

#include "executor/node.h"

/*
 * Counts the matches of the B-tree that drives the fallback.  That takes a few
 * hundredths of the time that fetching them would, and is right for any parameter.
 */
struct RiMatchCounter
{
	Relation index;
	IndexScanDesc scan;
	ScanKey keys;
	int key_count;
	IndexRuntimeKeyInfo *runtime_keys;
	int runtime_key_count;
	ExprContext *context; /* holds the values of those */
	bool started;
	bool finished;
	double matches;
};

/* The index that a plan node itself reads, if any. */
static Oid
index_of(const Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_IndexScan:
			return ((const IndexScan *) plan)->indexid;
		case T_IndexOnlyScan:
			return ((const IndexOnlyScan *) plan)->indexid;
		case T_BitmapIndexScan:
			return ((const BitmapIndexScan *) plan)->indexid;
		case T_CustomScan:
			return ((const CustomScan *) plan)->methods == &ri_scan_methods
					   ? ri_spec_of((const CustomScan *) plan).index
					   : InvalidOid;
		default:
			return InvalidOid;
	}
}

/* A fallback scans only plain tables, so it has no Append and no subquery. */
static void
hold_indexes(RiScanNode *node, const Plan *plan)
{
	EState *estate = node->css.ss.ps.state;
	List *children = NIL;
	ListCell *cell;
	Oid index;

	if (plan == NULL)
		return;
	check_stack_depth();
	index = index_of(plan);
	if (OidIsValid(index))
	{
		Index relid = ((const Scan *) plan)->scanrelid;

		node->fallback_indexes =
			lappend(node->fallback_indexes,
					index_open(index, exec_rt_fetch(relid, estate)->rellockmode));
	}

	if (IsA(plan, BitmapAnd))
		children = ((const BitmapAnd *) plan)->bitmapplans;
	else if (IsA(plan, BitmapOr))
		children = ((const BitmapOr *) plan)->bitmapplans;
	else if (IsA(plan, CustomScan))
		children = ((const CustomScan *) plan)->custom_plans;
	foreach (cell, children)
		hold_indexes(node, lfirst(cell));
	hold_indexes(node, outerPlan(plan));
	hold_indexes(node, innerPlan(plan));
}

/*
 * Locks do not keep this session from dropping an index before the fallback is set up,
 * but an open reference does.  The fallback's tables are open in the rest of the plan.
 */
void
ri_fallback_hold_indexes(RiScanNode *node)
{
	hold_indexes(node, linitial(ri_node_plan(node)->custom_plans));
}

/* Most searches never need it, so it is not set up with the rest of the plan. */
void
ri_fallback_open(RiScanNode *node)
{
	node->fallback = ExecInitNode(
		linitial(ri_node_plan(node)->custom_plans), node->css.ss.ps.state,
		node->eflags & ~(EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK));
	node->css.custom_ps = list_make1(node->fallback);
}

/* The planner has seen to it that the leftmost leaf is a scan of a B-tree. */
static RiMatchCounter *
create_counter(RiScanNode *node)
{
	EState *estate = node->css.ss.ps.state;
	RiMatchCounter *counter = palloc0(sizeof(RiMatchCounter));
	Plan *leaf = linitial(ri_node_plan(node)->custom_plans);
	Index relid;
	Relation table;
	List *conditions;

	while (outerPlan(leaf) != NULL)
		leaf = outerPlan(leaf);
	if (IsA(leaf, IndexScan))
		conditions = ((IndexScan *) leaf)->indexqual;
	else if (IsA(leaf, IndexOnlyScan))
		conditions = ((IndexOnlyScan *) leaf)->indexqual;
	else
		conditions = castNode(BitmapIndexScan, leaf)->indexqual;

	relid = ((Scan *) leaf)->scanrelid;
	table = ExecOpenScanRelation(estate, relid, node->eflags);
	counter->index =
		index_open(index_of(leaf), exec_rt_fetch(relid, estate)->rellockmode);
	counter->context = CreateExprContext(estate);
	ExecIndexBuildScanKeys(&node->css.ss.ps, counter->index, conditions, false,
						   &counter->keys, &counter->key_count, &counter->runtime_keys,
						   &counter->runtime_key_count, NULL, NULL);
	counter->scan = index_beginscan(table, counter->index, estate->es_snapshot,
#if PG_VERSION_NUM >= 180000
									NULL,
#endif
									counter->key_count, 0);
	return counter;
}

/* Whether there are fewer matches than this.  It counts no further than it must. */
static bool
has_fewer_matches(RiMatchCounter *counter, double most)
{
	if (!counter->started)
	{
		ResetExprContext(counter->context);
		ExecIndexEvalRuntimeKeys(counter->context, counter->runtime_keys,
								 counter->runtime_key_count);
		index_rescan(counter->scan, counter->keys, counter->key_count, NULL, 0);
		counter->started = true;
		counter->finished = false;
		counter->matches = 0;
	}
	while (!counter->finished && counter->matches < most)
	{
		CHECK_FOR_INTERRUPTS();
		counter->finished =
			index_getnext_tid(counter->scan, ForwardScanDirection) == NULL;
		counter->matches += !counter->finished;
	}
	return counter->matches < most;
}

bool
ri_fallback_within(void *arg, double time)
{
	RiScanNode *node = arg;
	const RiScanSpec *spec = &node->spec;
	MemoryContext caller;
	bool within;

	if (spec->fallback_match_time == 0 || time <= spec->fallback_time)
		return time > spec->fallback_time;
	caller = MemoryContextSwitchTo(node->css.ss.ps.state->es_query_cxt);
	if (node->counter == NULL)
		node->counter = create_counter(node);
	within = has_fewer_matches(node->counter, (time - spec->fallback_time) /
												  spec->fallback_match_time);
	MemoryContextSwitchTo(caller);
	return within;
}

bool
ri_fallback_next(void *arg, RiResult *row)
{
	RiScanNode *node = arg;
	MemoryContext caller = MemoryContextSwitchTo(node->css.ss.ps.state->es_query_cxt);
	TupleTableSlot *slot;
	bool isnull;
	Datum vector;

	if (node->fallback == NULL)
		ri_fallback_open(node);
	node->fallback_used = true;
	slot = ExecProcNode(node->fallback);
	MemoryContextSwitchTo(caller);
	if (TupIsNull(slot))
		return false;

	vector = slot_getattr(slot, RI_FALLBACK_VECTOR, &isnull);
	*row = (RiResult){
		.tid = *(ItemPointer) DatumGetPointer(slot->tts_values[RI_FALLBACK_TID - 1]),
		.row_class = isnull || node->null_query ? RI_ROW_NULL : RI_ROW_VECTOR};
	if (row->row_class == RI_ROW_VECTOR && node->spec.ordered)
	{
		ResetExprContext(node->css.ss.ps.ps_ExprContext);
		row->low = row->high = ri_table_distance(node, vector);
		if (isnan(row->low))
			row->row_class = RI_ROW_NAN;
	}
	return true;
}

void
ri_fallback_rescan(RiScanNode *node)
{
	Bitmapset *changed = node->css.ss.ps.chgParam;

	if (node->counter != NULL)
		node->counter->started = false;
	if (node->fallback == NULL)
		return;

	/* If a parameter of its own has changed, it starts again when it is next run. */
	if (changed != NULL)
		UpdateChangedParamSet(node->fallback, changed);
	if (node->fallback_used && node->fallback->chgParam == NULL)
		ExecReScan(node->fallback);
	node->fallback_used = false;
}

void
ri_fallback_close(RiScanNode *node)
{
	ListCell *cell;

	foreach (cell, node->fallback_indexes)
		index_close(lfirst(cell), NoLock);
	if (node->counter != NULL)
	{
		index_endscan(node->counter->scan);
		index_close(node->counter->index, NoLock);
	}
	ExecEndNode(node->fallback);
}
