/*
 * Reading and changing IVF lists.  One page is locked at a time, and each change is
 * one WAL record.  A new page is stored before it is linked, so a crash between the
 * two only wastes it until the generation is replaced.
 */
#include "postgres.h"

#include "ivf/ivf.h"

static uint32
add_page(RiPool *pool, uint32 list, uint32 position)
{
	RiListPage *page = palloc0(sizeof(RiListPage));
	uint32 id;

	page->position = position;
	page->list = list;
	page->next = page->room = RI_NO_ID;
	id = ri_pool_add(pool, page);
	pfree(page);
	return id;
}

void
ri_list_create_all(RiStore *store, uint32 generation, int lists, uint32 *firsts)
{
	RiPool pool;

	ri_pool_init(&pool, store, RI_PAGE_LISTS, generation, sizeof(RiListPage));
	for (int list = 0; list < lists; list++)
	{
		firsts[list] = add_page(&pool, list, 1);
		ri_store_yield(store);
	}
}

void
ri_list_cursor_init(RiListCursor *cursor, RiView *view)
{
	ri_pool_init(&cursor->pool, view->store, RI_PAGE_LISTS, view->generation.number,
				 sizeof(RiListPage));
	cursor->model = view->model;
}

void
ri_list_open(RiListCursor *cursor, int list)
{
	cursor->list = list;
	cursor->position = 0;
	cursor->next =
		((const uint32 *) cursor->model->sections[RI_SECTION_STRUCTURE])[list];
}

/*
 * Checks the next page, and moves the cursor to it.  Positions must rise, so that a
 * damaged chain cannot loop.  They may skip only when following the `room` hint.
 */
static const RiListPage *
step_to(RiListCursor *cursor, const RiListPage *page, bool hinted)
{
	if (unlikely(page == NULL || page->list != cursor->list ||
				 (hinted ? page->position < cursor->position
						 : page->position != cursor->position + 1) ||
				 page->count > (uint32) ri_list_capacity(cursor->model)))
		ri_report_damage(cursor->pool.store->index, "List %u is broken after page %u.",
						 cursor->list, cursor->position);
	cursor->id = cursor->next;
	cursor->position = page->position;
	cursor->next = page->next;
	return page;
}

const RiListPage *
ri_list_next(RiListCursor *cursor)
{
	if (cursor->next == RI_NO_ID)
		return NULL;
	return step_to(cursor, ri_pool_read(&cursor->pool, cursor->next, NULL), false);
}

static const RiListPage *
lock_next(RiListCursor *cursor, bool hinted, RiEdit *edit)
{
	ri_store_yield(cursor->pool.store);
	return step_to(cursor, ri_pool_lock(&cursor->pool, cursor->next, edit), hinted);
}

/*
 * Sets the hint of where inserts start, and notes that the list is at least as long as
 * the cursor has come.  Stale values only leave some room unused, or mislead a choice.
 */
static void
set_room(RiListCursor *cursor, uint32 room)
{
	uint32 length = cursor->model->header.masked ? cursor->position : 0;
	const RiListPage *first;
	RiEdit edit;

	ri_list_open(cursor, (int) cursor->list);
	first = lock_next(cursor, false, &edit);
	if (first->room != room || first->length < length)
	{
		RiListPage *changed = ri_edit_change(&edit);

		changed->room = room;
		changed->length = Max(changed->length, length);
	}
	ri_edit_finish(&edit);
}

/* Gives the page last read a successor, unless another insert just has. */
static void
extend(RiListCursor *cursor)
{
	uint32 added = add_page(&cursor->pool, cursor->list, cursor->position + 1);
	RiEdit edit;

	cursor->next = cursor->id;
	if (lock_next(cursor, true, &edit)->next == RI_NO_ID)
		((RiListPage *) ri_edit_change(&edit))->next = cursor->next = added;
	ri_edit_finish(&edit);
}

void
ri_list_append(RiListCursor *cursor, int list, const char *entry)
{
	const RiModel *model = cursor->model;
	uint32 room = RI_NO_ID;
	bool hinted = false;
	RiListPage *changed;
	RiEdit edit;

	ri_list_open(cursor, list);
	for (;;)
	{
		const RiListPage *page = lock_next(cursor, hinted, &edit);

		if (page->count < (uint32) ri_list_capacity(model))
			break;

		/* Following the hint only once keeps a damaged one from looping. */
		hinted = room == RI_NO_ID && page->position == 1 && page->room != RI_NO_ID;
		if (hinted)
			cursor->next = room = page->room;
		ri_edit_finish(&edit);
		if (cursor->next == RI_NO_ID)
			extend(cursor);
	}

	changed = ri_edit_change(&edit);
	ri_block_put(model, changed->blocks + ri_list_block_offset(model, changed->count),
				 (int) (changed->count % RI_BLOCK), entry);
	changed->count++;
	ri_edit_finish(&edit);
	if (cursor->position > 2 && cursor->id != room)
		set_room(cursor, cursor->id);
}

static bool
should_remove(const RiModel *model, const RiListPage *page, uint32 slot, RiIdSet *rows)
{
	const uint32 *ids =
		(const uint32 *) (page->blocks + ri_list_block_offset(model, slot));

	return ri_idset_contains(rows, ids[slot % RI_BLOCK]);
}

/* Removes these rows' entries, and moves the page's last entry into each hole. */
static const RiListPage *
remove_from_page(const RiModel *model, const RiListPage *page, RiEdit *edit,
				 RiIdSet *rows)
{
	for (uint32 slot = page->count; slot-- > 0;)
	{
		uint32 entry[RI_MAX_ENTRY_SIZE / sizeof(uint32)];
		RiListPage *changed;

		if (!should_remove(model, page, slot, rows))
			continue;
		page = changed = ri_edit_change(edit);
		changed->count--;
		ri_block_get(model,
					 changed->blocks + ri_list_block_offset(model, changed->count),
					 (int) (changed->count % RI_BLOCK), (char *) entry);
		ri_block_put(model, changed->blocks + ri_list_block_offset(model, slot),
					 (int) (slot % RI_BLOCK), (char *) entry);
	}
	return page;
}

void
ri_list_remove(RiListCursor *cursor, int list, RiIdSet *rows)
{
	uint32 room = RI_NO_ID;

	ri_list_open(cursor, list);
	while (cursor->next != RI_NO_ID)
	{
		RiEdit edit;
		const RiListPage *page = remove_from_page(
			cursor->model, lock_next(cursor, false, &edit), &edit, rows);

		if (room == RI_NO_ID && page->position > 1 &&
			page->count < (uint32) ri_list_capacity(cursor->model))
			room = cursor->id;
		ri_edit_finish(&edit);
	}
	if (room != RI_NO_ID)
		set_room(cursor, room);
}
