/*
 * Visiting every entry, and checking the lists and directories on the way.
 */
#include "postgres.h"

#include "ivf/ivf.h"

typedef struct Walk
{
	RiView *view;
	bool verify;
	RiEntryVisitor visit;
	void *arg;
	RiListPage *page;
	char *entry;
	uint32 room; /* the page that the current list's hint names, until it is met */
} Walk;

static void
visit_entry(const Walk *walk, uint32 number)
{
	const RiModel *model = walk->view->model;
	uint32 cells = model->header.cells;
	uint32 cell;

	if (number < (uint32) RI_FIRST_RUN(&model->header))
	{
		walk->visit(walk->entry, number < cells ? (int) number : -1, false, walk->arg);
		return;
	}
	cell = ri_entry_short_tid(model, walk->entry);
	if (cell >= cells || ri_run_of(model, walk->entry) != number)
		ri_report_damage(walk->view->store->index, "Row %u does not belong in list %u.",
						 ri_entry_row(walk->entry), number);
	walk->visit(walk->entry, (int) cell, true, walk->arg);
}

static void
walk_page(const RiListCursor *cursor, const RiListPage *stored, void *arg)
{
	Walk *walk = arg;
	RiStore *store = walk->view->store;
	RiListPage *page = walk->page;

	*page = *stored;
	ri_store_yield(store);
	if (page->position == 1 || cursor->id == walk->room)
		walk->room = page->position == 1 ? page->room : RI_NO_ID;
	if (walk->verify && page->next == RI_NO_ID && walk->room != RI_NO_ID)
		ri_report_damage(store->index, "List %u points to a page outside it.",
						 page->number);
	for (uint32 slot = 0; slot < page->count; slot++)
	{
		ri_list_page_get(walk->view->model, page, slot, walk->entry);
		visit_entry(walk, page->number);
		ri_store_unlock(store);
	}
}

/* A centroid that is not finite would fail each search that comes near it. */
static void
verify_directories(RiView *view)
{
	const RiModel *model = view->model;
	RiPool pool;

	ri_directory_pool_init(&pool, view->store, view->generation.number);
	for (int cell = 0; cell < model->header.cells; cell++)
		for (const RiDirectory *record = ri_directory_head(&pool, model, cell);
			 record != NULL;)
		{
			RiDirectoryRest rest = ri_directory_rest(record);

			for (uint32 slot = 0; slot < record->count; slot++)
			{
				const RiCentroid *offset =
					(const RiCentroid *) ri_directory_slot(model, record, slot)->offset;

				if (!isfinite(offset->unit + offset->square))
					ri_report_damage(view->store->index,
									 "A centroid of cell %d holds an impossible value.",
									 cell);
			}
			ri_store_yield(view->store);
			record = rest.id != RI_NO_ID ? ri_directory_next(&pool, model, rest) : NULL;
		}
	ri_pool_verify(&pool);
}

void
ri_ivf_walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg)
{
	const RiModelHeader *header = &view->model->header;
	Walk walk = {.view = view,
				 .verify = verify,
				 .visit = visit,
				 .arg = arg,
				 .page = palloc(sizeof(RiListPage)),
				 .entry = palloc(view->model->entry_size)};
	RiListCursor cursor;

	for (int cell = 0; cell < header->cells; cell++)
		ri_cell_read(view, cell, 0, walk_page, &walk);
	ri_list_cursor_init(&cursor, view);
	for (int number = header->cells; number < RI_NAMED_IDS(header); number++)
	{
		const RiListPage *page;

		ri_list_open(&cursor, ri_named_list(view->model, number));
		while ((page = ri_list_next(&cursor)) != NULL)
			walk_page(&cursor, page, &walk);
	}
	if (verify)
		ri_pool_verify(&cursor.pool);
	if (verify && RI_LISTS(header) != RI_NO_DIRECTORIES)
		verify_directories(view);
}
