/*
 * Index scans: the engine's results, then the rows that have no distance.
 *
 * No pin is kept on the page that a TID came from, so VACUUM may reuse the TID.  That
 * is safe under an MVCC snapshot only, which cannot see the row that takes it.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "pgstat.h"
#include "utils/float.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "am/am.h"
#include "type/vector.h"

typedef enum ScanPhase
{
	PHASE_UNSTARTED,
	PHASE_SEARCH,
	PHASE_NAN, /* these two return `tids` */
	PHASE_NULL
} ScanPhase;

typedef struct OrderedScan
{
	MemoryContext context; /* of one scan; reset by a rescan */
	MemoryContextCallback on_reset;
	ScanPhase phase;
	bool searching;	 /* the query has a distance to rows */
	bool null_query; /* else, if not searching, it is a zero vector under cosine */
	ItemPointerData *tids;
	Size ntids;
	Size capacity;
	Size next_tid;
	int64 tids_returned;
	RiStore store;
	RiView view;
	RiDriver *driver; /* if searching */
} OrderedScan;

/* The scan that started last while it is open, and its statistics afterwards. */
static OrderedScan *latest;
static RiScanStats latest_stats;

RiScanStats
ri_last_scan_stats(void)
{
	if (latest != NULL)
	{
		if (latest->searching)
			ri_driver_stats(latest->driver, &latest_stats.search);
		else
			memset(&latest_stats, 0, sizeof(latest_stats));
		latest_stats.pages_read = latest->store.pages_read;
		latest_stats.search.returned += latest->tids_returned;
	}
	return latest_stats;
}

static void
forget_scan(void *state)
{
	if (latest == state)
		latest = NULL;
}

static void
stop(OrderedScan *state)
{
	if (state->phase == PHASE_UNSTARTED)
		return;
	if (latest == state)
		ri_last_scan_stats();
	ri_store_close(&state->store);
	MemoryContextReset(state->context);
	state->phase = PHASE_UNSTARTED;
}

IndexScanDesc
ri_begin_scan(Relation index, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(index, nkeys, norderbys);
	OrderedScan *state = palloc(sizeof(OrderedScan));

	state->context = AllocSetContextCreate(CurrentMemoryContext, "resinfer scan",
										   ALLOCSET_DEFAULT_SIZES);
	state->phase = PHASE_UNSTARTED;
	scan->opaque = state;
	scan->xs_orderbyvals = palloc0(norderbys * sizeof(Datum));
	scan->xs_orderbynulls = palloc0(norderbys * sizeof(bool));
	return scan;
}

void
ri_rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys, int norderbys)
{
	stop(scan->opaque);
	if (orderbys != NULL && scan->numberOfOrderBys > 0)
		memmove(scan->orderByData, orderbys,
				scan->numberOfOrderBys * sizeof(ScanKeyData));
}

/* Hears that the query's filter has discarded a row of this scan. */
void
ri_scan_note_rejected(IndexScanDesc scan)
{
	OrderedScan *state = scan->opaque;

	if (state->phase == PHASE_SEARCH && state->searching)
		ri_driver_note_rejected(state->driver);
}

void
ri_end_scan(IndexScanDesc scan)
{
	OrderedScan *state = scan->opaque;

	stop(state);
	MemoryContextDelete(state->context);
	pfree(state);
}

static bool
collect_tid(uint32 id, const void *prefix, void *arg)
{
	OrderedScan *state = arg;
	const RiRowTag *row = prefix;
	bool is_null = state->null_query || row->row_class == RI_ROW_NULL;

	if (!ri_row_has_place(row))
		ri_report_damage(state->store.index, "A row points to no place in the table.");
	if (is_null != (state->phase == PHASE_NULL))
		return false;
	if (state->ntids == state->capacity)
	{
		state->capacity *= 2;
		state->tids =
			repalloc_huge(state->tids, state->capacity * sizeof(ItemPointerData));
	}
	state->tids[state->ntids++] = row->tid;
	return false;
}

/* Moves on to the rows whose distance is NaN, or NULL. */
static void
collect_tids(OrderedScan *state, ScanPhase phase)
{
	RiPool unordered;

	if (state->tids == NULL)
	{
		state->capacity = 64;
		state->tids = palloc(state->capacity * sizeof(ItemPointerData));
	}
	state->phase = phase;
	state->ntids = state->next_tid = 0;
	if (phase == PHASE_NAN && state->store.meta.metric != RI_METRIC_COSINE)
		return;
	if (!state->searching && state->null_query == (phase == PHASE_NULL))
		ri_pool_sweep(&state->view.copies, sizeof(RiRowTag), collect_tid, state);
	ri_unordered_init(&unordered, &state->store);
	ri_pool_sweep(&unordered, sizeof(RiRowTag), collect_tid, state);
}

static void
start(IndexScanDesc scan)
{
	OrderedScan *state = scan->opaque;
	RiVector *query = NULL;

	if (!IsMVCCSnapshot(scan->xs_snapshot))
		elog(ERROR, "a resinfer index can be scanned with an MVCC snapshot only");
	if (scan->xs_want_itup)
		elog(ERROR, "a resinfer index cannot serve an index-only scan");
	pgstat_count_index_scan(scan->indexRelation);
#if PG_VERSION_NUM >= 180000
	if (scan->instrument != NULL)
		scan->instrument->nsearches++;
#endif

	ri_store_open(&state->store, scan->indexRelation);
	ri_request_remind(&state->store, scan->heapRelation);
	state->phase = PHASE_SEARCH;
	state->tids = NULL;
	state->tids_returned = 0;
	ri_view_open(&state->view, &state->store, &state->store.meta.current);

	state->null_query =
		scan->numberOfOrderBys == 0 || (scan->orderByData[0].sk_flags & SK_ISNULL) != 0;
	state->searching = !state->null_query;
	if (state->searching)
	{
		query = (RiVector *) PG_DETOAST_DATUM_COPY(scan->orderByData[0].sk_argument);
		ri_check_same_dimensions((int) state->store.meta.dims, query->dim);
		if (state->store.meta.metric == RI_METRIC_COSINE)
			state->searching = ri_kernels.max_abs(query->x, query->dim) > 0;
	}
	if (state->searching)
	{
		RiGoal goal = ri_goal_for(&state->view);

		state->driver = ri_driver_create(&state->view, query->x, &goal, RI_NO_ID);
	}

	/* Keys after the first only break ties, which the executor's recheck does. */
	for (int i = 1; i < scan->numberOfOrderBys; i++)
		scan->xs_orderbyvals[i] = Float8GetDatum(-get_float8_infinity());

	/* The state is freed after the context, on any path. */
	state->on_reset = (MemoryContextCallback){.func = forget_scan, .arg = state};
	MemoryContextRegisterResetCallback(state->context, &state->on_reset);
	latest = state;
}

static bool
next_row(IndexScanDesc scan, RiResult *result, bool *recheck)
{
	OrderedScan *state = scan->opaque;

	if (state->phase == PHASE_UNSTARTED)
		start(scan);
	if (state->phase == PHASE_SEARCH)
	{
		if (state->searching && ri_driver_next(state->driver, result, recheck))
			return true;
		collect_tids(state, PHASE_NAN);
	}
	if (state->phase == PHASE_NAN && state->next_tid == state->ntids)
		collect_tids(state, PHASE_NULL);
	if (state->next_tid == state->ntids)
		return false;

	result->tid = state->tids[state->next_tid++];
	result->low = get_float8_nan();
	*recheck = scan->numberOfOrderBys > 1;
	state->tids_returned++;
	return true;
}

bool
ri_get_tuple(IndexScanDesc scan, ScanDirection direction)
{
	OrderedScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);
	RiResult result;
	bool recheck;
	bool found = next_row(scan, &result, &recheck);

	ri_store_check_snapshot(&state->store, scan->xs_snapshot);
	ri_store_close(&state->store);
	MemoryContextSwitchTo(caller);
	if (!found)
		return false;

	scan->xs_heaptid = result.tid;
	scan->xs_recheck = false;
	scan->xs_recheckorderby = recheck;
	if (scan->numberOfOrderBys > 0)
	{
		scan->xs_orderbyvals[0] = Float8GetDatum(result.low);
		scan->xs_orderbynulls[0] = state->phase == PHASE_NULL;
	}
	return true;
}
