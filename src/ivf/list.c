/*
 * Reading and changing lists.  One page is locked at a time, and each change is one WAL
 * record.  A new page is stored before it is linked, so a crash between the two only
 * wastes it.
 */
#include "postgres.h"

#include "ivf/list.h"

static inline Size
block_offset(const RiModel *model, uint32 slot)
{
	return (Size) (slot - slot % RI_BLOCK) * model->entry_size;
}

void
ri_list_page_init(RiListPage *page, RiList list, uint32 position)
{
	memset(page, 0, sizeof(RiListPage));
	page->position = position;
	page->number = list.number;
	page->version = list.version;
	page->next = page->room = RI_NO_ID;
}

void
ri_list_page_get(const RiModel *model, const RiListPage *page, uint32 slot, char *entry)
{
	ri_block_get(model, page->blocks + block_offset(model, slot),
				 (int) (slot % RI_BLOCK), entry);
}

static void
put_entry(const RiModel *model, RiListPage *page, uint32 slot, const char *entry)
{
	ri_block_put(model, page->blocks + block_offset(model, slot),
				 (int) (slot % RI_BLOCK), entry);
}

void
ri_list_page_add(const RiModel *model, RiListPage *page, const char *entry)
{
	put_entry(model, page, page->count++, entry);
}

void
ri_list_pool_init(RiPool *pool, RiStore *store, uint32 generation)
{
	ri_pool_init(pool, store, RI_PAGE_LISTS, generation, sizeof(RiListPage));
}

uint32
ri_list_add_page(RiPool *pool, RiList list, uint32 position)
{
	RiListPage *page = palloc(sizeof(RiListPage));
	uint32 id;

	ri_list_page_init(page, list, position);
	id = ri_pool_add(pool, page);
	pfree(page);
	return id;
}

void
ri_list_cursor_init(RiListCursor *cursor, RiView *view)
{
	ri_list_pool_init(&cursor->pool, view->store, view->generation.number);
	cursor->model = view->model;
	ri_list_open(cursor, (RiList){.first = RI_NO_ID});
}

static inline bool
is_of_list(const RiListPage *page, RiList list)
{
	return page != NULL && page->number == list.number && page->version == list.version;
}

/*
 * Checks the next page, and moves the cursor to it.  Positions must rise, so that a
 * damaged chain cannot loop.  They may skip only when following the `room` hint.
 */
static const RiListPage *
step_to(RiListCursor *cursor, const RiListPage *page, bool hinted)
{
	if (unlikely(!is_of_list(page, cursor->list) ||
				 (hinted ? page->position < cursor->position
						 : page->position != cursor->position + 1) ||
				 page->count > (uint32) ri_list_capacity(cursor->model)))
		ri_report_damage(cursor->pool.store->index, "List %u is broken after page %u.",
						 cursor->list.number, cursor->position);
	cursor->id = cursor->next;
	cursor->position = page->position;
	cursor->next = page->next;
	return page;
}

const RiListPage *
ri_list_next(RiListCursor *cursor)
{
	const RiListPage *page;

	if (cursor->next == RI_NO_ID)
		return NULL;
	page = ri_pool_read(&cursor->pool, cursor->next, NULL);
	if (likely(is_of_list(page, cursor->list)) || cursor->list.version == 0)
		return step_to(cursor, page, false);
	cursor->lost = true;
	cursor->next = RI_NO_ID;
	return NULL;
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

	ri_list_open(cursor, cursor->list);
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
	uint32 added = ri_list_add_page(&cursor->pool, cursor->list, cursor->position + 1);
	RiEdit edit;

	cursor->next = cursor->id;
	if (lock_next(cursor, true, &edit)->next == RI_NO_ID)
		((RiListPage *) ri_edit_change(&edit))->next = cursor->next = added;
	ri_edit_finish(&edit);
	if (cursor->next != added)
		ri_pool_free(&cursor->pool, &added, 1);
}

void
ri_list_append(RiListCursor *cursor, RiList list, const char *entry)
{
	const RiModel *model = cursor->model;
	uint32 room = RI_NO_ID;
	bool hinted = false;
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

	ri_list_page_add(model, ri_edit_change(&edit), entry);
	ri_edit_finish(&edit);
	if (cursor->position > 2 && cursor->id != room)
		set_room(cursor, cursor->id);
}

static bool
should_remove(const RiModel *model, const RiListPage *page, uint32 slot, RiIdSet *rows)
{
	const uint32 *ids = (const uint32 *) (page->blocks + block_offset(model, slot));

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
		ri_list_page_get(model, changed, --changed->count, (char *) entry);
		put_entry(model, changed, slot, (char *) entry);
	}
	return page;
}

uint32
ri_list_remove(RiListCursor *cursor, RiList list, RiIdSet *rows)
{
	uint32 room = RI_NO_ID;
	uint32 removed = 0;

	ri_list_open(cursor, list);
	while (cursor->next != RI_NO_ID)
	{
		RiEdit edit;
		const RiListPage *page = lock_next(cursor, false, &edit);
		uint32 before = page->count;

		page = remove_from_page(cursor->model, page, &edit, rows);
		removed += before - page->count;
		if (room == RI_NO_ID && page->position > 1 &&
			page->count < (uint32) ri_list_capacity(cursor->model))
			room = cursor->id;
		ri_edit_finish(&edit);
	}
	if (room != RI_NO_ID && removed > 0)
		set_room(cursor, room);
	return removed;
}
