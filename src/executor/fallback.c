/*
 * The fallback: the best plan without our index, which gives the TID and the vector of
 * every row that passes the query's filter and joins.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "executor/node.h"

/* The planner has seen to it that the leftmost leaf is a scan of a B-tree. */
static bool
has_fewer_matches(RiScanNode *node, double most)
{
	RiChild *child = &node->fallback;

	if (child->reader == NULL)
	{
		const Plan *leaf = child->plan;

		while (outerPlan(leaf) != NULL)
			leaf = outerPlan(leaf);
		child->reader = ri_btree_open(node, leaf, NULL);
	}
	while (ri_btree_matches(child->reader) < most)
		if (ri_btree_read(child->reader, NULL) == 0)
			return true;
	return false;
}

bool
ri_fallback_within(void *arg, double time)
{
	RiScanNode *node = arg;
	const RiScanSpec *spec = &node->spec;
	double most;

	if (spec->fallback_match_time == 0 || time <= spec->fallback_time)
		return time > spec->fallback_time;
	most = (time - spec->fallback_time) / spec->fallback_match_time;
	return spec->fallback_follows_bitmap ? ri_bitmap_has_fewer(node, most)
										 : has_fewer_matches(node, most);
}

bool
ri_fallback_next(void *arg, RiResult *row)
{
	RiScanNode *node = arg;
	MemoryContext caller = MemoryContextSwitchTo(node->css.ss.ps.state->es_query_cxt);
	TupleTableSlot *slot;
	bool isnull;
	Datum vector;

	ri_child_open(node, &node->fallback);
	node->fallback.used = true;
	slot = ExecProcNode(node->fallback.state);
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
