/*
 * The bitmap: the TIDs that the table's other indexes give for the filter, as a mask.
 *
 * A row that the snapshot can see has all its index entries, and every index names the
 * start of its HOT chain.  So the mask is right whenever in a search it is made.
 */
#include "postgres.h"

#include <math.h>

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"

#include "executor/node.h"

/* TIDs wait in an array of this size, so that counting a few needs no mask. */
#define MOST_WAITING (32 * RI_BTREE_BATCH)

/* The share of the time allowed that is spent on a B-tree expected to need more. */
#define DOUBTING_SHARE 0.1

/* What one search has read of the bitmap. */
struct RiBitmapMatches
{
	double count;
	bool complete;
	RiTidMask *mask; /* NULL until it is needed */
	double table_rows;
	int waiting_count;
	ItemPointerData waiting[FLEXIBLE_ARRAY_MEMBER]; /* for a B-tree only */
};

static RiBitmapMatches *
matches_of(RiScanNode *node)
{
	Size header = offsetof(RiBitmapMatches, waiting);
	Size waiting = node->spec.bitmap.is_btree ? MOST_WAITING : 0;

	if (node->matches == NULL)
	{
		node->matches = MemoryContextAlloc(node->context,
										   header + waiting * sizeof(ItemPointerData));
		memset(node->matches, 0, header);
	}
	return node->matches;
}

/* The table may have grown since the plan was made. */
static void
create_mask(RiScanNode *node, RiBitmapMatches *matches)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(node->css.ss.ss_currentRelation);
	MemoryContext caller = MemoryContextSwitchTo(node->context);

	matches->table_rows = Max(blocks * node->spec.bitmap.rows_per_block, 1);
	matches->mask =
		ri_tid_mask_create(blocks, matches->table_rows, (Size) work_mem * 1024);
	MemoryContextSwitchTo(caller);
}

static void
add_waiting(RiScanNode *node, RiBitmapMatches *matches)
{
	if (matches->mask == NULL)
		create_mask(node, matches);
	for (int i = 0; i < matches->waiting_count; i++)
		ri_tid_mask_add(matches->mask, ItemPointerGetBlockNumber(&matches->waiting[i]),
						ItemPointerGetOffsetNumber(&matches->waiting[i]));
	matches->waiting_count = 0;
}

/* Until so many matches are known.  A TIDBitmap could not stop, and must sort. */
static void
read_btree(RiScanNode *node, RiBitmapMatches *matches, double most)
{
	RiChild *child = &node->bitmap;

	if (child->reader == NULL)
		child->reader = ri_btree_open(node, child->plan,
									  castNode(BitmapIndexScanState, child->state));
	while (!matches->complete && matches->count < most)
	{
		int count;

		if (matches->waiting_count > MOST_WAITING - RI_BTREE_BATCH)
			add_waiting(node, matches);
		count = ri_btree_read(child->reader, matches->waiting + matches->waiting_count);
		matches->waiting_count += count;
		matches->count += count;
		matches->complete = count == 0;
	}
}

/* A lossy page has a negative count. */
static void
add_page(RiScanNode *node, BlockNumber block, const OffsetNumber *offsets, int count)
{
	RiBitmapMatches *matches = node->matches;

	CHECK_FOR_INTERRUPTS();
	if (count < 0)
		ri_tid_mask_add_block(matches->mask, block);
	for (int i = 0; i < count; i++)
		ri_tid_mask_add(matches->mask, block, offsets[i]);
	matches->count += count < 0 ? node->spec.bitmap.rows_per_block : count;
}

static void
add_pages(RiScanNode *node, TIDBitmap *bitmap)
{
#if PG_VERSION_NUM >= 180000
	TBMPrivateIterator *iterator = tbm_begin_private_iterate(bitmap);
	OffsetNumber offsets[TBM_MAX_TUPLES_PER_PAGE];
	TBMIterateResult page;

	while (tbm_private_iterate(iterator, &page))
		add_page(node, page.blockno, offsets,
				 page.lossy
					 ? -1
					 : tbm_extract_page_tuple(&page, offsets, lengthof(offsets)));
	tbm_end_private_iterate(iterator);
#else
	TBMIterator *iterator = tbm_begin_iterate(bitmap);
	const TBMIterateResult *page;

	while ((page = tbm_iterate(iterator)) != NULL)
		add_page(node, page->blockno, page->offsets, page->ntuples);
	tbm_end_iterate(iterator);
#endif
}

static void
run_plan(RiScanNode *node, RiBitmapMatches *matches)
{
	MemoryContext caller = MemoryContextSwitchTo(node->css.ss.ps.state->es_query_cxt);
	TIDBitmap *bitmap;

	ri_child_open(node, &node->bitmap);
	node->bitmap.used = true;
	bitmap = (TIDBitmap *) MultiExecProcNode(node->bitmap.state);
	if (bitmap == NULL || !IsA(bitmap, TIDBitmap))
		elog(ERROR, "unrecognized result from the bitmap of a resinfer scan");
	create_mask(node, matches);
	add_pages(node, bitmap);
	matches->complete = true;
	tbm_free(bitmap);
	MemoryContextSwitchTo(caller);
}

bool
ri_bitmap_has_fewer(RiScanNode *node, double most)
{
	RiBitmapMatches *matches = matches_of(node);

	if (node->spec.bitmap.is_btree)
		read_btree(node, matches, most);
	else if (!matches->complete)
		return node->spec.bitmap.matches < most;
	return matches->count < most;
}

/* What is read of a B-tree to answer this need not be read again for the mask. */
bool
ri_bitmap_within(void *arg, double time)
{
	RiScanNode *node = arg;
	const RiBitmapSpec *spec = &node->spec.bitmap;
	double most = (time - spec->start_time) / spec->match_time;

	if (node->matches != NULL && node->matches->complete)
		return true;
	if (most <= 0)
		return false;
	return ri_bitmap_has_fewer(node,
							   spec->matches < most ? most : most * DOUBTING_SHARE);
}

const RiTidMask *
ri_bitmap_mask(void *arg, double *share)
{
	RiScanNode *node = arg;
	RiBitmapMatches *matches = matches_of(node);

	if (node->spec.bitmap.is_btree)
	{
		read_btree(node, matches, INFINITY);
		add_waiting(node, matches);
	}
	else if (!matches->complete)
		run_plan(node, matches);
	*share = Min(matches->count / matches->table_rows, 1);
	return matches->mask;
}
