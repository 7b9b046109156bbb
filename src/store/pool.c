/*
 * Pools: arrays of equal records, spread over extents, with reuse of space.
 *
 * An exclusive lock on a group's first page is the right to take or free any of
 * its records.
 */
#include "postgres.h"

#include "store/internal.h"

/* Records cross pages, at the price of copying them, only to save this share. */
/* Part of the format: it decides where a row lies. */
#define SPANNING_GAIN 1.1

/* Where a record starts. */
typedef struct Place
{
	BlockNumber block;
	int offset; /* in the payload */
} Place;

void
ri_pool_init(RiPool *pool, RiStore *store, RiPageKind kind, uint32 generation,
			 int record_size)
{
	int per_page = RI_PAGE_PAYLOAD / record_size;
	int per_extent = RI_PAGE_PAYLOAD * RI_EXTENT_PAGES / record_size;
	bool spanning = (kind == RI_PAGE_COPIES || kind == RI_PAGE_QUERIES) &&
					per_extent > SPANNING_GAIN * per_page * RI_EXTENT_PAGES;

	Assert(record_size % sizeof(uint32) == 0);
	Assert(spanning || per_page > 0);
	*pool = (RiPool){.store = store,
					 .kind = kind,
					 .generation = generation,
					 .record_size = record_size,
					 .group_pages = spanning ? RI_EXTENT_PAGES : 1,
					 .group_records = spanning ? per_extent : per_page,
					 .target = InvalidBlockNumber};
}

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

static Page
lock_page(RiPool *pool, BlockNumber block, RiEdit *edit)
{
	return ri_page_check(pool, ri_page_lock(pool->store, block, edit), block);
}

const void *
ri_pool_read(RiPool *pool, uint32 id, void *scratch)
{
	Place place = place_of(pool, id);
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

void
ri_pool_prefetch(const RiPool *pool, uint32 id, int length)
{
	Place place = place_of(pool, id);

	ri_buffer_prefetch(pool->store->index, place.block,
					   (int) sizeof(RiPageHeader) + place.offset, length);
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

/* The first piece goes last, so that a record in use is whole. */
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

/* The first free slot of the locked group, or group_records. */
static uint32
find_free_slot(RiPool *pool, RiEdit *group)
{
	BlockNumber first = BufferGetBlockNumber(group->buffer);
	uint32 slot;

	for (slot = 0; slot < pool->group_records; slot++)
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

void
ri_pool_share_room(RiPool *pool)
{
	if (pool->target != InvalidBlockNumber)
		list_groups(pool, pool->target);
}

/*
 * While CREATE INDEX loads rows, each process fills extents of its own, so that none
 * waits for another's page.  It lists what is left with ri_pool_share_room().
 */
static inline bool
is_private(const RiPool *pool)
{
	return pool->store->building && pool->kind == RI_PAGE_COPIES;
}

static BlockNumber
next_private_group(const RiPool *pool)
{
	BlockNumber next = pool->target + pool->group_pages;

	return (next - 1) % RI_EXTENT_PAGES != 0 ? next : InvalidBlockNumber;
}

uint32
ri_pool_add(RiPool *pool, const void *record)
{
	Assert(*(const uint32 *) record != 0);
	for (;;)
	{
		RiEdit group;
		uint32 slot;

		if (pool->target == InvalidBlockNumber)
			pool->target =
				is_private(pool) ? ri_extent_claim(pool) : ri_freelist_first(pool);
		if (pool->target == InvalidBlockNumber)
			pool->target = list_groups(pool, ri_extent_claim(pool));

		lock_page(pool, pool->target, &group);
		slot = find_free_slot(pool, &group);
		if (slot < pool->group_records)
		{
			uint64 id = id_of(pool, pool->target, slot);

			if (id >= RI_NO_ID && pool->kind != RI_PAGE_UNORDERED)
				ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
								errmsg("index \"%s\" has reached its largest size",
									   RelationGetRelationName(pool->store->index)),
								errhint("Partition the table.")));
			write_record(pool, &group, place_in_group(pool, pool->target, slot),
						 record);
			ri_edit_finish(&group);
			return (uint32) id;
		}
		if (!is_private(pool))
			ri_freelist_pop(pool, &group);
		ri_edit_finish(&group);
		pool->target = is_private(pool) ? next_private_group(pool) : InvalidBlockNumber;
		ri_store_yield(pool->store);
	}
}

/* Frees records in one WAL record a page, and lists the group. */
static void
free_slots(RiPool *pool, BlockNumber first, const uint32 *slots, int count)
{
	RiEdit group;

	lock_page(pool, first, &group);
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
	ri_freelist_push(pool, &group);
	ri_edit_finish(&group);
}

typedef struct Sweep
{
	int prefix;
	RiPoolVisitor visit;
	void *arg;
	bool vacuum;
	uint32 *slots;
	char *prefixes;
} Sweep;

static void
sweep_group(RiPool *pool, BlockNumber first, const Sweep *sweep)
{
	bool listed = RiPageGetHeader(share_page(pool, first))->listed;
	int used = 0;
	int doomed = 0;

	for (uint32 slot = 0; slot < pool->group_records; slot++)
	{
		Place place = place_in_group(pool, first, slot);
		const char *record =
			record_if_used(share_page(pool, place.block), place.offset);

		if (record == NULL)
			continue;
		memcpy(sweep->prefixes + (Size) used * sweep->prefix, record, sweep->prefix);
		sweep->slots[used++] = slot;
	}
	ri_store_yield(pool->store);

	for (int i = 0; i < used; i++)
	{
		if (sweep->visit((uint32) id_of(pool, first, sweep->slots[i]),
						 sweep->prefixes + (Size) i * sweep->prefix, sweep->arg))
			sweep->slots[doomed++] = sweep->slots[i];
		ri_store_unlock(pool->store);
	}
	if (sweep->vacuum &&
		(doomed > 0 || (!listed && (uint32) used < pool->group_records)))
		free_slots(pool, first, sweep->slots, doomed);
}

static void
sweep_pool(RiPool *pool, Sweep *sweep)
{
	BlockNumber end;

	ri_store_unlock(pool->store);
	end = ri_extents_end(pool->store->index);
	sweep->slots = palloc(pool->group_records * sizeof(uint32));
	sweep->prefixes = palloc((Size) pool->group_records * sweep->prefix);

	for (uint32 turn = 0;; turn++)
	{
		uint32 number = pool->swept ? pg_atomic_fetch_add_u32(pool->swept, 1) : turn;
		BlockNumber extent = 1 + number * RI_EXTENT_PAGES;

		if (extent >= end)
			break;
		if (ri_page_belongs(pool, ri_page_share(pool->store, extent)))
			for (uint32 i = 0; i < RI_EXTENT_PAGES; i += pool->group_pages)
				sweep_group(pool, extent + i, sweep);
		ri_store_yield(pool->store);
	}
	pfree(sweep->slots);
	pfree(sweep->prefixes);
}

void
ri_pool_sweep(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg)
{
	Sweep sweep = {.prefix = prefix, .visit = visit, .arg = arg};

	sweep_pool(pool, &sweep);
}

void
ri_pool_vacuum(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg)
{
	Sweep sweep = {.prefix = prefix, .visit = visit, .arg = arg, .vacuum = true};

	sweep_pool(pool, &sweep);
}
