/*
 * Remembering which shared buffer held a block.
 *
 * Finding a buffer through the shared hash table takes several cache misses in a row,
 * and a search does little else.  A remembered buffer number skips them, and tells
 * where a page will be early enough to prefetch it.  ReadRecentBuffer() checks every
 * hint, so a stale one, or one of another index, only costs the usual lookup.
 *
 * A hit by hint is not charged to VACUUM's cost limit.  The usual charge assumes a
 * lookup and the reading of a whole page.  A graph search that paid it for every node
 * would spend most of its time asleep.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "common/hashfn.h"
#include "pgstat.h"
#include "storage/buf_internals.h"

#include "store/internal.h"

/* Enough for 2 GB of indexes, and of tables; only the parts in use take memory. */
#define HINTS (256 * 1024)

/* Rows that are prefetched together. */
#define MOST_ROWS_AT_ONCE 32

/*
 * ReadRecentBuffer() does not raise the usage count.  A buffer whose count is below
 * this is read the usual way, so that the clock sweep still sees which pages are hot.
 */
#define LEAST_USAGE_COUNT 2

#if PG_VERSION_NUM >= 160000
#define LOCATOR(index) ((index)->rd_locator)
#define IS_IN_FILE(tag, index) BufTagMatchesRelFileLocator(tag, &LOCATOR(index))
#else
#define LOCATOR(index) ((index)->rd_node)
#define IS_IN_FILE(tag, index) RelFileNodeEquals((tag)->rnode, LOCATOR(index))
#endif

/* A large table has its own, or it would displace those that save the most. */
static Buffer index_hints[HINTS];
static Buffer table_hints[HINTS];

static inline Buffer *
hint_for(Relation relation, BlockNumber block)
{
	Buffer *hints = relation->rd_index != NULL ? index_hints : table_hints;

	return &hints[(murmurhash32(RelationGetRelid(relation)) + block) % HINTS];
}

Buffer
ri_buffer_read(Relation relation, BlockNumber block, BufferAccessStrategy strategy)
{
	RiGauge *gauge = relation->rd_index != NULL ? &ri_index_gauge : &ri_table_gauge;
	Buffer *hint = hint_for(relation, block);
	Buffer buffer = *hint;

	/* A temporary relation's file may have the same number as a permanent one's. */
	if (buffer > 0 && !RelationUsesLocalBuffers(relation) &&
		BUF_STATE_GET_USAGECOUNT(pg_atomic_read_u32(
			&GetBufferDescriptor(buffer - 1)->state)) >= LEAST_USAGE_COUNT &&
		ReadRecentBuffer(LOCATOR(relation), MAIN_FORKNUM, block, buffer))
	{
		pgstat_count_buffer_read(relation);
		pgstat_count_buffer_hit(relation);
		ri_gauge_count_read(gauge);
		return buffer;
	}
	ri_gauge_start(gauge);
	*hint = ReadBufferExtended(relation, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
	ri_gauge_stop(gauge, relation, block);
	return *hint;
}

bool
ri_buffer_is_known(Relation relation, BlockNumber block)
{
	Buffer buffer = *hint_for(relation, block);
	const BufferTag *tag;

	if (buffer <= 0)
		return false;
	tag = &GetBufferDescriptor(buffer - 1)->tag;
	return tag->blockNum == block && IS_IN_FILE(tag, relation);
}

/* Also starts loading the buffer's descriptor and the page's header. */
const char *
ri_buffer_peek(Relation index, BlockNumber block)
{
	Buffer buffer = *hint_for(index, block);

	if (buffer <= 0)
		return NULL;
	__builtin_prefetch(GetBufferDescriptor(buffer - 1), 1);
	__builtin_prefetch(BufferGetBlock(buffer));
	return BufferGetBlock(buffer);
}

/* Starts loading a page's header, and some bytes of it, into the CPU's caches. */
void
ri_buffer_prefetch(Relation index, BlockNumber block, int offset, int length)
{
	const char *page = ri_buffer_peek(index, block);

	if (page != NULL)
		ri_prefetch(page + offset, Min(length, BLCKSZ - offset));
}

void
ri_buffer_note(Relation relation, BlockNumber block, Buffer buffer)
{
	*hint_for(relation, block) = buffer;
}

/*
 * With no pin or lock, a line pointer may be torn or belong to another page.  It is
 * only ever used as an address to prefetch.
 */
static void
prefetch_rows(Relation table, const ItemPointerData *tids, int count, int length)
{
	const char *pages[MOST_ROWS_AT_ONCE];
	const volatile ItemIdData *items[MOST_ROWS_AT_ONCE];
	int known = 0;

	for (int i = 0; i < count; i++)
	{
		OffsetNumber offset = ItemPointerGetOffsetNumberNoCheck(&tids[i]);
		const char *page =
			ri_buffer_peek(table, ItemPointerGetBlockNumberNoCheck(&tids[i]));

		if (page == NULL || offset < FirstOffsetNumber || offset > MaxHeapTuplesPerPage)
			continue;
		pages[known] = page;
		items[known] = &((const PageHeaderData *) page)->pd_linp[offset - 1];
		__builtin_prefetch(unvolatize(const ItemIdData *, items[known]));
		known++;
	}
	for (int i = 0; i < known; i++)
	{
		ItemIdData item = *items[i];
		int start = Min((int) ItemIdGetOffset(&item), BLCKSZ);

		ri_prefetch(pages[i] + start,
					Min(Min((int) ItemIdGetLength(&item), length), BLCKSZ - start));
	}
}

void
ri_table_rows_prefetch(Relation table, const ItemPointerData *tids, int count,
					   int length)
{
	for (int i = 0; i < count; i += MOST_ROWS_AT_ONCE)
		prefetch_rows(table, tids + i, Min(count - i, MOST_ROWS_AT_ONCE), length);
}
