/*
 * Page-level routines that the files of this folder share.
 */
#ifndef RI_STORE_INTERNAL_H
#define RI_STORE_INTERNAL_H

#include "store/store.h"

#define RiPageGetHeader(page) ((RiPageHeader *) (page))
#define RiPageGetPayload(page) ((char *) (page) + sizeof(RiPageHeader))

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
extern Buffer ri_buffer_read(Relation index, BlockNumber block,
							 BufferAccessStrategy strategy);
extern void ri_buffer_prefetch(Relation index, BlockNumber block, int offset,
							   int length);

/* Where a block probably is in memory, or NULL.  Only good for prefetching. */
extern const char *ri_buffer_peek(Relation index, BlockNumber block);

/* extent.c */
extern BlockNumber ri_extent_claim(const RiPool *pool);

/* One past the last block that is part of a whole extent. */
extern BlockNumber ri_extents_end(Relation index);

/* freelist.c */
extern BlockNumber ri_freelist_first(RiPool *pool);
extern void ri_freelist_push(RiPool *pool, RiEdit *group);
extern void ri_freelist_pop(RiPool *pool, RiEdit *group);

#endif
