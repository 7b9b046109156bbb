/*
 * Pools: arrays of equal records, spread over extents, with reuse of space.
 *
 * An exclusive lock on a group's first page is the right to take or free any of
 * its records.
 */
#include "postgres.h"

#include "store/record.h"

/*
 * A record that crosses pages must be copied to be read, so records do so only if that
 * fits this many times as many into an extent.
 *
 * Part of the format: it decides where a compact copy lies.
 */
#define SPANNING_GAIN 1.1

/* Records that are prefetched together. */
#define MOST_AT_ONCE 32

void
ri_pool_init(RiPool *pool, RiStore *store, RiPageKind kind, uint32 generation,
			 int record_size)
{
	int per_page = RI_PAGE_PAYLOAD / record_size;
	int per_extent = RI_PAGE_PAYLOAD * RI_EXTENT_PAGES / record_size;
	bool spanning = ri_kind_info(kind)->may_span &&
					per_extent > SPANNING_GAIN * per_page * RI_EXTENT_PAGES;

	Assert(record_size % sizeof(uint32) == 0);
	Assert(spanning || per_page > 0);
	*pool = (RiPool){.store = store,
					 .kind = kind,
					 .generation = generation,
					 .record_size = record_size,
					 .group_pages = spanning ? RI_EXTENT_PAGES : 1,
					 .group_records = spanning ? per_extent : per_page,
					 .current_group = InvalidBlockNumber};
}

const void *
ri_pool_read(RiPool *pool, uint32 id, void *scratch)
{
	return read_record(pool, place_of(pool, id), scratch);
}

const void *
ri_pool_find(RiPool *pool, uint32 id, uint32 key)
{
	const char *records;

	if (likely(id < RI_FIRST_PAGE_ID || !pool->keyed))
	{
		const uint32 *record = read_record(pool, place_of(pool, id), NULL);

		return record != NULL && *record == key ? record : NULL;
	}

	/* A page fills in order, so this finds the latest record with the key. */
	records = RiPageGetPayload(share_page(pool, id - RI_FIRST_PAGE_ID));
	for (Size slot = pool->group_records; slot-- > 0;)
		if (*(const uint32 *) (records + slot * pool->record_size) == key)
			return records + slot * pool->record_size;
	return NULL;
}

void
ri_pool_request(const RiPool *pool, uint32 id)
{
	Place place;

	if (!ri_store_is_cold(pool->store))
		return;
	place = place_near(pool, id);
	for (int done = -place.offset; done < pool->record_size; done += RI_PAGE_PAYLOAD)
		ri_page_request(pool->store, place.block++);
}

const void *
ri_pool_peek(const RiPool *pool, uint32 id)
{
	Place place = place_near(pool, id);
	const char *page = ri_buffer_peek(pool->store->index, place.block);

	return page ? RiPageGetPayload(page) + place.offset : NULL;
}

void
ri_pool_prefetch(const RiPool *pool, uint32 id, int length)
{
	Place place = place_near(pool, id);

	ri_buffer_prefetch(pool->store->index, place.block,
					   (int) sizeof(RiPageHeader) + place.offset, length);
}

/*
 * A prefetch waits for its address to be translated, and with small memory pages that
 * is most of its cost.  The CPU overlaps those waits only if they come close together.
 */
static void
prefetch_some(const RiPool *pool, const uint32 *ids, int count, int length)
{
	Place places[MOST_AT_ONCE];
	const char *starts[MOST_AT_ONCE];

	for (int i = 0; i < count; i++)
		places[i] = place_near(pool, ids[i]);
	for (int i = 0; i < count; i++)
	{
		const char *page = ri_buffer_peek(pool->store->index, places[i].block);

		starts[i] = page ? RiPageGetPayload(page) + places[i].offset : NULL;
		if (page == NULL)
			continue;
		__builtin_prefetch(starts[i]);
		__builtin_prefetch(
			starts[i] + Min(pool->record_size, RI_PAGE_PAYLOAD - places[i].offset) - 1);
	}
	for (int i = 0; i < count; i++)
		if (starts[i] != NULL)
			ri_prefetch(starts[i], Min(length, RI_PAGE_PAYLOAD - places[i].offset));
}

void
ri_pool_prefetch_many(const RiPool *pool, const uint32 *ids, int count, int length)
{
	for (int i = 0; i < count; i += MOST_AT_ONCE)
		prefetch_some(pool, ids + i, Min(count - i, MOST_AT_ONCE), length);
}

void
ri_pool_prefetch_pieces(const RiPool *pool, uint32 id, int offset, int length,
						int stride, int count)
{
	Place place = place_of(pool, id);
	const char *page = ri_buffer_peek(pool->store->index, place.block);

	if (page == NULL)
		return;
	ri_prefetch(RiPageGetPayload(page) + place.offset, 1);
	for (int i = 0; i < count; i++, offset += stride)
		ri_prefetch(RiPageGetPayload(page) + place.offset + offset, length);
}

BlockNumber
ri_pool_block(const RiPool *pool, uint32 id)
{
	return place_of(pool, id).block;
}

const void *
ri_pool_lock(RiPool *pool, uint32 id, RiEdit *edit)
{
	Place place = place_of(pool, id);
	const char *record =
		record_if_used(lock_page(pool, place.block, edit), place.offset);

	edit->offset = (int) sizeof(RiPageHeader) + place.offset;
	if (record == NULL)
		ri_edit_finish(edit);
	return record;
}

/* Writes bytes into one page of the locked group, as a WAL record of its own. */
static void
write_piece(RiPool *pool, RiEdit *group, Place place, const char *bytes, int length)
{
	RiEdit other;
	RiEdit *edit = place.block == BufferGetBlockNumber(group->buffer) ? group : &other;
	int end = (int) sizeof(RiPageHeader) + place.offset + length;
	Page page;

	if (edit != group)
		lock_page(pool, place.block, edit);
	page = ri_page_change(edit);
	memcpy(RiPageGetPayload(page) + place.offset, bytes, length);
	if (RiPageGetHeader(page)->page.pd_lower < end)
		RiPageGetHeader(page)->page.pd_lower = (LocationIndex) end;
	ri_page_commit(edit);
	if (edit != group)
		ri_edit_finish(edit);
}

/* The first piece marks the record as in use, so it is written last. */
static void
write_record(RiPool *pool, RiEdit *group, Place place, const char *record)
{
	int first = Min(RI_PAGE_PAYLOAD - place.offset, pool->record_size);
	Place next = {place.block, 0};

	for (int done = first; done < pool->record_size; done += RI_PAGE_PAYLOAD)
	{
		next.block++;
		write_piece(pool, group, next, record + done,
					Min(RI_PAGE_PAYLOAD, pool->record_size - done));
	}
	write_piece(pool, group, place, record, first);
}

/* The locked group's first free slot from this one on, or group_records. */
static uint32
find_free_slot(RiPool *pool, RiEdit *group, uint32 slot)
{
	BlockNumber first = BufferGetBlockNumber(group->buffer);

	for (; slot < pool->group_records; slot++)
	{
		Place place = place_in_group(pool, first, slot);
		Page page = place.block == first ? BufferGetPage(group->buffer)
										 : share_page(pool, place.block);

		if (record_if_used(page, place.offset) == NULL)
			break;
	}
	ri_store_unlock(pool->store);
	return slot;
}

/* Has the metapage allow for all that the locked group can take; see count.c. */
static void
count_room(RiPool *pool, RiEdit *group, Page page, uint32 first_free)
{
	uint32 free_slots = 0;

	if (pool->kind != RI_PAGE_COPIES || pool->store->building ||
		RiPageGetHeader(page)->counted == pool->store->meta.count.number)
		return;
	for (uint32 slot = first_free; slot < pool->group_records;
		 slot = find_free_slot(pool, group, slot + 1))
		free_slots++;
	ri_count_add_room(group, free_slots);
}

/* Lists this group and those after it in its extent, so that they fill in order. */
static BlockNumber
list_groups(RiPool *pool, BlockNumber first)
{
	BlockNumber block = first + RI_EXTENT_PAGES - (first - 1) % RI_EXTENT_PAGES;

	while (block > first)
	{
		RiEdit group;

		block -= pool->group_pages;
		lock_page(pool, block, &group);
		ri_freelist_push(pool, &group);
		ri_edit_finish(&group);
	}
	return first;
}

static inline bool
is_private(const RiPool *pool)
{
	return pool->own_extents && pool->store->building;
}

void
ri_pool_share_room(RiPool *pool)
{
	if (is_private(pool) && pool->current_group != InvalidBlockNumber)
		list_groups(pool, pool->current_group);
	pool->current_group = InvalidBlockNumber;
}

static BlockNumber
next_private_group(const RiPool *pool)
{
	BlockNumber next = pool->current_group + pool->group_pages;

	return (next - 1) % RI_EXTENT_PAGES != 0 ? next : InvalidBlockNumber;
}

/*
 * The free list of unordered rows is never emptied, even when its last group is full.
 * So an empty one tells ri_unordered_sweep() that no such row was ever added.
 */
static bool
must_stay_listed(const RiPool *pool, const RiEdit *group)
{
	return pool->kind == RI_PAGE_UNORDERED &&
		   RiPageGetHeader(BufferGetPage(group->buffer))->next_free ==
			   InvalidBlockNumber;
}

/* The id for a new record in this slot of the current group. */
static uint32
new_id(const RiPool *pool, uint32 slot)
{
	uint64 id = id_of(pool, pool->current_group, slot);

	if (pool->keyed && id >= RI_FIRST_PAGE_ID)
		id = (uint64) RI_FIRST_PAGE_ID + pool->current_group;
	if (id >= RI_NO_ID && pool->kind != RI_PAGE_UNORDERED)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("index \"%s\" has reached its largest size",
							   RelationGetRelationName(pool->store->index)),
						errhint("Partition the table.")));
	return (uint32) id;
}

uint32
ri_pool_add(RiPool *pool, const void *record)
{
	Assert(*(const uint32 *) record != 0);
	for (;;)
	{
		RiEdit group;
		Page page;
		uint32 slot;
		bool stays;

		if (pool->current_group == InvalidBlockNumber)
			pool->current_group =
				is_private(pool) ? ri_extent_claim(pool) : ri_freelist_first(pool);
		if (pool->current_group == InvalidBlockNumber)
			pool->current_group = list_groups(pool, ri_extent_claim(pool));

		page = lock_page(pool, pool->current_group, &group);
		slot = find_free_slot(pool, &group, 0);
		if (slot < pool->group_records)
		{
			uint32 id = new_id(pool, slot);

			count_room(pool, &group, page, slot);
			write_record(pool, &group, place_in_group(pool, pool->current_group, slot),
						 record);
			ri_edit_finish(&group);
			return id;
		}
		stays = must_stay_listed(pool, &group);
		if (!is_private(pool) && !stays)
			ri_freelist_pop(pool, &group);
		ri_edit_finish(&group);
		pool->current_group = is_private(pool) ? next_private_group(pool)
							  : stays ? list_groups(pool, ri_extent_claim(pool))
									  : InvalidBlockNumber;
		ri_store_yield(pool->store);
	}
}
