/*
 * All the lists of one cell: reading them, adding an entry, and removing entries.
 */
#include "postgres.h"

#include "ivf/ivf.h"

static inline bool
has_directories(const RiView *view)
{
	return RI_LISTS(&view->model->header) != RI_NO_DIRECTORIES;
}

/* Returns false if a record is gone. */
static bool
read_directory(RiPool *pool, const RiModel *model, uint32 number, RiCell *cell)
{
	const RiDirectory *record = ri_directory_head(pool, model, number);
	RiList overflow = ri_directory_list(record, record->overflow);

	*cell = (RiCell){.version = record->version,
					 .packed = record->packed,
					 .removed = record->removed,
					 .lists = palloc((record->lists + 1) * sizeof(RiList)),
					 .later_records = palloc(record->lists * sizeof(uint32))};
	while (record != NULL)
	{
		RiDirectoryRest rest = ri_directory_rest(record);

		for (uint32 slot = 0; slot < record->count; slot++)
			cell->lists[cell->count++] = ri_directory_list(
				record, ri_directory_slot(model, record, slot)->first);
		ri_store_yield(pool->store);
		if (rest.id == RI_NO_ID)
		{
			cell->lists[cell->count++] = overflow;
			return true;
		}
		cell->later_records[cell->later_count++] = rest.id;
		record = ri_directory_next(pool, model, rest);
	}
	return false;
}

RiCell
ri_cell_open(RiView *view, uint32 number, uint32 lost)
{
	RiCell cell;
	RiPool pool;

	if (!has_directories(view))
	{
		cell = (RiCell){.count = 1, .lists = palloc(sizeof(RiList))};
		cell.lists[0] = ri_named_list(view->model, number);
		return cell;
	}
	ri_directory_pool_init(&pool, view->store, view->generation.number);
	for (;;)
	{
		bool whole = read_directory(&pool, view->model, number, &cell);

		/* Nothing of a version is freed before the head has a later one. */
		if (cell.version == lost)
			ri_report_damage(view->store->index, "A list of cell %u is missing.",
							 number);
		if (whole)
			return cell;
		lost = cell.version;
		ri_cell_close(&cell);
	}
}

void
ri_cell_close(RiCell *cell)
{
	pfree(cell->lists);
	if (cell->later_records != NULL)
		pfree(cell->later_records);
}

void
ri_cell_request(const RiCell *cell, const RiPool *lists)
{
	for (int i = 0; i < cell->count; i++)
		if (cell->lists[i].first != RI_NO_ID)
			ri_pool_request(lists, cell->lists[i].first);
}

void
ri_cell_read(RiView *view, uint32 number, uint32 lost, RiPageVisitor visit, void *arg)
{
	RiListCursor cursor;

	do
	{
		RiCell cell = ri_cell_open(view, number, lost);

		ri_list_cursor_init(&cursor, view);
		ri_cell_request(&cell, &cursor.pool);
		for (int i = 0; i < cell.count && !cursor.lost; i++)
		{
			const RiListPage *page;

			ri_list_open(&cursor, cell.lists[i]);
			while ((page = ri_list_next(&cursor)) != NULL)
			{
				visit(&cursor, page, arg);
				ri_store_yield(view->store);
			}
		}
		lost = cell.version;
		ri_cell_close(&cell);
	} while (cursor.lost);
}

/* Gives the overflow a page if it has none.  The caller has the cell's lock. */
static RiList
open_overflow(RiPool *directories, RiListCursor *cursor, uint32 number)
{
	const RiDirectory *head = ri_directory_head(directories, cursor->model, number);
	RiList overflow = ri_directory_list(head, head->overflow);
	uint32 added;
	RiEdit edit;

	ri_store_unlock(directories->store);
	if (overflow.first != RI_NO_ID)
		return overflow;
	added = ri_list_add_page(&cursor->pool, overflow, 1);
	overflow.first =
		ri_directory_lock(directories, cursor->model, number, &edit)->overflow;
	if (overflow.first == RI_NO_ID)
		((RiDirectory *) ri_edit_change(&edit))->overflow = overflow.first = added;
	ri_edit_finish(&edit);
	if (overflow.first != added)
		ri_pool_free(&cursor->pool, &added, 1);
	return overflow;
}

void
ri_cell_append(RiView *view, uint32 number, const char *entry)
{
	RiListCursor cursor;
	RiPool pool;

	ri_list_cursor_init(&cursor, view);
	if (!has_directories(view))
	{
		ri_list_append(&cursor, ri_named_list(view->model, number), entry);
		return;
	}
	ri_directory_pool_init(&pool, view->store, view->generation.number);
	ri_cell_lock(&pool, view->model, number, ShareLock);
	ri_list_append(&cursor, open_overflow(&pool, &cursor, number), entry);
	ri_cell_unlock(&pool, view->model, number, ShareLock);
}

void
ri_cell_remove(RiView *view, uint32 number, RiIdSet *rows)
{
	RiCell cell = ri_cell_open(view, number, 0);
	uint32 removed = 0;
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	ri_cell_request(&cell, &cursor.pool);
	for (int i = 0; i < cell.count - 1; i++)
		removed += ri_list_remove(&cursor, cell.lists[i], rows);
	ri_list_remove(&cursor, cell.lists[cell.count - 1], rows);
	ri_cell_close(&cell);
	if (removed > 0)
	{
		RiPool pool;
		RiEdit edit;

		ri_directory_pool_init(&pool, view->store, view->generation.number);
		ri_directory_lock(&pool, view->model, number, &edit);
		((RiDirectory *) ri_edit_change(&edit))->removed += removed;
		ri_edit_finish(&edit);
	}
}
