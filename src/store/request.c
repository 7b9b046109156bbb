/*
 * Asking the kernel for pages before they are read, when they must come from a disk.
 *
 * A disk gives many pages at once in little more time than one.  But a request for a
 * page that the kernel has is a wasted system call, and nothing tells which pages it
 * has.  So a backend times its misses of shared buffers, and requests pages only for a
 * while after a slow one.  Requests change when a page is read, and nothing else.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "store/internal.h"

/* Copying a page from the kernel's cache takes a few microseconds, and a disk more. */
#define SLOW_READ_MICROSECONDS 25

/*
 * How many reads a miss is remembered for.  A requested page may arrive before it is
 * read, so this must outlast a query's round of reads.  That many wasted requests take
 * as long as a few slow reads.
 */
#define REMEMBERED_READS 1024

/* Pages that were requested and not yet read are not requested again. */
#define REMEMBERED_REQUESTS 1024

/* A pass that reads only the first pages of extents keeps so many requested. */
#define EXTENTS_AHEAD 32

RiGauge ri_index_gauge;
RiGauge ri_table_gauge;

static uint32 requested[REMEMBERED_REQUESTS];

static inline uint32
page_key(Relation relation, BlockNumber block)
{
	return murmurhash32(RelationGetRelid(relation)) + block;
}

/* The clock is read only while there are misses. */
void
ri_gauge_start(RiGauge *gauge)
{
	gauge->misses = ri_buffer_misses();
	if (gauge->timed_reads > 0)
		INSTR_TIME_SET_CURRENT(gauge->start);
}

static bool
was_slow(const RiGauge *gauge)
{
	instr_time time;

	/* A backend's first miss is taken to be slow, since it often follows a restart. */
	if (gauge->timed_reads == 0)
		return !gauge->has_missed;
	INSTR_TIME_SET_CURRENT(time);
	INSTR_TIME_SUBTRACT(time, gauge->start);
	return INSTR_TIME_GET_MICROSEC(time) >= SLOW_READ_MICROSECONDS;
}

void
ri_gauge_stop(RiGauge *gauge, Relation relation, BlockNumber block)
{
	uint32 key;

	if (ri_buffer_misses() == gauge->misses)
	{
		ri_gauge_count_read(gauge);
		return;
	}
	if (was_slow(gauge))
		gauge->cold_reads = REMEMBERED_READS;
	else
		ri_gauge_count_read(gauge);
	gauge->timed_reads = REMEMBERED_READS;
	gauge->has_missed = true;

	key = page_key(relation, block);
	if (requested[key % REMEMBERED_REQUESTS] == key)
		requested[key % REMEMBERED_REQUESTS] = 0;
}

/* Returns whether the kernel was asked. */
static bool
request_page(Relation relation, BlockNumber block)
{
	uint32 key = page_key(relation, block);
	PrefetchBufferResult result;

	if (!BlockNumberIsValid(block) || requested[key % REMEMBERED_REQUESTS] == key ||
		ri_buffer_is_known(relation, block))
		return false;
	result = PrefetchBuffer(relation, MAIN_FORKNUM, block);
	if (BufferIsValid(result.recent_buffer))
		ri_buffer_note(relation, block, result.recent_buffer);
	else
		requested[key % REMEMBERED_REQUESTS] = key;
	return result.initiated_io;
}

void
ri_page_request(RiStore *store, BlockNumber block)
{
	if (ri_store_is_cold(store))
		store->pages_requested += request_page(store->index, block);
}

void
ri_extents_request(RiStore *store, BlockNumber first, BlockNumber end)
{
	if (!ri_store_is_cold(store))
		return;
	for (int i = 0; i < EXTENTS_AHEAD && first < end; i++, first += RI_EXTENT_PAGES)
		ri_page_request(store, first);
}

/* The table must be a heap: to another access method, a TID need not name a block. */
bool
ri_table_page_request(Relation table, BlockNumber block)
{
	return ri_table_is_cold() && request_page(table, block);
}
