/*
 * Freeing the extents that nothing can reach, and keeping the free space map whole.
 * That reads a page of every extent, so the metapage records when it is needless.
 */
#include "postgres.h"

#include "storage/freespace.h"
#include "storage/indexfsm.h"
#include "utils/snapmgr.h"

#include "store/internal.h"

/* The generations and query sets that were begun, and that are no longer named. */
static uint32
dropped_numbers(const RiMeta *meta)
{
	return meta->last_number - (meta->current.number != 0) -
		   (meta->pending.number != 0) - (meta->query_set != 0);
}

static bool
retired_are_unseen(const RiMeta *meta)
{
	return GlobalVisCheckRemovableFullXid(NULL, meta->retired_xid);
}

typedef enum Fate
{
	FATE_IN_USE,
	FATE_RETIRED, /* a snapshot may still need it */
	FATE_UNREACHABLE,
	FATE_FREE
} Fate;

static Fate
fate_of(RiMeta *meta, Page page, bool retired_unseen, uint32 discarded)
{
	const RiPageHeader *header = RiPageGetHeader(page);
	RiLifetime lifetime = ri_kind_info(header->kind)->lifetime;

	if (ri_page_is_free(page))
		return FATE_FREE;
	if (lifetime == RI_LASTS_QUERY_SET && header->generation != meta->query_set)
		return FATE_UNREACHABLE;
	if (lifetime == RI_LASTS_COPY_SET && header->generation != meta->copy_set)
		return retired_unseen ? FATE_UNREACHABLE : FATE_RETIRED;
	if (lifetime != RI_LASTS_GENERATION ||
		ri_meta_generation(meta, header->generation) != NULL)
		return FATE_IN_USE;
	return retired_unseen || header->generation == discarded ? FATE_UNREACHABLE
															 : FATE_RETIRED;
}

/*
 * Stores what a pass found.  Inserts have claimed extents meanwhile, and one that the
 * pass had yet to reach is counted twice until the next.
 */
static void
store_space(RiStore *store, RiStoredSpace found)
{
	uint32 owned_before = store->meta.space.owned_extents;
	RiEdit edit;

	if (!ri_meta_has_counts(&store->meta))
		return;
	found.owned_extents +=
		ri_meta_lock(store, &edit)->space.owned_extents - owned_before;
	((RiMeta *) ri_edit_change(&edit))->space = found;
	ri_meta_finish(&edit, false);
}

BlockNumber
ri_store_discard(RiStore *store, uint32 generation)
{
	RiStoredSpace found = {0};
	BlockNumber free_pages = 0;
	BlockNumber end;
	bool retired_unseen;

	ri_store_refresh(store);
	end = ri_extents_end(store->index);
	retired_unseen = retired_are_unseen(&store->meta);
	found.dropped_numbers = dropped_numbers(&store->meta);

	for (BlockNumber first = 1; first < end; first += RI_EXTENT_PAGES)
	{
		Fate fate;

		ri_extents_request(store, first, end);
		fate = fate_of(&store->meta, ri_page_share(store, first), retired_unseen,
					   generation);

		/* Nobody else frees extents, so this stays true once we drop the lock. */
		if (fate == FATE_UNREACHABLE)
		{
			RiEdit edit;

			ri_page_lock(store, first, &edit);
			ri_page_format(&edit, RI_PAGE_FREE, 0);
			ri_edit_finish(&edit);
		}
		ri_store_yield(store);
		if (fate == FATE_UNREACHABLE || fate == FATE_FREE)
		{
			RecordFreeIndexPage(store->index, first);
			free_pages += RI_EXTENT_PAGES;
		}
		else
			found.owned_extents++;
		found.retired |= fate == FATE_RETIRED;
	}
	if (free_pages > 0)
		IndexFreeSpaceMapVacuum(store->index);
	store_space(store, found);
	return free_pages;
}

/* No generation has the number 0. */
BlockNumber
ri_store_reclaim_all(RiStore *store)
{
	return ri_store_discard(store, 0);
}

/*
 * Whether the first thing that the map offers is a free extent.  If not, it has been
 * through a crash or a promotion.  Wrong offers are dropped, so as to be met only once.
 */
static bool
map_looks_sound(RiStore *store, BlockNumber end)
{
	for (bool first_offer = true;; first_offer = false)
	{
		BlockNumber block = GetPageWithFreeSpace(store->index, BLCKSZ / 2);
		bool available;

		if (block == InvalidBlockNumber)
			return false;
		available = block % RI_EXTENT_PAGES == 1 && block < end &&
					ri_page_is_free(ri_page_share(store, block));
		ri_store_yield(store);
		if (available)
			return first_offer;
		RecordUsedIndexPage(store->index, block);
	}
}

BlockNumber
ri_store_reclaim(RiStore *store)
{
	const RiMeta *meta = &store->meta;
	BlockNumber end = ri_extents_end(store->index);
	uint32 extents = end / RI_EXTENT_PAGES;

	ri_store_refresh(store);
	if (!ri_meta_has_counts(meta) ||
		meta->space.dropped_numbers != dropped_numbers(meta) ||
		(meta->space.retired && retired_are_unseen(meta)))
		return ri_store_reclaim_all(store);
	if (extents <= meta->space.owned_extents)
		return 0;
	if (!map_looks_sound(store, end))
		return ri_store_reclaim_all(store);
	return (extents - meta->space.owned_extents) * RI_EXTENT_PAGES;
}
