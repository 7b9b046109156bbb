/*
 * A search of IVF lists, which proposes the entries of the nearest cells.
 */
#include "postgres.h"

#include "engine/source.h"
#include "ivf/ivf.h"

/* Lists that are read in turn, and how much of a page is fetched ahead. */
#define INTERLEAVED_LISTS 3
#define INTERLEAVED_MASKED_LISTS 8
#define LIST_PREFETCH_BYTES 4096

/* Room is made for at most this many candidates before they are read. */
#define MOST_EXPECTED (1 << 20)

/*
 * A mask's runs are read in place of the cells' lists once they have at most this many
 * times as many pages.  A search's first effort is only a small part of what it needs.
 */
#define RUN_PAGES_AT_FIRST 7.0
#define RUN_PAGES_LATER 1.0

/* Cells taken from the router at a time. */
#define ROUTED_CELLS 512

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
	int probes;	 /* lists of cells read so far */
	RiRuns runs; /* that hold all of the mask's rows; often none */
	double run_pages;
	int first_cell;
	int last_cell;
	bool has_nearest; /* the router has given `nearest` already */
	int32 nearest[DIFFICULTY_CELLS];
} Scan;

void *
ri_ivf_begin_scan(RiSource *source, RiView *view, RiRouter *router)
{
	Scan *scan = palloc(sizeof(Scan));
	const RiMask *mask = &ri_source_options(source)->mask;

	*scan = (Scan){.source = source, .view = view, .router = router};
	if (ri_view_has_runs(view, mask))
	{
		scan->runs = ri_runs_find(view->model, mask);
		scan->run_pages = ri_runs_pages(view, &scan->runs);
	}
	return scan;
}

/* Under a mask, most blocks are read no further than the words that it tests. */
static void
prefetch_page(const Scan *scan, const RiListCursor *cursor, RiWordRange tested)
{
	const RiModel *model = scan->view->model;
	int word_size = RI_BLOCK * sizeof(uint32);

	if (tested.count == 0)
		ri_pool_prefetch(&cursor->pool, cursor->next, LIST_PREFETCH_BYTES);
	else
		ri_pool_prefetch_pieces(&cursor->pool, cursor->next,
								(int) offsetof(RiListPage, blocks) +
									tested.first * word_size,
								tested.count * word_size, RI_BLOCK * model->entry_size,
								ri_list_capacity(model) / RI_BLOCK);
}

static int
cell_of_list(const RiModelHeader *header, uint32 list)
{
	return list < (uint32) header->cells		  ? (int) list
		   : list < (uint32) RI_FIRST_RUN(header) ? RI_CELLS_UNKNOWN
												  : RI_CELLS_OF_RUN;
}

/*
 * Reads whole lists.  It takes a page from each of several in turn, which gives the
 * prefetch of each list's next page time to finish.
 */
static void
read_lists(Scan *scan, const int32 *lists, int count)
{
	RiListCursor cursors[INTERLEAVED_MASKED_LISTS];
	RiWordRange tested = ri_source_tested_words(scan->source);
	int width =
		Min(count, tested.count > 0 ? INTERLEAVED_MASKED_LISTS : INTERLEAVED_LISTS);
	int opened = 0;

	for (int i = 0; i < width; i++)
	{
		ri_list_cursor_init(&cursors[i], scan->view);
		cursors[i].next = RI_NO_ID;
	}
	for (int i = 0, idle = 0; idle < width; i = i + 1 < width ? i + 1 : 0)
	{
		RiListCursor *cursor = &cursors[i];
		const RiListPage *page = ri_list_next(cursor);

		if (page != NULL)
		{
			/* A lone list has only its own page to hide the wait for its next. */
			if (width == 1 && cursor->next != RI_NO_ID)
				prefetch_page(scan, cursor, tested);
			ri_source_offer_blocks(
				scan->source, page->blocks, (int) page->count,
				cell_of_list(&scan->view->model->header, cursor->list));
			ri_store_yield(scan->view->store);
		}
		if (cursor->next == RI_NO_ID && opened < count)
			ri_list_open(cursor, lists[opened++]);
		idle = cursor->next == RI_NO_ID ? idle + 1 : 0;
		if (cursor->next != RI_NO_ID && width > 1)
			prefetch_page(scan, cursor, tested);
	}
}

static void
read_cells(Scan *scan, const int32 *cells, int count)
{
	if (count == 0)
		return;
	if (scan->probes == 0)
		scan->first_cell = cells[0];
	scan->last_cell = cells[count - 1];
	scan->probes += count;
	read_lists(scan, cells, count);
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

	if (header->metric == RI_METRIC_IP || header->cells < 2 * DIFFICULTY_CELLS)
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
runs_are_faster(const Scan *scan, int effort, double list_rows)
{
	double list_pages = list_rows / ri_list_capacity(scan->view->model) + 0.5;

	return scan->runs.count > 0 &&
		   (effort >= scan->view->model->header.cells ||
			scan->run_pages <=
				effort * list_pages *
					(scan->probes == 0 ? RUN_PAGES_AT_FIRST : RUN_PAGES_LATER));
}

bool
ri_ivf_widen(void *state, int effort)
{
	Scan *scan = state;
	const RiModelHeader *header = &scan->view->model->header;
	bool by_product = header->metric == RI_METRIC_IP;
	int more = Min(effort, header->cells) - scan->probes;
	double list_rows = (double) scan->view->store->meta.calibration.trained_rows *
					   RI_LISTS_PER_ROW(header) / header->cells;

	if (runs_are_faster(scan, effort, list_rows))
	{
		ri_source_expect(
			scan->source,
			(Size) Min((scan->run_pages + 1) * ri_list_capacity(scan->view->model),
					   MOST_EXPECTED));
		read_lists(scan, scan->runs.lists, scan->runs.count);
		return false;
	}
	if (ri_mask_passes_all(&ri_source_options(scan->source)->mask))
		ri_source_expect(scan->source, (Size) Min(more * Max(list_rows, 0) * 1.25 + 256,
												  MOST_EXPECTED));

	/* The list after the cells' holds the rows of very large norm. */
	if (by_product && scan->probes == 0)
		read_lists(scan, &header->cells, 1);
	if (scan->has_nearest && scan->probes < DIFFICULTY_CELLS)
	{
		int count = Min(more, DIFFICULTY_CELLS - scan->probes);

		read_cells(scan, scan->nearest + scan->probes, count);
		more -= count;
	}
	for (; more > 0; more -= ROUTED_CELLS)
	{
		int32 cells[ROUTED_CELLS];
		int count =
			ri_router_nearest(scan->router, by_product, Min(more, ROUTED_CELLS), cells);

		read_cells(scan, cells, count);
	}
	return effort < header->cells;
}

RiFrontier
ri_ivf_frontier(void *state)
{
	Scan *scan = state;
	float key = ri_router_key(scan->router, scan->last_cell);

	return (RiFrontier){key, key - ri_router_key(scan->router, scan->first_cell)};
}
