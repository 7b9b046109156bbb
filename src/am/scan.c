/*
 * The plain index scan.  It is told nothing of its query, and any plan node may rely on
 * its order, so it always searches exactly.  The executor's recheck orders the rows
 * whose intervals overlap, and rejects those that the mask passes in error.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "pgstat.h"
#include "utils/float.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "engine/search.h"
#include "filter/digest.h"

typedef struct OrderedScan
{
	MemoryContext context; /* of one search; reset by a rescan */
	RiSearch *search;	   /* NULL until the first row is asked for */
} OrderedScan;

static void
stop(OrderedScan *state)
{
	RiSearchStats unused;

	if (state->search != NULL)
		ri_search_end(state->search, &unused);
	state->search = NULL;
	MemoryContextReset(state->context);
}

IndexScanDesc
ri_begin_scan(Relation index, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(index, nkeys, norderbys);
	OrderedScan *state = palloc0(sizeof(OrderedScan));

	state->context = AllocSetContextCreate(CurrentMemoryContext, "resinfer scan",
										   ALLOCSET_DEFAULT_SIZES);
	scan->opaque = state;
	scan->xs_orderbyvals = palloc0(norderbys * sizeof(Datum));
	scan->xs_orderbynulls = palloc0(norderbys * sizeof(bool));
	return scan;
}

void
ri_rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys, int norderbys)
{
	stop(scan->opaque);
	if (keys != NULL && scan->numberOfKeys > 0)
		memmove(scan->keyData, keys, scan->numberOfKeys * sizeof(ScanKeyData));
	if (orderbys != NULL && scan->numberOfOrderBys > 0)
		memmove(scan->orderByData, orderbys,
				scan->numberOfOrderBys * sizeof(ScanKeyData));
}

void
ri_end_scan(IndexScanDesc scan)
{
	OrderedScan *state = scan->opaque;

	stop(state);
	MemoryContextDelete(state->context);
	pfree(state);
}

static void
require_key(RiMask *mask, Relation index, const ScanKeyData *key)
{
	RiCondition condition = {.column = key->sk_attno - 2,
							 .strategy = key->sk_strategy,
							 .operand_type = key->sk_subtype,
							 .is_array = (key->sk_flags & SK_SEARCHARRAY) != 0,
							 .isnull = (key->sk_flags & SK_ISNULL) != 0,
							 .operand = key->sk_argument};

	/* A null test of the vector is left to the recheck. */
	if (key->sk_attno == 1)
		return;
	if (key->sk_flags & SK_SEARCHNULL)
		condition.strategy = RI_STRATEGY_IS_NULL;
	else if (key->sk_flags & SK_SEARCHNOTNULL)
		condition.strategy = RI_STRATEGY_IS_NOT_NULL;
	ri_mask_require(mask, index, &condition);
}

static RiSearch *
start(IndexScanDesc scan)
{
	static const RiTable no_table = {0};
	RiQuery query = {.radius = INFINITY, .exact = true};
	RiSearch *search;

	if (scan->xs_want_itup)
		elog(ERROR, "a resinfer index cannot serve an index-only scan");
	pgstat_count_index_scan(scan->indexRelation);
#if PG_VERSION_NUM >= 180000
	if (scan->instrument != NULL)
		scan->instrument->nsearches++;
#endif

	query.isnull =
		scan->numberOfOrderBys == 0 || (scan->orderByData[0].sk_flags & SK_ISNULL) != 0;
	if (!query.isnull)
		query.vector =
			PointerGetDatum(PG_DETOAST_DATUM_COPY(scan->orderByData[0].sk_argument));
	for (int i = 0; i < scan->numberOfKeys; i++)
		require_key(&query.mask, scan->indexRelation, &scan->keyData[i]);

	/* Distances after the first only break ties, which the executor's recheck does. */
	for (int i = 1; i < scan->numberOfOrderBys; i++)
		scan->xs_orderbyvals[i] = Float8GetDatum(-get_float8_infinity());
	search = ri_search_begin(scan->indexRelation, scan->xs_snapshot, &query, &no_table);
	ri_request_remind(ri_search_store(search), scan->heapRelation);
	return search;
}

bool
ri_get_tuple(IndexScanDesc scan, ScanDirection direction)
{
	OrderedScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);
	RiResult row;
	bool found;

	if (state->search == NULL)
		state->search = start(scan);
	found = ri_search_next(state->search, &row);
	MemoryContextSwitchTo(caller);
	if (!found)
		return false;

	scan->xs_heaptid = row.tid;
	scan->xs_recheck = scan->numberOfKeys > 0;
	scan->xs_recheckorderby = row.row_class == RI_ROW_VECTOR
								  ? ri_search_needs_recheck(state->search)
								  : scan->numberOfOrderBys > 1;
	if (scan->numberOfOrderBys > 0)
	{
		scan->xs_orderbyvals[0] = Float8GetDatum(row.low);
		scan->xs_orderbynulls[0] = row.row_class == RI_ROW_NULL;
	}
	return true;
}
