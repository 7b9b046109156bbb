/*
 * Finding and reading a pool's records, for the files of this folder alone.
 */
#ifndef RI_RECORD_H
#define RI_RECORD_H

#include "store/internal.h"

/* Where a record starts. */
typedef struct Place
{
	BlockNumber block;
	int offset; /* in the payload */
} Place;

static inline Place
place_in_group(const RiPool *pool, BlockNumber group, uint32 slot)
{
	uint32 position = slot * pool->record_size;

	return (Place){group + position / RI_PAGE_PAYLOAD,
				   (int) (position % RI_PAGE_PAYLOAD)};
}

static inline Place
place_of(const RiPool *pool, uint32 id)
{
	return place_in_group(pool, 1 + id / pool->group_records * pool->group_pages,
						  id % pool->group_records);
}

/* The same, or the start of its page if a keyed pool's id names no more than that. */
static inline Place
place_near(const RiPool *pool, uint32 id)
{
	return pool->keyed && id >= RI_FIRST_PAGE_ID ? (Place){id - RI_FIRST_PAGE_ID, 0}
												 : place_of(pool, id);
}

static inline uint64
id_of(const RiPool *pool, BlockNumber group, uint32 slot)
{
	return (uint64) ((group - 1) / pool->group_pages) * pool->group_records + slot;
}

static inline const char *
record_if_used(Page page, int offset)
{
	const char *record = RiPageGetPayload(page) + offset;

	return *(const uint32 *) record != 0 ? record : NULL;
}

static inline Page
share_page(RiPool *pool, BlockNumber block)
{
	return ri_page_check(pool, ri_page_share(pool->store, block), block);
}

static inline Page
lock_page(RiPool *pool, BlockNumber block, RiEdit *edit)
{
	return ri_page_check(pool, ri_page_lock(pool->store, block, edit), block);
}

/* See ri_pool_read(). */
static inline const void *
read_record(RiPool *pool, Place place, void *scratch)
{
	const char *record = record_if_used(share_page(pool, place.block), place.offset);
	int done = RI_PAGE_PAYLOAD - place.offset;

	if (record == NULL || done >= pool->record_size || scratch == NULL)
		return record;

	memcpy(scratch, record, done);
	for (; done < pool->record_size; done += RI_PAGE_PAYLOAD)
		memcpy((char *) scratch + done,
			   RiPageGetPayload(share_page(pool, ++place.block)),
			   Min(RI_PAGE_PAYLOAD, pool->record_size - done));
	return scratch;
}

/* free.c: frees some slots of a group, or none, and lists it. */
extern void ri_group_free(RiPool *pool, BlockNumber first, const uint32 *slots,
						  int count);

#endif
