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

#include "common/hashfn.h"
#include "pgstat.h"
#include "storage/buf_internals.h"

#include "store/internal.h"

/* Enough for 2 GB of index; only the parts that are used take memory. */
#define HINTS (256 * 1024)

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

static Buffer hints[HINTS];

static inline Buffer *
hint_for(Relation index, BlockNumber block)
{
	return &hints[(murmurhash32(RelationGetRelid(index)) + block) % HINTS];
}

Buffer
ri_buffer_read(Relation index, BlockNumber block, BufferAccessStrategy strategy)
{
	Buffer *hint = hint_for(index, block);
	Buffer buffer = *hint;

	/* A temporary index's file may have the same number as a permanent one's. */
	if (buffer > 0 && !RelationUsesLocalBuffers(index) &&
		BUF_STATE_GET_USAGECOUNT(pg_atomic_read_u32(
			&GetBufferDescriptor(buffer - 1)->state)) >= LEAST_USAGE_COUNT &&
		ReadRecentBuffer(LOCATOR(index), MAIN_FORKNUM, block, buffer))
	{
		pgstat_count_buffer_read(index);
		pgstat_count_buffer_hit(index);
		ri_gauge_count_read(&ri_index_gauge);
		return buffer;
	}
	ri_gauge_start(&ri_index_gauge);
	*hint = ReadBufferExtended(index, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
	ri_gauge_stop(&ri_index_gauge, index, block);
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

/* Its header, its first line pointers, and its end, where the rows are. */
void
ri_table_page_prefetch(Relation table, BlockNumber block)
{
	const char *page = ri_buffer_peek(table, block);

	if (page == NULL)
		return;
	__builtin_prefetch(page + 64);
	__builtin_prefetch(page + BLCKSZ - 1);
}
