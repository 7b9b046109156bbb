/*
 * IVF: a list of entries for each of the model's cells.  A search reads the lists
 * of the nearest centroids, and its effort is the number of lists.
 *
 * A list is a chain of pages, whose first is named in the model.  Chains only grow
 * and entries never leave their page, so a reader needs one lock at a time.
 *
 *	+-----------------+---------+---------+-----+
 *	| RiListPage, 64B | block 0 | block 1 | ... |	a block is RI_BLOCK entries
 *	+-----------------+---------+---------+-----+
 *
 * One more list follows those of the cells.  Under inner product it takes the rows of
 * very large norm, which are near most queries, and every search reads it.  Its codes
 * belong to various cells, so they are not scored.
 *
 * With declared columns the runs follow that; see run.c.  They are lists whose entries
 * have their cell in place of their short TID.
 */
#ifndef RI_IVF_H
#define RI_IVF_H

#include "index/structure.h"

/* How many lists each row enters: 1 or 2. */
#define RI_LISTS_PER_ROW(header) ((header)->structure_params[0])

/* The runs that values share by hash, and those that a frequent value has to itself. */
#define RI_SHARED_RUNS(header) ((header)->structure_params[1])
#define RI_OWN_RUNS(header) ((header)->structure_params[2])
#define RI_RUNS(header) (RI_SHARED_RUNS(header) + RI_OWN_RUNS(header))
#define RI_FIRST_RUN(header) ((header)->cells + 1)
#define RI_LISTS(header) (RI_FIRST_RUN(header) + RI_RUNS(header))

/* The model's section names each list's first page, then the values of the own runs. */
#define RI_OWN_VALUES_AT(header)                                                       \
	TYPEALIGN(sizeof(RiDigest), RI_LISTS(header) * sizeof(uint32))

typedef struct RiListPage
{
	uint32 position; /* in the chain, from 1 */
	uint32 list;
	uint32 count; /* of entries, which fill the first lanes */
	uint32 next;
	uint32 room;   /* in a first page: no page before this one has room */
	uint32 length; /* in a first page: about how many pages there are, or 0 if few */
	uint32 reserved[10];
	char blocks[RI_PAGE_PAYLOAD - 64];
} RiListPage;

StaticAssertDecl(sizeof(RiListPage) == RI_PAGE_PAYLOAD, "list format changed");

/* A place in a chain. */
typedef struct RiListCursor
{
	RiPool pool;
	const RiModel *model;
	uint32 list;
	uint32 id;		 /* the page last read */
	uint32 position; /* its position; 0 before the first */
	uint32 next;
} RiListCursor;

extern const RiStructure ri_structure_ivf;

/* scan.c */

extern void *ri_ivf_begin_scan(RiSource *source, RiView *view, RiRouter *router);
extern bool ri_ivf_widen(void *state, int effort);
extern RiFrontier ri_ivf_frontier(void *state);
extern float ri_ivf_difficulty(void *state);

extern void ri_ivf_offer_runs(RiSource *source, RiView *view);

/* run.c */

typedef struct RiRuns
{
	int count;
	int32 *lists;
} RiRuns;

/* Sets the header's counts of runs, and returns the values of the own runs. */
extern const RiDigest *ri_runs_plan(RiStore *store, RiModel *model);

/* The list that is an entry's run. */
extern int ri_run_of(const RiModel *model, const char *entry);
extern void ri_run_append(RiListCursor *cursor, const RiEncoder *encoder);

/* The second and third are for a mask that passes the first. */
extern bool ri_ivf_has_runs(const RiModel *model, const RiMask *mask);
extern RiRuns ri_runs_find(const RiModel *model, const RiMask *mask);
extern double ri_runs_pages(RiView *view, const RiRuns *runs);

/* list.c */

static inline int
ri_list_capacity(const RiModel *model)
{
	return (int) sizeof(((RiListPage *) NULL)->blocks) /
		   (RI_BLOCK * model->entry_size) * RI_BLOCK;
}

static inline Size
ri_list_block_offset(const RiModel *model, uint32 slot)
{
	return (Size) (slot - slot % RI_BLOCK) * model->entry_size;
}

extern void ri_list_cursor_init(RiListCursor *cursor, RiView *view);
extern void ri_list_open(RiListCursor *cursor, int list);

/* The next page, through the store's cursor; NULL at the end. */
extern const RiListPage *ri_list_next(RiListCursor *cursor);

extern void ri_list_create_all(RiStore *store, uint32 generation, int lists,
							   uint32 *firsts);
extern void ri_list_append(RiListCursor *cursor, int list, const char *entry);
extern void ri_list_remove(RiListCursor *cursor, int list, RiIdSet *rows);

#endif
