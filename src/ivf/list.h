/*
 * A list is a chain of pages of entries.  A chain only grows, and an entry never leaves
 * its page, so a reader needs one lock at a time.
 *
 *	+-----------------+---------+---------+-----+
 *	| RiListPage, 64B | block 0 | block 1 | ... |	a block is RI_BLOCK entries
 *	+-----------------+---------+---------+-----+
 */
#ifndef RI_LIST_H
#define RI_LIST_H

#include "index/structure.h"

typedef struct RiListPage
{
	uint32 position; /* in the chain, from 1 */
	uint32 number;	 /* this and `version` are as in RiList */
	uint32 count;	 /* of entries, which fill the first lanes */
	uint32 next;
	uint32 room;   /* in a first page: no page before this one has room */
	uint32 length; /* in a first page: about how many pages there are, or 0 if few */
	uint32 version;
	uint32 reserved[9];
	char blocks[RI_PAGE_PAYLOAD - 64];
} RiListPage;

StaticAssertDecl(sizeof(RiListPage) == RI_PAGE_PAYLOAD, "list format changed");

typedef struct RiList
{
	uint32 first;	/* page; RI_NO_ID if there is none */
	uint32 number;	/* its cell, or its place among the lists that the model names */
	uint32 version; /* of its cell's directory; 0 if the model names it */
} RiList;

/* A place in a chain. */
typedef struct RiListCursor
{
	RiPool pool;
	const RiModel *model;
	RiList list;
	uint32 id;		 /* the page last read */
	uint32 position; /* its position; 0 before the first */
	uint32 next;
	bool lost; /* a page was gone: the cell has been packed again, or is damaged */
} RiListCursor;

/* The id that the model's section holds for a cell or a list. */
static inline uint32
ri_named_id(const RiModel *model, uint32 number)
{
	return ((const uint32 *) model->sections[RI_SECTION_STRUCTURE])[number];
}

static inline RiList
ri_named_list(const RiModel *model, uint32 number)
{
	return (RiList){.first = ri_named_id(model, number), .number = number};
}

static inline int
ri_list_capacity(const RiModel *model)
{
	return (int) sizeof(((RiListPage *) NULL)->blocks) /
		   (RI_BLOCK * model->entry_size) * RI_BLOCK;
}

extern void ri_list_page_init(RiListPage *page, RiList list, uint32 position);
extern void ri_list_page_get(const RiModel *model, const RiListPage *page, uint32 slot,
							 char *entry);
extern void ri_list_page_add(const RiModel *model, RiListPage *page, const char *entry);

extern void ri_list_pool_init(RiPool *pool, RiStore *store, uint32 generation);

/* Stores an empty page, and returns its id. */
extern uint32 ri_list_add_page(RiPool *pool, RiList list, uint32 position);

extern void ri_list_cursor_init(RiListCursor *cursor, RiView *view);

static inline void
ri_list_open(RiListCursor *cursor, RiList list)
{
	cursor->list = list;
	cursor->position = 0;
	cursor->next = list.first;
	cursor->lost = false;
}

/* The next page, through the store's cursor; NULL at the end, or if it is lost. */
extern const RiListPage *ri_list_next(RiListCursor *cursor);

/* The list must have a page, and nothing may free its pages meanwhile. */
extern void ri_list_append(RiListCursor *cursor, RiList list, const char *entry);

/* Returns how many entries it removed. */
extern uint32 ri_list_remove(RiListCursor *cursor, RiList list, RiIdSet *rows);

#endif
