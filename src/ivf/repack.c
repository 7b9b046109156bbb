/*
 * Splitting and merging lists, by packing again each cell where many rows came or went.
 * README.md says why inserts and scans may go on.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "ivf/ivf.h"
#include "ivf/pack.h"

/*
 * A cell is packed again once the entries that came and went pass this share of those
 * that it had, and of a page.  Less keeps searches faster, and writes more.
 */
#define CHANGED_SHARE 0.3
#define CHANGED_PAGE_SHARE 0.5

/* However small it is, it is packed again once it has lost this share. */
#define REMOVED_SHARE 0.5

/* Passes that copy a busy cell's latest entries before its inserts are made to wait. */
#define MOST_UNLOCKED_PASSES 4

/* The generation's root word that is not RI_NO_ID while a packing may leave strays. */
#define ROOT_PACKING 0

/* A page of the cell, and how many of its entries the new version has. */
typedef struct OldPage
{
	uint32 id;
	uint32 count;
} OldPage;

typedef struct Repacker
{
	RiView *view;
	RiPool directories;
	RiListCursor cursor;
	RiEncoder encoder;
	RiPacker *packer;
	RiListPage *page;

	/* Of the current cell. */
	List *old_pages; /* the overflow's come last */
	int first_overflow;
} Repacker;

static void
report_loss(const Repacker *repacker, uint32 cell)
{
	ri_report_damage(repacker->view->store->index, "A list of cell %u is missing.",
					 cell);
}

/* Nobody else frees a cell's pages, so none can be gone. */
static const RiListPage *
next_page(Repacker *repacker)
{
	const RiListPage *page;

	ri_store_yield(repacker->view->store);
	page = ri_list_next(&repacker->cursor);
	if (repacker->cursor.lost)
		report_loss(repacker, repacker->cursor.list.number);
	return page;
}

static void
note_page(Repacker *repacker, uint32 count)
{
	OldPage *old = palloc(sizeof(OldPage));

	*old = (OldPage){repacker->cursor.id, count};
	repacker->old_pages = lappend(repacker->old_pages, old);
}

/* Returns how many entries the list has. */
static uint32
note_pages(Repacker *repacker, RiList list)
{
	const RiListPage *page;
	uint32 entries = 0;

	ri_list_open(&repacker->cursor, list);
	while ((page = next_page(repacker)) != NULL)
	{
		entries += page->count;
		note_page(repacker, page->count);
	}
	return entries;
}

static bool
is_due(Repacker *repacker, uint32 number)
{
	const RiModel *model = repacker->view->model;
	const RiDirectory *head = ri_directory_head(&repacker->directories, model, number);
	double packed = head->packed;
	double removed = head->removed;
	int capacity = ri_list_capacity(model);
	double added = note_pages(repacker, ri_directory_list(head, head->overflow));

	/* Searches also read the pages of rows that came and went again. */
	added = Max(added, (list_length(repacker->old_pages) - 1.0) * capacity);
	repacker->old_pages = NIL;
	return removed > packed * REMOVED_SHARE ||
		   removed + added > Max(CHANGED_SHARE * packed, CHANGED_PAGE_SHARE * capacity);
}

/* A code is relative to its cell, so the entries move as they are. */
static void
pack_page(Repacker *repacker, uint32 number, const OldPage *old)
{
	RiView *view = repacker->view;
	const RiListPage *stored = ri_pool_read(&repacker->cursor.pool, old->id, NULL);
	char *entries;

	if (stored == NULL)
		report_loss(repacker, number);
	*repacker->page = *stored;
	ri_store_unlock(view->store);

	entries = palloc((Size) old->count * view->model->entry_size);
	for (uint32 slot = 0; slot < old->count; slot++)
	{
		char *entry = entries + (Size) slot * view->model->entry_size;

		ri_list_page_get(view->model, repacker->page, slot, entry);
		if (!ri_pack_wants_point(repacker->packer))
			continue;
		ri_pool_request(&view->copies, ri_entry_row(entry));
		ri_pool_prefetch(&view->copies, ri_entry_row(entry), view->copies.record_size);
	}
	for (uint32 slot = 0; slot < old->count; slot++)
	{
		const char *entry = entries + (Size) slot * view->model->entry_size;

		if (ri_pack_wants_point(repacker->packer))
			ri_view_place_in(view, &repacker->encoder, ri_entry_row(entry),
							 (int) number);
		ri_pack_add(repacker->packer, entry, repacker->encoder.point.projected);
		ri_store_yield(view->store);
	}
	pfree(entries);
}

/*
 * Copies the entries that inserts have added since the overflow's pages were noted, to
 * the overflow of the new head.  An insert adds to the end of a page, or of the list.
 * Returns how many there were.
 */
static int64
carry_over(Repacker *repacker, RiDirectory *head)
{
	RiView *view = repacker->view;
	const RiDirectory *old_head =
		ri_directory_head(&repacker->directories, view->model, head->cell);
	const RiListPage *page;
	RiListCursor target;
	int64 carried = 0;

	ri_list_cursor_init(&target, view);
	ri_list_open(&repacker->cursor, ri_directory_list(old_head, old_head->overflow));
	for (int i = repacker->first_overflow; (page = next_page(repacker)) != NULL; i++)
	{
		OldPage *old;

		*repacker->page = *page;
		ri_store_unlock(view->store);
		if (i == list_length(repacker->old_pages))
			note_page(repacker, 0);
		old = list_nth(repacker->old_pages, i);
		for (; old->count < repacker->page->count; old->count++, carried++)
		{
			uint32 entry[RI_MAX_ENTRY_SIZE / sizeof(uint32)];

			if (head->overflow == RI_NO_ID)
				head->overflow = ri_list_add_page(&target.pool,
												  ri_directory_list(head, RI_NO_ID), 1);
			ri_list_page_get(view->model, repacker->page, old->count, (char *) entry);
			ri_list_append(&target, ri_directory_list(head, head->overflow),
						   (char *) entry);
		}
	}
	return carried;
}

/* Inserts wait for the cell's lock, so VACUUM must not sleep meanwhile. */
static void
replace_head(Repacker *repacker, RiDirectory *head)
{
	RiView *view = repacker->view;
	bool vacuuming = view->store->vacuuming;

	for (int pass = 0; pass < MOST_UNLOCKED_PASSES; pass++)
		if (carry_over(repacker, head) < ri_list_capacity(view->model))
			break;
	ri_cell_lock(&repacker->directories, view->model, head->cell, ExclusiveLock);
	view->store->vacuuming = false;
	carry_over(repacker, head);
	ri_directory_replace(&repacker->directories, view->model, head);
	view->store->vacuuming = vacuuming;
	ri_cell_unlock(&repacker->directories, view->model, head->cell, ExclusiveLock);
}

static void
repack_cell(Repacker *repacker, uint32 number)
{
	RiView *view = repacker->view;
	RiCell cell = ri_cell_open(view, number, 0);
	uint32 entries = 0;
	ListCell *item;

	ri_cell_request(&cell, &repacker->cursor.pool);
	for (int i = 0; i < cell.count; i++)
	{
		repacker->first_overflow = list_length(repacker->old_pages);
		entries += note_pages(repacker, cell.lists[i]);
	}

	ri_pack_begin(repacker->packer, number, Max(cell.version + 1, RI_FIRST_VERSION + 1),
				  entries, ri_pages_for(view->model, entries));
	foreach (item, repacker->old_pages)
		pack_page(repacker, number, lfirst(item));
	replace_head(repacker, ri_pack_end(repacker->packer));

	/* The last page to be freed is the first to be taken, so the next cell's ascend. */
	for (int i = list_length(repacker->old_pages); i-- > 0;)
		ri_pool_free(&repacker->cursor.pool,
					 &((OldPage *) list_nth(repacker->old_pages, i))->id, 1);
	ri_pool_free(&repacker->directories, cell.later_records, cell.later_count);
	repacker->old_pages = NIL;
}

static void
mark_packing(RiView *view, bool packing)
{
	RiEdit edit;

	ri_meta_lock(view->store, &edit);
	ri_meta_generation(ri_edit_change(&edit), view->generation.number)
		->root[ROOT_PACKING] = packing ? 1 : RI_NO_ID;
	ri_meta_finish(&edit, false);
}

int
ri_ivf_repack(RiView *view, Size memory)
{
	Repacker repacker = {.view = view,
						 .packer = ri_packer_create(view, memory),
						 .page = palloc(sizeof(RiListPage))};
	MemoryContext context = AllocSetContextCreate(CurrentMemoryContext, "resinfer cell",
												  ALLOCSET_DEFAULT_SIZES);
	bool was_cut_short = view->generation.root[ROOT_PACKING] != RI_NO_ID;
	MemoryContext caller;
	int repacked = 0;

	Assert(RI_LISTS(&view->model->header) == RI_LISTS_OF_A_PAGE);
	ri_directory_pool_init(&repacker.directories, view->store, view->generation.number);
	ri_list_cursor_init(&repacker.cursor, view);
	ri_encoder_init(&repacker.encoder, view->model);
	if (was_cut_short)
		ri_ivf_free_strays(view);

	caller = MemoryContextSwitchTo(context);
	for (int cell = 0; cell < view->model->header.cells; cell++)
	{
		if (is_due(&repacker, cell))
		{
			if (repacked++ == 0)
				mark_packing(view, true);
			repack_cell(&repacker, cell);
		}
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	ri_packer_finish(repacker.packer);
	if (was_cut_short || repacked > 0)
		mark_packing(view, false);
	return repacked;
}

typedef struct Versions
{
	uint32 cells;
	uint32 of[FLEXIBLE_ARRAY_MEMBER];
} Versions;

static inline bool
is_stray(const Versions *versions, uint32 cell, uint32 version)
{
	return cell < versions->cells && version != versions->of[cell];
}

static bool
is_stray_page(uint32 id, const void *prefix, void *versions)
{
	const RiListPage *page = prefix;

	return is_stray(versions, page->number, page->version);
}

static bool
is_stray_record(uint32 id, const void *prefix, void *versions)
{
	const RiDirectory *record = prefix;

	return is_stray(versions, record->cell, record->version);
}

/* A page that an insert is about to link has its cell's version, and so stays. */
void
ri_ivf_free_strays(RiView *view)
{
	uint32 cells = view->model->header.cells;
	Versions *versions = palloc(sizeof(Versions) + cells * sizeof(uint32));
	RiPool pool;

	versions->cells = cells;
	ri_directory_pool_init(&pool, view->store, view->generation.number);
	for (uint32 cell = 0; cell < cells; cell++)
	{
		versions->of[cell] = ri_directory_head(&pool, view->model, cell)->version;
		ri_store_yield(view->store);
	}
	ri_pool_vacuum(&pool, offsetof(RiDirectory, slots), is_stray_record, versions);
	ri_list_pool_init(&pool, view->store, view->generation.number);
	ri_pool_vacuum(&pool, offsetof(RiListPage, blocks), is_stray_page, versions);
	pfree(versions);
}
