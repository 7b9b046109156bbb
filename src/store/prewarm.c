/*
 * Loading pages of an index into shared buffers, for as long as they fit.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/buf_internals.h"
#include "utils/guc.h"

#include "store/record.h"

/* The rest of the buffers is left for the catalogs, and for the rows of answers. */
#define BUFFER_SHARE 0.9

/* How many pages are requested before the first of them is read. */
#define PAGES_AHEAD 128

typedef struct Prewarm
{
	RiStore *store;
	int64 loaded;
	int64 most;
	bits8 *holds; /* for each buffer, whether it holds a page that was loaded */
	bool vital;	  /* pages get the highest usage count, to outlast the copies */
	int waiting;
	BlockNumber blocks[PAGES_AHEAD];
} Prewarm;

static Prewarm *
begin_prewarm(RiStore *store)
{
	int buffers = RelationUsesLocalBuffers(store->index) ? num_temp_buffers : NBuffers;
	Prewarm *prewarm = palloc(sizeof(Prewarm));

	*prewarm = (Prewarm){.store = store,
						 .most = (int64) (buffers * BUFFER_SHARE),
						 .holds = palloc0(buffers / BITS_PER_BYTE + 1),
						 .waiting = 1,
						 .blocks = {RI_META_BLOCK}};
	return prewarm;
}

static bool
is_full(const Prewarm *prewarm)
{
	return prewarm->loaded >= prewarm->most;
}

/* Each pin raises the usage count, which a hint would not. */
static Buffer
touch(const Prewarm *prewarm, BlockNumber block)
{
	Buffer buffer = ReadBuffer(prewarm->store->index, block);

	ReleaseBuffer(buffer);
	return buffer;
}

/*
 * Other pages may be in such use that the clock sweep prefers ours.  So this also stops
 * at the first page that takes the place of one that it has loaded.
 */
static void
load_page(Prewarm *prewarm, BlockNumber block)
{
	int64 misses = ri_buffer_misses();
	Buffer buffer;
	int number;

	ri_gauge_start(&ri_index_gauge);
	buffer = touch(prewarm, block);
	ri_gauge_stop(&ri_index_gauge, prewarm->store->index, block);
	for (int i = 1; prewarm->vital && i < BM_MAX_USAGE_COUNT; i++)
		touch(prewarm, block);

	number = abs(buffer) - 1;
	if ((prewarm->holds[number / BITS_PER_BYTE] >> number % BITS_PER_BYTE & 1) == 0)
		prewarm->loaded++;
	else if (ri_buffer_misses() > misses)
		prewarm->most = prewarm->loaded;
	prewarm->holds[number / BITS_PER_BYTE] |= 1 << number % BITS_PER_BYTE;
}

/* Consecutive pages are left to the kernel, which reads ahead in larger pieces. */
static void
load_waiting(Prewarm *prewarm)
{
	const BlockNumber *blocks = prewarm->blocks;
	bool consecutive = true;

	ri_store_unlock(prewarm->store);
	for (int i = 1; i < prewarm->waiting; i++)
		consecutive &= blocks[i] == blocks[i - 1] + 1;
	for (int i = 0, requested = 0; i < prewarm->waiting && !is_full(prewarm); i++)
	{
		if (!consecutive && ri_store_is_cold(prewarm->store))
			for (requested = Max(requested, i); requested < prewarm->waiting;
				 requested++)
				ri_page_request(prewarm->store, blocks[requested]);
		load_page(prewarm, blocks[i]);
		CHECK_FOR_INTERRUPTS();
	}
	prewarm->waiting = 0;
}

static void
add_page(Prewarm *prewarm, BlockNumber block)
{
	if (prewarm->waiting == PAGES_AHEAD)
		load_waiting(prewarm);
	prewarm->blocks[prewarm->waiting++] = block;
}

/* The kinds of page that queries read, by how many queries read each page. */
static const RiPageKind kinds[] = {RI_PAGE_MODEL, RI_PAGE_DIRECTORIES, RI_PAGE_LINKS,
								   RI_PAGE_LISTS, RI_PAGE_NODES,	   RI_PAGE_TAILS,
								   RI_PAGE_COPIES};

/*
 * Finds the first pages of as many extents of each kind as could be loaded.  It reads a
 * page of every extent, through a small ring of buffers.
 */
static void
find_extents(const Prewarm *prewarm, List **extents)
{
	RiStore *store = prewarm->store;
	BlockNumber end = ri_extents_end(store->index);

	store->strategy = GetAccessStrategy(BAS_BULKREAD);
	for (BlockNumber first = 1; first < end; first += RI_EXTENT_PAGES)
	{
		const RiPageHeader *header;

		ri_extents_request(store, first, end);
		header = RiPageGetHeader(ri_page_share(store, first));
		for (Size i = 0; i < lengthof(kinds); i++)
			if (header->kind == kinds[i] &&
				header->generation == (header->kind == RI_PAGE_COPIES
										   ? store->copy_set
										   : store->meta.current.number) &&
				list_length(extents[i]) <= prewarm->most / RI_EXTENT_PAGES)
				extents[i] = lappend_oid(extents[i], first);
		ri_store_yield(store);
	}
	ri_store_close(store);
	FreeAccessStrategy(store->strategy);
	store->strategy = NULL;
}

int64
ri_prewarm(RiStore *store)
{
	Prewarm *prewarm = begin_prewarm(store);
	List *extents[lengthof(kinds)] = {NIL};

	find_extents(prewarm, extents);
	for (Size i = 0; i < lengthof(kinds); i++)
	{
		ListCell *cell;

		prewarm->vital = kinds[i] != RI_PAGE_COPIES;
		foreach (cell, extents[i])
			for (int page = 0; page < RI_EXTENT_PAGES; page++)
				add_page(prewarm, lfirst_oid(cell) + page);
		load_waiting(prewarm);
	}
	return prewarm->loaded;
}
