/*
 * A search of IVF lists, which proposes the entries of the nearest lists.
 */
#include "postgres.h"

#include "engine/source.h"
#include "ivf/ivf.h"
#include "ivf/route.h"
#include "numeric/compare.h"

/* Lists that are read in turn. */
#define INTERLEAVED_LISTS 3
#define INTERLEAVED_MASKED_LISTS 8

/* Lists whose pages are looked up together, some way ahead of that. */
#define LOCATED_LISTS 16

/* Room is made for at most this many candidates before they are read. */
#define MOST_EXPECTED (1 << 20)

/*
 * A mask's runs are read in place of the cells' lists once they have at most this many
 * times as many pages.  A search's first effort is only a small part of what it needs.
 */
#define RUN_PAGES_AT_FIRST 7.0
#define RUN_PAGES_LATER 1.0

/* Lists that are chosen before any of them is read. */
#define LISTS_AT_ONCE 512

/* How many lists ahead of its reads a search requests pages from a disk. */
#define REQUESTED_LISTS 128

/*
 * A query's difficulty is measured on this many of its nearest cells.
 *
 * Part of the format: the stored typical difficulty was measured with it.
 */
#define DIFFICULTY_CELLS 16
#define MOST_DIFFICULTY 1e6F

typedef struct Scan
{
	RiSource *source;
	RiView *view;
	RiRouter *router;
	double lists; /* about how many there are, and their mean length */
	double list_rows;
	int probes;	 /* lists of cells read so far */
	RiRuns runs; /* that hold all of the mask's rows; often none */
	double run_pages;
	RiRoute *route;	  /* NULL if the cells have no directories */
	List *read_cells; /* that were read whole, since they were packed again meanwhile */
	float first_key;  /* of the centroids of the first and the last probe */
	float last_key;
	bool has_nearest; /* the router has given `nearest` already */
	int32 nearest[DIFFICULTY_CELLS];
	const RiListPage *upcoming; /* probably the next to be read, or NULL */
} Scan;

void *
ri_ivf_begin_scan(RiSource *source, RiView *view, RiRouter *router)
{
	Scan *scan = palloc(sizeof(Scan));
	const RiMask *mask = &ri_source_options(source)->mask;
	const RiCalibration *calibration = &view->store->meta.calibration;
	double rows = (double) Max(calibration->trained_rows, calibration->calibrated_rows);

	*scan = (Scan){.source = source, .view = view, .router = router};
	scan->lists = ri_ivf_expected_lists(view->model, rows);
	scan->list_rows =
		Max(rows, 0) * RI_CELLS_PER_ROW(&view->model->header) / scan->lists;
	if (RI_LISTS(&view->model->header) != RI_NO_DIRECTORIES)
	{
		scan->route = palloc(sizeof(RiRoute));
		ri_route_init(scan->route, view, router->point, scan->lists);
		ri_source_expect_ordered_tails(source);
	}
	if (ri_view_has_runs(view, mask))
	{
		scan->runs = ri_runs_find(view->model, mask);
		scan->run_pages = ri_runs_pages(view, &scan->runs);
	}
	return scan;
}

/*
 * Under a mask, most blocks are read no further than the words that it tests.  Pages
 * that are read whole are prefetched as the one before is scored, but for the first.
 */
static void
prefetch_page(const Scan *scan, const RiListCursor *cursor, RiWordRange tested,
			  bool is_first)
{
	const RiModel *model = scan->view->model;
	int word_size = RI_BLOCK * sizeof(uint32);

	if (tested.count == 0)
		ri_pool_prefetch(&cursor->pool, cursor->next,
						 is_first ? sizeof(RiListPage) : offsetof(RiListPage, blocks));
	else
		ri_pool_prefetch_pieces(&cursor->pool, cursor->next,
								(int) offsetof(RiListPage, blocks) +
									tested.first * word_size,
								tested.count * word_size, RI_BLOCK * model->entry_size,
								ri_list_capacity(model) / RI_BLOCK);
}

/* Has the CPU find where the first of these lists lie, and returns how many. */
static int
locate_lists(const RiPool *pool, const RiList *lists, int count)
{
	uint32 ids[LOCATED_LISTS];

	count = Min(count, LOCATED_LISTS);
	for (int i = 0; i < count; i++)
		ids[i] = lists[i].first;
	ri_pool_prefetch_many(pool, ids, count, 0);
	return count;
}

static void
offer_page(const RiListCursor *cursor, const RiListPage *page, void *arg)
{
	const Scan *scan = arg;
	const RiModelHeader *header = &scan->view->model->header;
	uint32 number = cursor->list.number;

	ri_source_offer_blocks(scan->source, page->blocks, (int) page->count,
						   number < (uint32) header->cells			? (int) number
						   : number < (uint32) RI_FIRST_RUN(header) ? RI_CELLS_UNKNOWN
																	: RI_CELLS_OF_RUN,
						   scan->upcoming ? scan->upcoming->blocks : NULL);
}

/* The rows of a lost list may now be in any list of its cell, so all are read. */
static void
recover_list(Scan *scan, RiList list)
{
	if (list_member_int(scan->read_cells, (int) list.number))
		return;
	ri_cell_read(scan->view, list.number, list.version, offer_page, scan);
	scan->read_cells = lappend_int(scan->read_cells, (int) list.number);
}

/*
 * Reads whole lists, none of them empty.  It takes a page from each of several in turn,
 * which gives the prefetch of each list's next page time to finish.
 */
static void
read_lists(Scan *scan, const RiList *lists, int count)
{
	RiStore *store = scan->view->store;
	RiListCursor cursors[INTERLEAVED_MASKED_LISTS];
	RiWordRange tested = ri_source_tested_words(scan->source);
	int width =
		Min(count, tested.count > 0 ? INTERLEAVED_MASKED_LISTS : INTERLEAVED_LISTS);
	int opened = 0;
	int requested = 0;
	int located = 0;

	for (int i = 0; i < width; i++)
		ri_list_cursor_init(&cursors[i], scan->view);
	for (int i = 0, idle = 0; idle < width; i = i + 1 < width ? i + 1 : 0)
	{
		RiListCursor *cursor = &cursors[i];
		const RiListCursor *following = &cursors[i + 1 < width ? i + 1 : 0];
		const RiListPage *page;

		while (ri_store_is_cold(store) &&
			   requested < Min(opened + REQUESTED_LISTS, count))
			ri_pool_request(&cursor->pool, lists[requested++].first);
		if (located < Min(opened + width, count))
			located += locate_lists(&cursor->pool, lists + located, count - located);
		page = ri_list_next(cursor);
		if (page != NULL)
		{
			if (cursor->next != RI_NO_ID)
				ri_pool_request(&cursor->pool, cursor->next);

			/* A lone list has only its own page to hide the wait for its next. */
			if (width == 1 && cursor->next != RI_NO_ID)
				prefetch_page(scan, cursor, tested, false);
			scan->upcoming = following->next != RI_NO_ID
								 ? ri_pool_peek(&following->pool, following->next)
								 : NULL;
			offer_page(cursor, page, scan);
			ri_store_yield(store);
		}
		else if (unlikely(cursor->lost))
			recover_list(scan, cursor->list);
		if (cursor->next == RI_NO_ID && opened < count)
			ri_list_open(cursor, lists[opened++]);
		idle = cursor->next == RI_NO_ID ? idle + 1 : 0;
		if (cursor->next != RI_NO_ID && width > 1)
			prefetch_page(scan, cursor, tested, opened == 1);
	}
}

#define ST_SORT sort_by_page
#define ST_ELEMENT_TYPE RiList
#define ST_COMPARE(a, b) RI_COMPARE((a)->first, (b)->first)
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* In the file's order a cell's lists come together, which suits caches and disks. */
static void
read_in_order(Scan *scan, RiList *lists, int count)
{
	sort_by_page(lists, count);
	read_lists(scan, lists, count);
}

static void
count_probe(Scan *scan, float key)
{
	if (scan->probes++ == 0)
		scan->first_key = key;
	scan->last_key = key;
}

/* Returns false if no list is left. */
static bool
probe_lists(Scan *scan, int effort)
{
	RiList lists[LISTS_AT_ONCE];
	const RiRoutedList *nearest;
	int count = 0;
	float key;

	ri_route_open(scan->route, effort);
	while ((nearest = ri_route_peek(scan->route, &key)) != NULL &&
		   (scan->probes < effort || (nearest->is_overflow && key <= scan->last_key)))
	{
		if (!nearest->is_overflow)
			count_probe(scan, key);
		if (nearest->list.first != RI_NO_ID)
			lists[count++] = nearest->list;
		ri_route_take(scan->route, nearest);
		if (count == LISTS_AT_ONCE)
		{
			read_in_order(scan, lists, count);
			count = 0;
		}
	}
	read_in_order(scan, lists, count);
	return !ri_route_is_exhausted(scan->route);
}

/* The same where each cell is one list. */
static bool
probe_cells(Scan *scan, int effort)
{
	const RiModel *model = scan->view->model;

	effort = Min(effort, model->header.cells);
	while (scan->probes < effort)
	{
		int count = Min(effort - scan->probes, LISTS_AT_ONCE);
		int32 routed[LISTS_AT_ONCE];
		const int32 *cells = routed;
		RiList lists[LISTS_AT_ONCE];

		if (scan->has_nearest && scan->probes < DIFFICULTY_CELLS)
		{
			count = Min(count, DIFFICULTY_CELLS - scan->probes);
			cells = scan->nearest + scan->probes;
		}
		else
			ri_router_nearest(scan->router, model->header.metric == RI_METRIC_IP, count,
							  routed);
		for (int i = 0; i < count; i++)
		{
			lists[i] = ri_named_list(model, cells[i]);
			count_probe(scan, ri_router_key(scan->router, cells[i]));
		}
		read_lists(scan, lists, count);
	}
	return effort < model->header.cells;
}

/* A query that is about as far from many centroids has its neighbours in many lists. */
float
ri_ivf_difficulty(void *state)
{
	Scan *scan = state;
	const RiModelHeader *header = &scan->view->model->header;
	float unused;
	float first;
	float last;

	if (scan->route != NULL || header->metric == RI_METRIC_IP ||
		header->cells < 2 * DIFFICULTY_CELLS)
		return 0;
	scan->has_nearest = true;
	ri_router_nearest(scan->router, false, DIFFICULTY_CELLS, scan->nearest);
	first = ri_router_distance(scan->router, scan->nearest[0], 0, &unused);
	last = ri_router_distance(scan->router, scan->nearest[DIFFICULTY_CELLS - 1], 0,
							  &unused);
	return last > first ? Min(last / (last - first), MOST_DIFFICULTY) : MOST_DIFFICULTY;
}

void
ri_ivf_offer_runs(RiSource *source, RiView *view)
{
	Scan scan = {.source = source, .view = view};
	RiRuns runs = ri_runs_find(view->model, &ri_source_options(source)->mask);

	read_lists(&scan, runs.lists, runs.count);
}

static bool
runs_are_faster(const Scan *scan, int effort)
{
	double list_pages = scan->list_rows / ri_list_capacity(scan->view->model) + 0.5;

	return scan->runs.count > 0 &&
		   (effort >= scan->lists ||
			scan->run_pages <=
				effort * list_pages *
					(scan->probes == 0 ? RUN_PAGES_AT_FIRST : RUN_PAGES_LATER));
}

bool
ri_ivf_widen(void *state, int effort)
{
	Scan *scan = state;
	const RiModel *model = scan->view->model;
	double more = Max(Min(effort, scan->lists) - scan->probes, 0);

	if (runs_are_faster(scan, effort))
	{
		ri_source_expect(
			scan->source,
			(Size) Min((scan->run_pages + 1) * ri_list_capacity(scan->view->model),
					   MOST_EXPECTED));
		read_lists(scan, scan->runs.lists, scan->runs.count);
		return false;
	}
	if (ri_mask_passes_all(&ri_source_options(scan->source)->mask))
		ri_source_expect(scan->source, (Size) Min(more * scan->list_rows * 1.25 + 256,
												  MOST_EXPECTED));

	/* The list after the cells' holds the rows of very large norm. */
	if (model->header.metric == RI_METRIC_IP && scan->probes == 0)
	{
		RiList outsize = ri_named_list(model, model->header.cells);

		read_lists(scan, &outsize, 1);
	}
	return scan->route != NULL ? probe_lists(scan, effort) : probe_cells(scan, effort);
}

RiFrontier
ri_ivf_frontier(void *state)
{
	const Scan *scan = state;

	return (RiFrontier){scan->last_key, scan->last_key - scan->first_key};
}
