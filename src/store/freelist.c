/*
 * Free lists: each pool's list of the groups that may have room.  The metapage names
 * the first.  A group joins or leaves in one WAL record with the metapage.
 */
#include "postgres.h"

#include "store/internal.h"

/* NULL if the pool's generation or copy set was replaced while the pool was open. */
static BlockNumber *
first_group_in(RiMeta *meta, const RiPool *pool)
{
	const RiKindInfo *kind = ri_kind_info(pool->kind);
	RiGeneration *generation;

	if (kind->lifetime == RI_LASTS_COPY_SET && pool->generation != meta->copy_set)
		return NULL;
	if (kind->lifetime != RI_LASTS_GENERATION)
		return &meta->free_groups[kind->free_list];
	generation = ri_meta_generation(meta, pool->generation);
	return generation ? &generation->free_groups[kind->free_list] : NULL;
}

static BlockNumber
read_first_group(const RiPool *pool, Page metapage)
{
	const BlockNumber *first_group =
		first_group_in((RiMeta *) RiPageGetPayload(metapage), pool);

	return first_group ? *first_group : InvalidBlockNumber;
}

BlockNumber
ri_freelist_first(RiPool *pool)
{
	BlockNumber first_group =
		read_first_group(pool, ri_page_share(pool->store, RI_META_BLOCK));

	ri_store_unlock(pool->store);
	if (first_group != InvalidBlockNumber && (first_group - 1) % pool->group_pages != 0)
		ri_report_damage(pool->store->index, "A free list is broken at block %u.",
						 first_group);
	return first_group;
}

/* A page joins this chain when it is first listed, so before it has any row. */
static void
chain_unordered(RiMeta *meta, RiPageHeader *header, BlockNumber block)
{
	if ((meta->features & RI_FEATURE_MASKS) == 0 || header->next_unordered != 0)
		return;
	header->next_unordered =
		meta->first_unordered != 0 ? meta->first_unordered : InvalidBlockNumber;
	meta->first_unordered = block;
}

/* Puts the locked group first in the list, or takes it off if it is first. */
static void
relink(RiPool *pool, RiEdit *group, bool listed)
{
	BlockNumber block = BufferGetBlockNumber(group->buffer);
	RiEdit edit;
	Page metapage = ri_page_lock(pool->store, RI_META_BLOCK, &edit);
	const BlockNumber *first =
		first_group_in((RiMeta *) RiPageGetPayload(metapage), pool);

	if (first != NULL && (listed || *first == block))
	{
		Page pages[2];
		RiPageHeader *header;
		BlockNumber *first_group;

		if (!listed && !RiPageGetHeader(BufferGetPage(group->buffer))->listed)
			ri_report_damage(pool->store->index,
							 "Block %u starts a free list that it is not part of.",
							 block);
		ri_page_change_pair(group, &edit, pages);
		header = RiPageGetHeader(pages[0]);
		first_group = first_group_in((RiMeta *) RiPageGetPayload(pages[1]), pool);
		header->listed = listed;
		if (listed)
		{
			header->next_free = *first_group;
			*first_group = block;
			if (pool->kind == RI_PAGE_UNORDERED)
				chain_unordered((RiMeta *) RiPageGetPayload(pages[1]), header, block);
		}
		else
			*first_group = header->next_free;
		ri_page_commit(group);
	}
	ri_edit_finish(&edit);
}

void
ri_freelist_push(RiPool *pool, RiEdit *group)
{
	if (!RiPageGetHeader(BufferGetPage(group->buffer))->listed)
		relink(pool, group, true);
}

/* Unlists a full group if it is first.  Otherwise it stays listed until it is. */
void
ri_freelist_pop(RiPool *pool, RiEdit *group)
{
	relink(pool, group, false);
}

/* Needs no lock on the list: a group that is unlisted meanwhile keeps its next_free. */
void
ri_pool_verify(RiPool *pool)
{
	RiStore *store = pool->store;
	BlockNumber block = ri_freelist_first(pool);
	BlockNumber end = ri_extents_end(store->index);

	for (BlockNumber steps = 0; block != InvalidBlockNumber; steps++)
	{
		if (block >= end || steps >= end)
			end = ri_extents_end(store->index);
		if (block >= end || steps >= end || (block - 1) % pool->group_pages != 0)
			ri_report_damage(store->index, "A free list is broken at block %u.", block);
		block = RiPageGetHeader(ri_page_check(pool, ri_page_share(store, block), block))
					->next_free;
		ri_store_yield(store);
	}
}
