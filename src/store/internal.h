/*
 * Page-level routines that the files of this folder share.
 */
#ifndef RI_STORE_INTERNAL_H
#define RI_STORE_INTERNAL_H

#include "executor/instrument.h"

#include "store/store.h"

#define RiPageGetHeader(page) ((RiPageHeader *) (page))
#define RiPageGetPayload(page) ((char *) (page) + sizeof(RiPageHeader))

/* kind.c */

typedef enum RiLifetime
{
	RI_NO_POOL = 0, /* the metapage, a free extent, or an unknown kind */
	RI_LASTS_INDEX,
	RI_LASTS_COPY_SET,
	RI_LASTS_QUERY_SET,
	RI_LASTS_GENERATION
} RiLifetime;

typedef struct RiKindInfo
{
	RiLifetime lifetime;
	int free_list; /* its place in its generation's free_groups, or the metapage's */
	bool may_span; /* records may run across pages */
} RiKindInfo;

extern const RiKindInfo *ri_kind_info(unsigned kind);

/* meta.c */

/* The number of no copy set. */
#define RI_NO_COPY_SET PG_UINT32_MAX

extern void ri_meta_set_dimensions(RiMeta *meta, int dims, int copy_bits);

/* Format 1 has no room for RiStoredCount and RiStoredSpace, which read as zeros. */
static inline bool
ri_meta_has_counts(const RiMeta *meta)
{
	return meta->version >= 2;
}

/* count.c: call this with a group of copies locked, before adding to it. */
extern void ri_count_add_room(RiEdit *group, uint32 free_slots);

/* page.c */
extern Page ri_page_share(RiStore *store, BlockNumber block);
extern Page ri_page_lock(RiStore *store, BlockNumber block, RiEdit *edit);
extern Page ri_page_change(RiEdit *edit);
extern void ri_page_commit(RiEdit *edit);
extern void ri_page_change_pair(RiEdit *first, RiEdit *second, Page *pages);
extern void ri_page_init(Page page, RiPageKind kind, uint32 generation);
extern void ri_page_format(RiEdit *edit, RiPageKind kind, uint32 generation);
extern Buffer ri_page_extend(Relation index, ForkNumber fork);
extern void ri_page_mismatch(const RiPool *pool, BlockNumber block)
	__attribute__((noreturn, cold));

static inline bool
ri_page_is_free(Page page)
{
	return PageIsNew(page) || RiPageGetHeader(page)->kind == RI_PAGE_FREE;
}

static inline bool
ri_page_belongs(const RiPool *pool, Page page)
{
	const RiPageHeader *header = RiPageGetHeader(page);

	return header->kind == pool->kind && header->generation == pool->generation;
}

static inline Page
ri_page_check(const RiPool *pool, Page page, BlockNumber block)
{
	if (unlikely(!ri_page_belongs(pool, page)))
		ri_page_mismatch(pool, block);
	return page;
}

/* hint.c */
extern void ri_buffer_note(Relation relation, BlockNumber block, Buffer buffer);
extern void ri_buffer_prefetch(Relation index, BlockNumber block, int offset,
							   int length);

/* Where a block probably is in memory, or NULL.  Only good for prefetching. */
extern const char *ri_buffer_peek(Relation index, BlockNumber block);

/* Whether a block is still where it was last seen.  Takes no lock, so it may err. */
extern bool ri_buffer_is_known(Relation relation, BlockNumber block);

/* request.c */
extern void ri_page_request(RiStore *store, BlockNumber block);

/*
 * Requests the first pages of this extent and the next few before `end`.  The kernel
 * reads ahead of a pass over all pages, but not of one that skips.
 */
extern void ri_extents_request(RiStore *store, BlockNumber first, BlockNumber end);

/* How many pages this backend has read into buffers. */
static inline int64
ri_buffer_misses(void)
{
	return pgBufferUsage.shared_blks_read + pgBufferUsage.local_blks_read;
}

static inline void
ri_gauge_count_read(RiGauge *gauge)
{
	if (unlikely(gauge->timed_reads > 0))
	{
		gauge->timed_reads--;
		gauge->cold_reads = Max(gauge->cold_reads - 1, 0);
	}
}

/* extent.c */
extern BlockNumber ri_extent_claim(const RiPool *pool);

/* One past the last block that is part of a whole extent. */
extern BlockNumber ri_extents_end(Relation index);

/* freelist.c */
extern BlockNumber ri_freelist_first(RiPool *pool);
extern void ri_freelist_push(RiPool *pool, RiEdit *group);
extern void ri_freelist_pop(RiPool *pool, RiEdit *group);

#endif
