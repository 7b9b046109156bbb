/*
 * A search's phases: numbers, NaN and NULL, in the order that the query wants.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/float.h"
#include "utils/snapmgr.h"

#include "engine/search.h"
#include "engine/tids.h"
#include "type/vector.h"

/* The rows whose distance is NaN, or those whose distance is NULL. */
typedef struct RowList
{
	RiTids tids;
	Size next;
	bool loaded;
} RowList;

struct RiSearch
{
	RiQuery query;
	const RiTable *table;
	Snapshot snapshot;
	RiView view;
	RiDriver *driver;

	/* The class of every row that has a vector, if the query gives them no number. */
	RiRowClass vectors;

	/* The query if its dimensions are not the index's, else NULL; see take_misfit(). */
	const RiVector *misfit;
	const RiVectorType *type;

	/*
	 * NaN and NULL are always visited after the numbers, even if they came first too:
	 * a fallback may bring more.
	 */
	RiRowClass phases[6];
	int phase_count;
	int phase;
	RowList nans;
	RowList nulls;
	int64 listed_returned;
	int64 listed_rejected;

	RiTids given;	/* only if there is a fallback, which must skip them */
	bool fell_back; /* so the rows in the lists are accepted already */
	bool streaming; /* rows come straight from the fallback */
	bool stream_ended;

	MemoryContextCallback on_reset;
	RiStore store;
};

/* The search that began last while it is open, and its statistics afterwards. */
static RiSearch *latest;
static RiSearchStats latest_stats;

static void
forget_search(void *search)
{
	if (latest == search)
		latest = NULL;
}

static void
plan_phases(RiSearch *search)
{
	RiRowClass *phase = search->phases;

	if (search->misfit != NULL)
		*phase++ = RI_ROW_NAN;
	if (search->query.nulls_first)
		*phase++ = RI_ROW_NULL;
	if (search->query.nans_first)
		*phase++ = RI_ROW_NAN;
	*phase++ = RI_ROW_VECTOR;
	*phase++ = RI_ROW_NAN;
	*phase++ = RI_ROW_NULL;
	search->phase_count = (int) (phase - search->phases);

	search->nulls.loaded = search->query.no_nulls;
	search->nans.loaded =
		search->misfit == NULL &&
		(search->query.no_nans || search->store.meta.metric != RI_METRIC_COSINE);
	if (ri_mask_is_empty(&search->query.mask))
		search->nulls.loaded = search->nans.loaded = true;
}

/*
 * Where the column declares no dimensions, a query of others than the index's is wrong
 * only if it meets a row, as it is without the index.  So the rows that have a vector
 * are listed first, and the first that the table accepts raises the error.  A plain
 * index scan gives them all, and leaves that to the operator.
 */
static void
take_misfit(RiSearch *search, const RiVector *query)
{
	if (ri_declared_dimensions(search->store.index) > 0)
		ri_check_query(search->type, search->store.layout.dims, query);
	search->misfit = query;
	search->vectors = RI_ROW_NAN;
}

RiSearch *
ri_search_begin(Relation index, Snapshot snapshot, const RiQuery *query,
				const RiTable *table)
{
	RiSearch *search = palloc(sizeof(RiSearch));
	const RiMeta *meta = &search->store.meta;
	RiDriverOptions options = {.radius = query->radius,
							   .unordered = query->unordered,
							   .wants_distances = query->wants_distances,
							   .mask = query->mask,
							   .nans_first = query->nans_first};
	const float *values = NULL;

	if (!IsMVCCSnapshot(snapshot))
		elog(ERROR, "a resinfer index can be scanned with an MVCC snapshot only");
	memset(search, 0, offsetof(RiSearch, store));
	search->query = *query;
	search->table = table;
	search->snapshot = snapshot;
	ri_store_open(&search->store, index);
	ri_view_open(&search->view, &search->store, &meta->current);

	search->vectors = RI_ROW_NULL;
	if (!query->isnull)
	{
		const RiVector *vector = ri_vector_read(query->vector, &search->type);

		if (vector->dim != (int) meta->dims)
			take_misfit(search, vector);
		else
		{
			values = vector->x;
			search->vectors = meta->metric == RI_METRIC_COSINE &&
									  ri_kernels.max_abs(values, vector->dim) == 0
								  ? RI_ROW_NAN
								  : RI_ROW_VECTOR;
		}
	}
	options.goal = ri_goal_for(&search->view);
	if (query->exact)
		options.goal = (RiGoal){.target_recall = 1};
	search->driver = ri_driver_create(&search->view, values, &options, table);
	plan_phases(search);
	ri_store_close(&search->store);

	search->on_reset = (MemoryContextCallback){.func = forget_search, .arg = search};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &search->on_reset);
	latest = search;
	return search;
}

static inline bool
in_numbers(const RiSearch *search)
{
	return search->phase < search->phase_count &&
		   search->phases[search->phase] == RI_ROW_VECTOR;
}

static inline RowList *
list_of(RiSearch *search, RiRowClass row_class)
{
	return row_class == RI_ROW_NULL ? &search->nulls : &search->nans;
}

/* The next row of the fallback that was not given before it took over. */
static bool
next_from_fallback(RiSearch *search, RiResult *row)
{
	while (search->table->fallback_next(search->table->arg, row))
		if (!ri_tids_contains(&search->given, &row->tid))
			return true;
	return false;
}

static void
fall_back(RiSearch *search)
{
	/* An overflow's NaN that sorts first can still lead the numbers. */
	bool takes_nans = search->query.nans_first && in_numbers(search);
	RiResult row;

	ri_store_close(&search->store);
	ri_driver_drop_source(search->driver);
	ri_tids_sort_unique(&search->given);
	search->nans = search->nulls = (RowList){.loaded = true};
	search->fell_back = true;
	search->streaming = search->query.unordered;
	while (!search->streaming && next_from_fallback(search, &row))
	{
		if (row.row_class == RI_ROW_VECTOR ||
			(row.row_class == RI_ROW_NAN && takes_nans))
			ri_driver_supply(search->driver, row);
		else
			ri_tids_append(&list_of(search, row.row_class)->tids, row.tid);
	}
	ri_tids_sort_unique(&search->nans.tids);
	ri_tids_sort_unique(&search->nulls.tids);
}

static bool
collect_row(uint32 id, const void *prefix, void *arg)
{
	RiSearch *search = arg;
	const RiRowTag *tag = prefix;
	RiRowClass wanted = search->phases[search->phase];
	bool is_null = search->vectors == RI_ROW_NULL || tag->row_class == RI_ROW_NULL;

	if (!ri_tag_is_valid(tag))
		ri_report_damage(search->store.index, "A row points to no place in the table.");
	if (is_null == (wanted == RI_ROW_NULL))
		ri_tids_append(&list_of(search, wanted)->tids, tag->tid);
	return false;
}

static void
load_list(RiSearch *search, RiRowClass row_class)
{
	const RiTable *table = search->table;
	RowList *list = list_of(search, row_class);
	bool takes_vectors = search->vectors == row_class;

	list->loaded = true;
	if (!takes_vectors)
		ri_unordered_sweep(&search->store, collect_row, search);
	if (table->fallback_within != NULL &&
		table->fallback_within(
			table->arg, (takes_vectors ? table->rows : (double) list->tids.count) *
							table->row_time))
		fall_back(search);
	else if (takes_vectors)
	{
		ri_pool_sweep(&search->view.copies, sizeof(RiRowTag), collect_row, search);
		ri_unordered_sweep(&search->store, collect_row, search);
	}
}

static bool
next_from_list(RiSearch *search, RiRowClass row_class, RiResult *row)
{
	const RiTable *table = search->table;
	RowList *list = list_of(search, row_class);
	bool comes_first =
		row_class == RI_ROW_NULL ? search->query.nulls_first : search->query.nans_first;

	if (!list->loaded)
		load_list(search, row_class);
	while (list->next < list->tids.count)
	{
		CHECK_FOR_INTERRUPTS();
		*row =
			(RiResult){.low = get_float8_nan(),
					   .high = get_float8_nan(),
					   .tid = list->tids.items[list->next++],
					   .row_class = row_class,
					   .late = comes_first && search->phase >= search->phase_count - 2};
		if (search->fell_back || table->accept == NULL ||
			table->accept(table->arg, &row->tid))
		{
			if (search->misfit != NULL && row_class == RI_ROW_NAN &&
				table->accept != NULL)
				ri_check_query(search->type, search->store.layout.dims, search->misfit);
			search->listed_returned++;
			return true;
		}
		search->listed_rejected++;
	}
	return false;
}

static bool
next_number(RiSearch *search, RiResult *row)
{
	RiStep step;

	if (search->vectors != RI_ROW_VECTOR)
		return false;
	while ((step = ri_driver_next(search->driver, row)) == RI_STEP_FALL_BACK)
		fall_back(search);
	return step == RI_STEP_ROW;
}

static bool
next_row(RiSearch *search, RiResult *row)
{
	for (; search->phase < search->phase_count && !search->streaming; search->phase++)
	{
		RiRowClass row_class = search->phases[search->phase];

		if (row_class == RI_ROW_VECTOR ? next_number(search, row)
									   : next_from_list(search, row_class, row))
		{
			if (search->table->fallback_next != NULL && !search->fell_back)
				ri_tids_append(&search->given, row->tid);
			return true;
		}
	}
	if (!search->streaming || !next_from_fallback(search, row))
	{
		search->stream_ended = search->streaming;
		return false;
	}
	search->listed_returned++;
	return true;
}

bool
ri_search_next(RiSearch *search, RiResult *row)
{
	bool found = next_row(search, row);

	ri_store_check_snapshot(&search->store, search->snapshot);
	ri_store_close(&search->store);
	return found;
}

const RiStore *
ri_search_store(const RiSearch *search)
{
	return &search->store;
}

bool
ri_search_needs_recheck(RiSearch *search)
{
	return in_numbers(search) && ri_driver_needs_recheck(search->driver);
}

void
ri_search_note_discarded(RiSearch *search)
{
	if (in_numbers(search))
		ri_driver_note_discarded(search->driver);
}

void
ri_search_stats(const RiSearch *search, RiSearchStats *stats)
{
	ri_driver_stats(search->driver, stats);
	stats->pages_read = search->store.pages_read;
	stats->pages_requested = search->store.pages_requested;
	stats->returned += search->listed_returned;
	stats->rejected += search->listed_rejected;
	if (stats->exactness == RI_APPROXIMATE &&
		(search->stream_ended || search->vectors != RI_ROW_VECTOR))
		stats->exactness = RI_EXACT_ALL_ROWS;
}

void
ri_search_end(RiSearch *search, RiSearchStats *stats)
{
	ri_search_stats(search, stats);
	if (latest == search)
		latest_stats = *stats;
	forget_search(search);
}

RiSearchStats
ri_latest_search_stats(void)
{
	if (latest != NULL)
		ri_search_stats(latest, &latest_stats);
	return latest_stats;
}

void
ri_restore_latest_search_stats(const RiSearchStats *stats)
{
	latest = NULL;
	latest_stats = *stats;
}
