/*
 * Pages, WAL and allocation.  The README in this folder gives the lock order
 * and what a crash leaves.
 *
 * Everything but the metapage is a record of some pool, named by an id that is
 * its place in the file.  Reading goes through one cursor in the RiStore, which
 * keeps its page pinned and share-locked so that neighbouring records cost
 * nothing more.  A pointer from it lasts until the next call on that store.
 * Call ri_store_unlock() before anything slow, and before checking for
 * interrupts.
 */
#ifndef RI_STORE_H
#define RI_STORE_H

#include "access/generic_xlog.h"
#include "port/atomics.h"
#include "portability/instr_time.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "store/format.h"
#include "store/idset.h"

typedef struct RiPool RiPool;

/* One backend's handle on an index, for one operation. */
typedef struct RiStore
{
	Relation index;
	bool building;				   /* CREATE INDEX: no WAL until the end */
	BufferAccessStrategy strategy; /* set by VACUUM, as is the next */
	bool vacuuming;
	int64 pages_read;
	int64 pages_requested;

	Buffer buffer; /* the cursor */
	BlockNumber block;
	bool locked;

	/*
	 * These two, and meta.dims, stay as they were when the store was opened.  If the
	 * index had no dimension then, no page is of this set.
	 */
	RiCopyLayout layout;
	uint32 copy_set;

	RiRequest request; /* these two are as of ri_store_refresh() */
	RiMeta meta;
} RiStore;

struct RiPool
{
	RiStore *store;
	RiPageKind kind;
	uint32 generation;
	int record_size;
	uint32 group_pages;
	uint32 group_records;
	BlockNumber current_group; /* where a record was last added */

	/*
	 * If set, then during CREATE INDEX the pool fills extents of its own, in ascending
	 * order, so that no process waits for another's page.  End with
	 * ri_pool_share_room().  Only for a pool that adds many records.
	 */
	bool own_extents;

	/*
	 * If set, a record far into the file gets an id that names only its page, since 32
	 * bits cannot number all places for small records.  Read with ri_pool_find().  No
	 * record may be freed, and a later one with the same key must do for an earlier.
	 */
	bool keyed;

	/* If set, parallel sweeps divide the extents among them by this counter. */
	pg_atomic_uint32 *swept;
};

/* An exclusive lock on one page, and perhaps a change to it. */
typedef struct RiEdit
{
	RiStore *store;
	Buffer buffer;
	int offset; /* of the record in the page */
	bool changed;
	GenericXLogState *xlog;
} RiEdit;

/* page.c */

extern void ri_store_unlock(RiStore *store);
extern void ri_store_close(RiStore *store);

/* Unlocks, checks for interrupts, and sleeps if VACUUM's cost limit says so. */
extern void ri_store_yield(RiStore *store);

/* Raises the error for a damaged index; the arguments make its DETAIL. */
extern void ri_report_damage(Relation index, const char *format, ...)
	pg_attribute_printf(2, 3) __attribute__((noreturn, cold));

/*
 * An edit starts with a call that locks and returns a record for reading.
 * ri_edit_change() gives a pointer to write that record through, and
 * ri_edit_finish() logs any change as one WAL record and unlocks.
 */
extern void *ri_edit_change(RiEdit *edit);
extern void ri_edit_finish(RiEdit *edit);

/* meta.c */

/* `dims` may be 0.  If `copy_bits` is 0, the dimensions decide. */
extern void ri_store_create(Relation index, ForkNumber fork, int dims, RiMetric metric,
							bool float32, int copy_bits);
extern void ri_store_open(RiStore *store, Relation index);
extern void ri_store_refresh(RiStore *store);

/* Refreshes the layout too.  Pools and views of the store must be opened again. */
extern void ri_store_reopen(RiStore *store);

/*
 * Under old_snapshot_threshold, raises "snapshot too old" if VACUUM may have removed
 * rows that the snapshot sees.  Call it after reading.
 */
extern void ri_store_check_snapshot(RiStore *store, Snapshot snapshot);

/* Locks the metapage.  Finish with ri_meta_finish(), which also refreshes. */
extern const RiMeta *ri_meta_lock(RiStore *store, RiEdit *edit);
extern void ri_meta_finish(RiEdit *edit, bool flush);

/* Changes the locked metapage, which brings one of format 1 to format 2. */
extern void ri_meta_set_calibration(RiEdit *edit, const RiCalibration *calibration);

/* Stores the error of a training, or clears it with zeros.  The format stays. */
extern void ri_meta_set_failure(RiStore *store, RiStoredError failure);

/* Stores a request if it has changed.  The caller's lock must exclude training. */
extern void ri_meta_set_request(RiStore *store, RiRequest request);

/* The current or pending generation with this number; NULL if it is neither. */
extern RiGeneration *ri_meta_generation(RiMeta *meta, uint32 number);
extern void ri_generation_reset(RiGeneration *generation, uint32 number);

/* dimension.c */

/* The n of the indexed vector(n), or 0 if the column or expression has none. */
extern int ri_declared_dimensions(Relation index);

/*
 * Gives the index these dimensions unless it has got some meanwhile, and reopens the
 * store.  `copy_bits` is as for ri_store_create().
 */
extern void ri_dimension_take(RiStore *store, int dims, int copy_bits);

/* Whether the index would lose its dimension if it held no vector. */
extern bool ri_dimension_is_releasable(const RiStore *store);

/*
 * If it would, holds none, and has no writer, then retires all but its NULL rows,
 * reopens the store and returns true.  The caller's lock must exclude training.
 */
extern bool ri_dimension_release(RiStore *store);

/* hint.c */

/* As ReadBufferExtended(), but faster for a page that this backend has read before. */
extern Buffer ri_buffer_read(Relation relation, BlockNumber block,
							 BufferAccessStrategy strategy);

/* Starts loading up to `length` bytes of each row of a heap into the CPU's caches. */
extern void ri_table_rows_prefetch(Relation table, const ItemPointerData *tids,
								   int count, int length);

/* request.c */

/* What this backend has lately seen of its reads, of all indexes or of all tables. */
typedef struct RiGauge
{
	int timed_reads; /* left until the last miss of shared buffers is forgotten */
	int cold_reads;	 /* the same for the last slow miss */
	bool has_missed;
	int64 misses; /* these two are as of ri_gauge_start() */
	instr_time start;
} RiGauge;

extern RiGauge ri_index_gauge;
extern RiGauge ri_table_gauge;

/* These go around a call that reads a block. */
extern void ri_gauge_start(RiGauge *gauge);
extern void ri_gauge_stop(RiGauge *gauge, Relation relation, BlockNumber block);

/*
 * Whether pages are coming from a disk, so that it pays to look far ahead and request
 * them.  Any read can change the answer.  No result may depend on it.
 */
static inline bool
ri_store_is_cold(const RiStore *store)
{
	return unlikely(ri_index_gauge.cold_reads > 0) &&
		   (store->building || store->vacuuming ? maintenance_io_concurrency
												: effective_io_concurrency) > 0;
}

static inline bool
ri_table_is_cold(void)
{
	return unlikely(ri_table_gauge.cold_reads > 0) && effective_io_concurrency > 0;
}

/* As ri_pool_request(), for a page of a table.  Returns whether it asked the kernel. */
extern bool ri_table_page_request(Relation table, BlockNumber block);

/* count.c.  These store nothing in an index of format 1. */

/*
 * Call these around a sweep that counts the copies, and pass the first's result to the
 * second.  The first may reopen the store.  The caller's lock must exclude training.
 */
extern int64 ri_count_begin(RiStore *store);
extern void ri_count_finish(RiStore *store, int64 added_before, int64 rows,
							int64 fresh);

/* For an insert that finds that a count began while it stored its copy. */
extern void ri_count_add_row(RiStore *store);

/* reclaim.c.  The caller's lock must exclude training. */

/*
 * Frees the extents that nothing can reach any more, and returns how many pages
 * are free.  It reads only a few pages unless there may be such extents.
 */
extern BlockNumber ri_store_reclaim(RiStore *store);

/* The same, but always passes over the extents, so the free space map ends whole. */
extern BlockNumber ri_store_reclaim_all(RiStore *store);

/*
 * The same, and frees a generation without waiting for old snapshots.  The metapage
 * must no longer name it, and no scan or insert may ever have used it.
 */
extern BlockNumber ri_store_discard(RiStore *store, uint32 generation);

/* extent.c: checks the header of every page. */
extern void ri_store_verify_extents(RiStore *store);

/* pool.c */

/* Only pools of RiCopy let records run across pages. */
extern void ri_pool_init(RiPool *pool, RiStore *store, RiPageKind kind,
						 uint32 generation, int record_size);

/* Stores a record, whose first four bytes must not all be zero. */
extern uint32 ri_pool_add(RiPool *pool, const void *record);

/* Lists what is left of the last of a pool's own extents, for any process to use. */
extern void ri_pool_share_room(RiPool *pool);

/*
 * A record through the cursor, or NULL if it is not in use.  `scratch` takes a
 * record that runs across pages; without it, only the first piece is returned.
 */
extern const void *ri_pool_read(RiPool *pool, uint32 id, void *scratch);

/* The same for a record in one page whose first four bytes are `key`; else NULL. */
extern const void *ri_pool_find(RiPool *pool, uint32 id, uint32 key);

/*
 * If the store is cold, starts reading a record's pages from disk, unless they are in
 * shared buffers or were just requested.  Does not wait, and leaves the cursor alone.
 */
extern void ri_pool_request(const RiPool *pool, uint32 id);

/* Where a record probably is in memory, or NULL.  Only good for prefetching. */
extern const void *ri_pool_peek(const RiPool *pool, uint32 id);

/* Starts loading the first bytes of a record into the CPU's caches.  Takes no lock. */
extern void ri_pool_prefetch(const RiPool *pool, uint32 id, int length);

/*
 * The same for several records, in less time than one by one.  Even with a length of 0
 * it makes later reads of them faster.
 */
extern void ri_pool_prefetch_many(const RiPool *pool, const uint32 *ids, int count,
								  int length);

/* The same for `count` pieces of a record that lies in one page. */
extern void ri_pool_prefetch_pieces(const RiPool *pool, uint32 id, int offset,
									int length, int stride, int count);

/* Locks a record that lies in one page; NULL, with no lock, if it is not in use. */
extern const void *ri_pool_lock(RiPool *pool, uint32 id, RiEdit *edit);

/* The block in which a record starts. */
extern BlockNumber ri_pool_block(const RiPool *pool, uint32 id);

/* Checks the pool's free list. */
extern void ri_pool_verify(RiPool *pool);

/* Starts loading memory into the CPU's caches. */
static inline void
ri_prefetch(const char *start, int length)
{
	const char *end = start + length;

	for (start = (const char *) TYPEALIGN_DOWN(64, start); start < end; start += 64)
		__builtin_prefetch(start, 0, 2);
}

/* Whether the TID is valid.  Check this before passing it to PostgreSQL's routines. */
static inline bool
ri_tag_is_valid(const RiRowTag *tag)
{
	return ItemPointerIsValid(&tag->tid) &&
		   BlockNumberIsValid(ItemPointerGetBlockNumberNoCheck(&tag->tid));
}

static inline void
ri_copies_init(RiPool *pool, RiStore *store)
{
	ri_pool_init(pool, store, RI_PAGE_COPIES, store->copy_set, store->layout.size);
}

static inline void
ri_unordered_init(RiPool *pool, RiStore *store)
{
	ri_pool_init(pool, store, RI_PAGE_UNORDERED, 0, sizeof(RiRowTag));
}

/* free.c */

/*
 * Frees records, and offers their room to ri_pool_add(), which may run meanwhile.  The
 * caller's lock must exclude training.  Ids in ascending order take the least WAL.
 */
extern void ri_pool_free(RiPool *pool, const uint32 *ids, int count);
extern void ri_pool_free_set(RiPool *pool, RiIdSet *ids);

/* sweep.c */

/*
 * Calls `visit` for each record in use, in the order of the file, with its first
 * `prefix` bytes and no lock held.  Records added meanwhile may be missed.
 * ri_pool_vacuum() also frees those for which `visit` returns true, and offers free
 * space to ri_pool_add().  Ids of unordered rows mean nothing.
 */
typedef bool (*RiPoolVisitor)(uint32 id, const void *prefix, void *arg);
extern void ri_pool_sweep(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg);
extern void ri_pool_vacuum(RiPool *pool, int prefix, RiPoolVisitor visit, void *arg);

/* ri_pool_vacuum() of the copies' headers and of the unordered rows, in one pass. */
extern void ri_rows_vacuum(RiStore *store, RiPoolVisitor visit_copy,
						   RiPoolVisitor visit_unordered, void *arg);

/* Sweeps the unordered rows as a search does, without reading the whole index. */
extern void ri_unordered_sweep(RiStore *store, RiPoolVisitor visit, void *arg);

/*
 * Calls `read` for each whole record in use, with its page locked: it must be quick,
 * and must not use the store.  It returns how many bytes of later records are worth
 * fetching ahead.  `scratch` is as for ri_pool_read().
 */
typedef int (*RiPoolReader)(uint32 id, const void *record, void *arg);
extern void ri_pool_scan(RiPool *pool, void *scratch, RiPoolReader read, void *arg);

/* prewarm.c */

/*
 * Loads the pages that queries read into shared buffers, the most useful first, and
 * returns how many.
 */
extern int64 ri_prewarm(RiStore *store);

/* blob.c: a generation's model, as bytes. */

extern void ri_blob_write(RiStore *store, RiGeneration *generation, const char *data,
						  Size size);

/* Returns bytes aligned to a cache line, whose checksum has been checked. */
extern char *ri_blob_read(RiStore *store, const RiGeneration *generation, Size *size);

#endif
