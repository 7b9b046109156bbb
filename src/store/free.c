/*
 * Freeing a pool's records.
 */
#include "postgres.h"

#include "store/record.h"

/* The group is listed first, so that no crash can leave its room out of reach. */
void
ri_group_free(RiPool *pool, BlockNumber first, const uint32 *slots, int count)
{
	RiEdit group;
	uint32 counted = RiPageGetHeader(lock_page(pool, first, &group))->counted;

	ri_freelist_push(pool, &group);

	/* The next insert must count the group's room again. */
	if (counted != 0 && counted == pool->store->meta.count.number)
	{
		RiPageGetHeader(ri_page_change(&group))->counted = 0;
		ri_page_commit(&group);
	}

	/* One WAL record for each page. */
	for (int i = 0; i < count;)
	{
		Place place = place_in_group(pool, first, slots[i]);
		BlockNumber block = place.block;
		RiEdit other;
		RiEdit *edit = block == first ? &group : &other;
		Page page;

		if (edit != &group)
			lock_page(pool, block, edit);
		page = ri_page_change(edit);
		while (place.block == block)
		{
			*(uint32 *) (RiPageGetPayload(page) + place.offset) = 0;
			if (++i == count)
				break;
			place = place_in_group(pool, first, slots[i]);
		}
		ri_page_commit(edit);
		if (edit != &group)
			ri_edit_finish(edit);
	}
	ri_edit_finish(&group);
}

void
ri_pool_free(RiPool *pool, const uint32 *ids, int count)
{
	uint32 *slots = palloc(count * sizeof(uint32));

	for (int i = 0; i < count;)
	{
		uint32 group = ids[i] / pool->group_records;
		int in_group = 0;

		for (; i < count && ids[i] / pool->group_records == group; i++)
			slots[in_group++] = ids[i] % pool->group_records;
		ri_group_free(pool, place_of(pool, group * pool->group_records).block, slots,
					  in_group);
		ri_store_yield(pool->store);
	}
	pfree(slots);
}

static void
free_batch(const uint32 *ids, int count, void *pool)
{
	ri_pool_free(pool, ids, count);
}

void
ri_pool_free_set(RiPool *pool, RiIdSet *ids)
{
	ri_idset_visit(ids, free_batch, pool);
}
