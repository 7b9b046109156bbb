/*
 * Giving extents to pools.  An extent's first page says who owns it; the free space
 * map is only a hint of where to look.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/indexfsm.h"
#include "storage/lmgr.h"

#include "store/internal.h"

static BlockNumber
whole_extents_end(BlockNumber blocks)
{
	return blocks - (blocks - 1) % RI_EXTENT_PAGES;
}

BlockNumber
ri_extents_end(Relation index)
{
	return whole_extents_end(RelationGetNumberOfBlocks(index));
}

/* Grows the file to the next end of an extent.  A crash may have left a partial one. */
static BlockNumber
extend(Relation index)
{
	BlockNumber blocks;
	BlockNumber first;

	LockRelationForExtension(index, ExclusiveLock);
	blocks = RelationGetNumberOfBlocks(index);
	first = whole_extents_end(blocks);
	for (; blocks < first + RI_EXTENT_PAGES; blocks++)
		ReleaseBuffer(ri_page_extend(index, MAIN_FORKNUM));
	UnlockRelationForExtension(index, ExclusiveLock);
	return first;
}

/* Gives the locked first page its owner, and counts the extent in the same record. */
static void
take_first_page(const RiPool *pool, RiEdit *first)
{
	RiEdit edit;
	const RiMeta *meta = ri_meta_lock(pool->store, &edit);

	ri_page_format(first, pool->kind, pool->generation);
	if (ri_meta_has_counts(meta))
	{
		Page pages[2];

		ri_page_change_pair(first, &edit, pages);
		((RiMeta *) RiPageGetPayload(pages[1]))->space.owned_extents++;
	}
	ri_page_commit(first);
	ri_edit_finish(&edit);
}

/* The first page is formatted last, so an extent that has an owner is whole. */
static bool
try_claim(const RiPool *pool, BlockNumber first)
{
	RiEdit edit;
	bool available;

	/*
	 * Check under a share lock first.  The free space map may be stale, and we should
	 * not wait for an exclusive lock on a page that is in use.
	 */
	if (!ri_page_is_free(ri_page_share(pool->store, first)))
		return false;
	available = ri_page_is_free(ri_page_lock(pool->store, first, &edit));
	if (available)
	{
		for (int i = 1; i < RI_EXTENT_PAGES; i++)
		{
			RiEdit other;

			ri_page_lock(pool->store, first + i, &other);
			ri_page_format(&other, pool->kind, pool->generation);
			ri_edit_finish(&other);
		}
		take_first_page(pool, &edit);
	}
	ri_edit_finish(&edit);
	return available;
}

/* Returns the first block of an empty extent that now belongs to the pool. */
BlockNumber
ri_extent_claim(const RiPool *pool)
{
	RiStore *store = pool->store;

	for (;;)
	{
		BlockNumber first = InvalidBlockNumber;

		ri_store_yield(store);
		if (!store->building)
			first = GetFreeIndexPage(store->index);
		if (first == InvalidBlockNumber)
			first = extend(store->index);
		else if (first % RI_EXTENT_PAGES != 1 || first >= ri_extents_end(store->index))
			continue;
		if (try_claim(pool, first))
			return first;
	}
}

/* The bytes after pd_lower must be zero, since generic WAL does not log them. */
static bool
has_sound_bounds(Page page)
{
	static const char zeros[BLCKSZ];
	const PageHeaderData *header = &RiPageGetHeader(page)->page;

	return header->pd_lower >= sizeof(RiPageHeader) && header->pd_lower <= BLCKSZ &&
		   header->pd_upper == BLCKSZ &&
		   memcmp((char *) page + header->pd_lower, zeros, BLCKSZ - header->pd_lower) ==
			   0;
}

typedef struct Owner
{
	int kind; /* RI_PAGE_FREE for a page of zeros */
	uint32 generation;
} Owner;

static Owner
checked_owner(RiStore *store, BlockNumber block)
{
	Page page = ri_page_share(store, block);
	Owner owner = {RiPageGetHeader(page)->kind, RiPageGetHeader(page)->generation};

	if (PageIsNew(page))
		owner.kind = RI_PAGE_FREE;
	else if (!has_sound_bounds(page))
		ri_report_damage(store->index, "Block %u has an impossible header.", block);
	ri_store_yield(store);
	return owner;
}

static bool
is_owned_by(RiStore *store, BlockNumber block, Owner expected)
{
	Owner owner = checked_owner(store, block);

	return owner.kind == expected.kind && owner.generation == expected.generation;
}

void
ri_store_verify_extents(RiStore *store)
{
	BlockNumber end = ri_extents_end(store->index);

	if (!is_owned_by(store, RI_META_BLOCK, (Owner){RI_PAGE_META, 0}))
		ri_report_damage(store->index, "Block 0 is not a resinfer metapage.");
	for (BlockNumber first = 1; first < end; first += RI_EXTENT_PAGES)
	{
		Owner owner = checked_owner(store, first);

		if (owner.kind == RI_PAGE_FREE)
			continue;
		if (ri_kind_info(owner.kind)->lifetime == RI_NO_POOL)
			ri_report_damage(store->index, "Block %u is of no known kind.", first);

		/* On a standby, the extent may have got a new owner meanwhile. */
		for (BlockNumber block = first + 1; block < first + RI_EXTENT_PAGES; block++)
			if (!is_owned_by(store, block, owner) && is_owned_by(store, first, owner))
				ri_report_damage(store->index, "Block %u is not of its extent.", block);
	}
}
