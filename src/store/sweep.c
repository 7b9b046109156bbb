/*
 * Visiting every record of a pool, in the order of the file.
 */
#include "postgres.h"

#include "store/record.h"

/* After so many of a pool's extents in a row, the kernel is left to read ahead. */
#define SEQUENTIAL_EXTENTS 4

/*
 * Call this before visiting each extent.  `streak` counts the pool's extents that came
 * just before this one, and the result is that count for the next.
 */
static int
read_ahead(RiPool *pool, BlockNumber extent, BlockNumber end, int streak)
{
	if (streak == 0)
		ri_extents_request(pool->store, extent, end);
	if (!ri_page_belongs(pool, ri_page_share(pool->store, extent)))
		return 0;
	for (int i = 1; streak < SEQUENTIAL_EXTENTS && i < RI_EXTENT_PAGES; i++)
		ri_page_request(pool->store, extent + i);
	return streak + 1;
}

typedef void (*GroupVisitor)(RiPool *pool, BlockNumber first, void *arg);

static void
visit_extent(RiPool *pool, BlockNumber extent, GroupVisitor visit, void *arg)
{
	if (ri_page_belongs(pool, ri_page_share(pool->store, extent)))
		for (uint32 i = 0; i < RI_EXTENT_PAGES; i += pool->group_pages)
			visit(pool, extent + i, arg);
	ri_store_yield(pool->store);
}

static void
visit_groups(RiPool *pool, GroupVisitor visit, void *arg)
{
	BlockNumber end;
	int streak = 0;

	ri_store_unlock(pool->store);
	end = ri_extents_end(pool->store->index);
	for (uint32 turn = 0;; turn++)
	{
		uint32 number = pool->swept ? pg_atomic_fetch_add_u32(pool->swept, 1) : turn;
		BlockNumber extent = 1 + number * RI_EXTENT_PAGES;

		if (extent >= end)
			break;
		streak = read_ahead(pool, extent, end, streak);
		visit_extent(pool, extent, visit, arg);
	}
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
sweep_group(RiPool *pool, BlockNumber first, void *arg)
{
	const Sweep *sweep = arg;
	bool listed = RiPageGetHeader(share_page(pool, first))->listed;
	int used = 0;
	int to_free = 0;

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
			sweep->slots[to_free++] = sweep->slots[i];
		ri_store_unlock(pool->store);
	}
	if (sweep->vacuum &&
		(to_free > 0 || (!listed && (uint32) used < pool->group_records)))
		ri_group_free(pool, first, sweep->slots, to_free);
}

static Sweep
begin_sweep(const RiPool *pool, int prefix, RiPoolVisitor visit, void *arg)
{
	return (Sweep){.prefix = prefix,
				   .visit = visit,
				   .arg = arg,
				   .slots = palloc(pool->group_records * sizeof(uint32)),
				   .prefixes = palloc((Size) pool->group_records * prefix)};
}

static void
end_sweep(Sweep *sweep)
{
	pfree(sweep->slots);
	pfree(sweep->prefixes);
}

void
ri_pool_sweep(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg)
{
	Sweep sweep = begin_sweep(pool, prefix, visit, arg);

	visit_groups(pool, sweep_group, &sweep);
	end_sweep(&sweep);
}

void
ri_pool_vacuum(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg)
{
	Sweep sweep = begin_sweep(pool, prefix, visit, arg);

	sweep.vacuum = true;
	visit_groups(pool, sweep_group, &sweep);
	end_sweep(&sweep);
}

/* Unlike their chain, this also finds unordered pages that a crash left unlisted. */
void
ri_rows_vacuum(RiStore *store, RiPoolVisitor visit_copy, RiPoolVisitor visit_unordered,
			   void *arg)
{
	RiPool copies;
	RiPool unordered;
	Sweep copy_sweep;
	Sweep unordered_sweep;
	BlockNumber end;
	int streak = 0;

	ri_copies_init(&copies, store);
	ri_unordered_init(&unordered, store);
	copy_sweep = begin_sweep(&copies, sizeof(RiCopy), visit_copy, arg);
	unordered_sweep = begin_sweep(&unordered, sizeof(RiRowTag), visit_unordered, arg);
	copy_sweep.vacuum = unordered_sweep.vacuum = true;

	ri_store_unlock(store);
	end = ri_extents_end(store->index);
	for (BlockNumber extent = 1; extent < end; extent += RI_EXTENT_PAGES)
	{
		streak = read_ahead(&copies, extent, end, streak);
		if (ri_page_belongs(&unordered, ri_page_share(store, extent)))
			visit_extent(&unordered, extent, sweep_group, &unordered_sweep);
		else
			visit_extent(&copies, extent, sweep_group, &copy_sweep);
	}
	end_sweep(&copy_sweep);
	end_sweep(&unordered_sweep);
}

typedef struct Scan
{
	void *scratch;
	RiPoolReader read;
	void *arg;
} Scan;

static void
scan_extent(RiPool *pool, BlockNumber first, void *arg)
{
	const Scan *scan = arg;
	uint32 id = (uint32) id_of(pool, first, 0);

	for (uint32 slot = 0; slot < pool->group_records; slot++)
	{
		const void *record =
			read_record(pool, place_in_group(pool, first, slot), scan->scratch);

		if (record != NULL)
			scan->read(id + slot, record, scan->arg);
	}
}

static void
scan_page(RiPool *pool, BlockNumber block, void *arg)
{
	const Scan *scan = arg;
	uint32 id = (uint32) id_of(pool, block, 0);
	const char *next_page = ri_buffer_peek(pool->store->index, block + 1);
	Page page = share_page(pool, block);
	int end = (int) pool->group_records * pool->record_size;

	for (int offset = 0; offset < end; offset += pool->record_size, id++)
	{
		const void *record = record_if_used(page, offset);
		int ahead = record ? scan->read(id, record, scan->arg) : 0;

		if (next_page != NULL)
			ri_prefetch(RiPageGetPayload(next_page) + offset, ahead);
	}
}

void
ri_pool_scan(RiPool *pool, void *scratch, RiPoolReader read, void *arg)
{
	Scan scan = {scratch, read, arg};

	visit_groups(pool, pool->group_pages == 1 ? scan_page : scan_extent, &scan);
}

/*
 * The extents of unordered rows in an index that has no chain of them, as kept in
 * rd_amcache: finding them reads a page of every extent of the index.
 */
typedef struct UnorderedExtents
{
	XLogRecPtr meta_lsn; /* before they were sought */
	int count;
	BlockNumber firsts[FLEXIBLE_ARRAY_MEMBER];
} UnorderedExtents;

static void
note_extent(RiPool *pool, BlockNumber first, void *extents)
{
	if ((first - 1) % RI_EXTENT_PAGES == 0)
		*(List **) extents = lappend_oid(*(List **) extents, first);
}

/* An extent joins the metapage's free list before it takes its first row. */
static const UnorderedExtents *
find_unordered_extents(RiPool *pool)
{
	Relation index = pool->store->index;
	UnorderedExtents *known = index->rd_amcache;
	bool never_listed = ri_freelist_first(pool) == InvalidBlockNumber;
	XLogRecPtr lsn;
	List *found = NIL;

	if (known != NULL && known->count == 0 && never_listed)
		return known;
	ri_page_share(pool->store, RI_META_BLOCK);
	lsn = BufferGetLSNAtomic(pool->store->buffer);
	if (known != NULL && known->meta_lsn == lsn && RelationNeedsWAL(index))
		return known;

	visit_groups(pool, note_extent, &found);
	known = MemoryContextAlloc(index->rd_indexcxt,
							   sizeof(UnorderedExtents) +
								   list_length(found) * sizeof(BlockNumber));
	known->meta_lsn = lsn;
	known->count = list_length(found);
	for (int i = 0; i < known->count; i++)
		known->firsts[i] = list_nth_oid(found, i);
	if (index->rd_amcache != NULL)
		pfree(index->rd_amcache);
	index->rd_amcache = known;
	return known;
}

/* The metapage was read after the snapshot, so its chain has each visible row. */
static void
sweep_chain(RiPool *pool, RiPoolVisitor visit, void *arg)
{
	BlockNumber block = pool->store->meta.first_unordered;
	BlockNumber end;
	Sweep sweep;

	if (block == 0)
		return;
	ri_store_unlock(pool->store);
	end = ri_extents_end(pool->store->index);
	sweep = begin_sweep(pool, sizeof(RiRowTag), visit, arg);
	for (BlockNumber steps = 0; block != InvalidBlockNumber; steps++)
	{
		BlockNumber next;

		if (block == 0 || block >= end || steps >= end)
			ri_report_damage(
				pool->store->index,
				"The chain of rows without a distance is broken at block %u.", block);
		next = RiPageGetHeader(share_page(pool, block))->next_unordered;
		sweep_group(pool, block, &sweep);
		block = next;
	}
	end_sweep(&sweep);
}

/* Nothing here takes a relation's lock, so no invalidation can free the extents. */
void
ri_unordered_sweep(RiStore *store, RiPoolVisitor visit, void *arg)
{
	const UnorderedExtents *extents;
	RiPool pool;
	Sweep sweep;

	ri_unordered_init(&pool, store);
	if (store->meta.features & RI_FEATURE_MASKS)
	{
		sweep_chain(&pool, visit, arg);
		return;
	}
	extents = find_unordered_extents(&pool);
	ri_store_unlock(store);
	if (extents->count == 0)
		return;
	sweep = begin_sweep(&pool, sizeof(RiRowTag), visit, arg);
	for (int i = 0; i < extents->count; i++)
		visit_extent(&pool, extents->firsts[i], sweep_group, &sweep);
	end_sweep(&sweep);
}
