/*
 * The metapage's count of copies, and its bound on those added since.
 *
 * Each count has a number.  The first insert into a group after a count has begun
 * stamps the group with that number, and adds all of the group's free slots to the
 * bound.  Later inserts there need not touch the metapage.
 */
#include "postgres.h"

#include "store/internal.h"

int64
ri_count_begin(RiStore *store)
{
	RiStoredCount *count;
	RiEdit edit;
	int64 added_before;

	if (!ri_meta_has_counts(&store->meta))
		return 0;
	ri_meta_lock(store, &edit);
	count = &((RiMeta *) ri_edit_change(&edit))->count;
	count->number = count->number % PG_UINT32_MAX + 1;
	added_before = count->added;
	ri_meta_finish(&edit, false);

	/* The first copies may have come since the store was opened. */
	if (store->layout.dims == 0)
		ri_store_reopen(store);
	return added_before;
}

/* A row that was added during the sweep may be in both `rows` and the bound. */
void
ri_count_finish(RiStore *store, int64 added_before, int64 rows, int64 fresh)
{
	RiStoredCount *count;
	RiEdit edit;

	if (!ri_meta_has_counts(&store->meta))
		return;
	ri_meta_lock(store, &edit);
	count = &((RiMeta *) ri_edit_change(&edit))->count;
	count->known = true;
	count->rows = rows;
	count->fresh = fresh;
	count->added -= added_before;
	ri_meta_finish(&edit, false);
}

void
ri_count_add_room(RiEdit *group, uint32 free_slots)
{
	RiEdit edit;
	const RiMeta *meta = ri_meta_lock(group->store, &edit);

	if (RiPageGetHeader(BufferGetPage(group->buffer))->counted != meta->count.number)
	{
		Page pages[2];

		ri_page_change_pair(group, &edit, pages);
		RiPageGetHeader(pages[0])->counted = meta->count.number;
		((RiMeta *) RiPageGetPayload(pages[1]))->count.added += free_slots;
		ri_page_commit(group);
	}
	ri_edit_finish(&edit);
}

void
ri_count_add_row(RiStore *store)
{
	RiEdit edit;

	ri_meta_lock(store, &edit);
	((RiMeta *) ri_edit_change(&edit))->count.added++;
	ri_meta_finish(&edit, false);
}
