/*
 * The packer.  It clusters a cell's rows in memory.  A cell that is too large for that
 * is taken in batches, each with its share of the lists.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "ivf/ivf.h"
#include "ivf/pack.h"
#include "numeric/compare.h"
#include "numeric/numeric.h"

/* The packer may use this much however small the setting is. */
#define LEAST_MEMORY ((Size) 4 * 1024 * 1024)

/* The time for each row grows with the lists of a batch. */
#define MOST_BATCH_LISTS 512

/* Where the user sets the number of lists, one may be this many times their mean. */
#define UNEVEN_LISTS 1.5

/*
 * One far row would draw its list's centroid away from all the others.  So a row counts
 * as no farther from its cell's centroid than this many times the median.
 */
#define FARTHEST_ROW 3.0F

/* An entry that waits for its list. */
typedef struct Waiting
{
	bool has_tail; /* that is yet to be stored; it follows the entry */
	bool joins_run;
	uint32 entry[FLEXIBLE_ARRAY_MEMBER];
} Waiting;

struct RiPacker
{
	RiView *view;
	const RiModel *model;
	RiPool pages;
	RiPool tails;
	RiPool directories;
	MemoryContext batch_context;
	uint32 most_entries; /* that fit in memory */

	/* The cell. */
	RiList list; /* `first` is that of the list being written */
	uint32 entries_left;
	uint32 lists_left; /* both count the batch in */
	uint32 batches_left;
	RiDirectory record; /* the slots that are not stored yet */

	/* The batch.  If it has one list, its entries go straight to pages. */
	uint32 size;
	uint32 lists;
	uint32 count;
	char *items;	/* room for just one if they go straight to pages */
	float *offsets; /* of the rows from the cell's centroid */

	uint32 last_page; /* of the list being written */
	RiListPage page;  /* the entries that follow it */
};

static inline Size
item_size(const RiModel *model)
{
	return sizeof(Waiting) + model->entry_size + model->tail_size;
}

static inline Waiting *
item_at(const RiPacker *packer, uint32 number)
{
	return (Waiting *) (packer->items + number * item_size(packer->model));
}

static inline char *
tail_of(const RiPacker *packer, Waiting *item)
{
	return (char *) item->entry + packer->model->entry_size;
}

RiPacker *
ri_packer_create(RiView *view, Size memory)
{
	RiPacker *packer = palloc0(sizeof(RiPacker));
	const RiModel *model = view->model;

	/* A row may have a centroid to itself, and clustering takes some words more. */
	Size entry = item_size(model) + (2 * model->header.cell_dims + 8) * sizeof(float);

	packer->view = view;
	packer->model = model;
	packer->tails = view->tails;
	packer->tails.current_group = InvalidBlockNumber;
	ri_list_pool_init(&packer->pages, view->store, view->generation.number);
	ri_directory_pool_init(&packer->directories, view->store, view->generation.number);
	packer->pages.own_extents = packer->tails.own_extents =
		packer->directories.own_extents = true;
	packer->batch_context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer packing", ALLOCSET_DEFAULT_SIZES);
	packer->most_entries =
		(uint32) (Min(Max(memory, LEAST_MEMORY), MaxAllocSize) / entry);
	return packer;
}

void
ri_packer_finish(RiPacker *packer)
{
	ri_pool_share_room(&packer->pages);
	ri_pool_share_room(&packer->tails);
	ri_pool_share_room(&packer->directories);
	MemoryContextDelete(packer->batch_context);
	pfree(packer);
}

static void
begin_list(RiPacker *packer)
{
	packer->list.first = RI_NO_ID;
	ri_list_page_init(&packer->page, packer->list, 1);
}

static void
store_page(RiPacker *packer)
{
	uint32 id = ri_pool_add(&packer->pages, &packer->page);
	RiEdit edit;

	if (packer->list.first == RI_NO_ID)
		packer->list.first = id;
	else if (ri_pool_lock(&packer->pages, packer->last_page, &edit) != NULL)
	{
		((RiListPage *) ri_edit_change(&edit))->next = id;
		ri_edit_finish(&edit);
	}
	else
		ri_report_damage(packer->pages.store->index, "A new page of cell %u is gone.",
						 packer->list.number);
	packer->last_page = id;
	ri_list_page_init(&packer->page, packer->list, packer->page.position + 1);
	ri_store_yield(packer->pages.store);
}

/* A run gets its entries in the order of their cells, which scores them faster. */
static void
write_item(RiPacker *packer, Waiting *item)
{
	const char *entry = (const char *) item->entry;

	if (item->has_tail)
		item->entry[packer->model->tail_word] =
			ri_pool_add(&packer->tails, tail_of(packer, item));
	if (item->joins_run)
		ri_run_append(packer->view, entry, (int) packer->list.number);
	if (packer->page.count == (uint32) ri_list_capacity(packer->model))
		store_page(packer);
	ri_list_page_add(packer->model, &packer->page, entry);
}

/* Full records are stored at once, so the head gets the last slots. */
static void
end_list(RiPacker *packer, const float *offset)
{
	const RiModel *model = packer->model;
	RiDirectory *record = &packer->record;
	RiSlot *slot;

	if (packer->page.count > 0)
		store_page(packer);
	if (record->count == ri_directory_capacity(model))
	{
		record->next = ri_pool_add(&packer->directories, record);
		record->count = 0;
		memset(record->slots, 0, sizeof(record->slots));
	}
	slot = unconstify(RiSlot *, ri_directory_slot(model, record, record->count++));
	slot->first = packer->list.first;
	ri_centroid_set_offset(model, (int) record->cell, offset,
						   (RiCentroid *) slot->offset);
	record->lists++;
	begin_list(packer);
}

static void
draw_in_far_rows(float *offsets, int count, int dims)
{
	float *squares = palloc(count * sizeof(float));
	float limit;

	for (int i = 0; i < count; i++)
		squares[i] =
			ri_kernels.dot(offsets + (Size) i * dims, offsets + (Size) i * dims, dims);
	ri_sort_floats(squares, count);
	limit = squares[count / 2] * FARTHEST_ROW * FARTHEST_ROW;
	for (int i = 0; i < count && squares[count - 1] > limit; i++, offsets += dims)
	{
		float square = ri_kernels.dot(offsets, offsets, dims);
		float factor = square > limit ? sqrtf(limit / square) : 1;

		for (int d = 0; d < dims; d++)
			offsets[d] *= factor;
	}
}

static void
write_clusters(RiPacker *packer)
{
	const RiModel *model = packer->model;
	int dims = model->header.cell_dims;
	int count = (int) packer->count;
	int lists = (int) packer->lists;
	int capacity = RI_LISTS(&model->header) == RI_LISTS_OF_A_PAGE
					   ? ri_list_capacity(model)
					   : (int) ceil(UNEVEN_LISTS * count / lists);
	float *centroids = palloc(sizeof(float) * lists * dims);
	int32 *labels = palloc(count * sizeof(int32));

	draw_in_far_rows(packer->offsets, count, dims);
	ri_partition(packer->offsets, count, dims, lists, capacity, RI_SEED, labels,
				 centroids);
	for (int list = 0; list < lists; list++)
	{
		for (int i = 0; i < count; i++)
			if (labels[i] == list)
				write_item(packer, item_at(packer, i));
		end_list(packer, centroids + (Size) list * dims);
	}
}

/* A batch has its share of the entries, rounded up, so no list outgrows a page. */
static void
begin_batch(RiPacker *packer)
{
	const RiModel *model = packer->model;

	packer->count = 0;
	packer->lists = packer->lists_left / packer->batches_left;
	packer->size = (uint32) (((uint64) packer->entries_left * packer->lists +
							  packer->lists_left - 1) /
							 packer->lists_left);
	packer->items = MemoryContextAllocHuge(
		packer->batch_context,
		(ri_pack_wants_point(packer) ? packer->size : 1) * item_size(model));
	if (!ri_pack_wants_point(packer))
		return;
	packer->offsets = MemoryContextAllocHuge(
		packer->batch_context, sizeof(float) * packer->size * model->header.cell_dims);
}

/* Lists that are not clustered have their cell's centroid. */
static void
end_batch(RiPacker *packer)
{
	static const float no_offset[RI_MAX_COMPONENTS];
	MemoryContext caller = MemoryContextSwitchTo(packer->batch_context);

	if (ri_pack_wants_point(packer))
		write_clusters(packer);
	else
		for (uint32 list = 0; list < packer->lists; list++)
			end_list(packer, no_offset);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(packer->batch_context);
	packer->entries_left -= packer->size;
	packer->lists_left -= packer->lists;
	if (--packer->batches_left > 0)
		begin_batch(packer);
}

void
ri_pack_begin(RiPacker *packer, uint32 cell, uint32 version, uint32 entries,
			  uint32 lists)
{
	Assert(lists > 0 || entries == 0);
	packer->list = (RiList){.number = cell, .version = version};
	packer->record = (RiDirectory){.version = version,
								   .cell = cell,
								   .next = RI_NO_ID,
								   .overflow = RI_NO_ID,
								   .packed = entries};
	packer->entries_left = entries;
	packer->lists_left = lists;
	packer->batches_left =
		Min(Max(entries / packer->most_entries, lists / MOST_BATCH_LISTS) + 1, lists);
	begin_list(packer);
	if (lists > 0)
		begin_batch(packer);
}

bool
ri_pack_wants_point(const RiPacker *packer)
{
	return packer->lists > 1 && packer->size > 0;
}

static Waiting *
begin_item(RiPacker *packer, const char *entry)
{
	Waiting *item = item_at(packer, ri_pack_wants_point(packer) ? packer->count : 0);

	Assert(packer->batches_left > 0 && packer->count < packer->size);
	item->has_tail = item->joins_run = false;
	memcpy(item->entry, entry, packer->model->entry_size);
	return item;
}

static void
end_item(RiPacker *packer, Waiting *item, const float *projected)
{
	Size dims = packer->model->header.cell_dims;
	float offset[RI_MAX_COMPONENTS];

	if (ri_pack_wants_point(packer))
	{
		ri_router_offset(packer->model, (int) packer->list.number, projected, offset);
		memcpy(packer->offsets + packer->count * dims, offset, dims * sizeof(float));
	}
	else
		write_item(packer, item);
	if (++packer->count == packer->size)
		end_batch(packer);
}

void
ri_pack_add(RiPacker *packer, const char *entry, const float *projected)
{
	end_item(packer, begin_item(packer, entry), projected);
}

void
ri_pack_add_new(RiPacker *packer, const RiEncoder *encoder, bool is_first_cell)
{
	Waiting *item = begin_item(packer, encoder->entry);

	item->has_tail = packer->model->tail_word != 0;
	item->joins_run = is_first_cell;
	memcpy(tail_of(packer, item), encoder->tail, packer->model->tail_size);
	end_item(packer, item, encoder->point.projected);
}

RiDirectory *
ri_pack_end(RiPacker *packer)
{
	Assert(packer->entries_left == 0);
	while (packer->batches_left > 0)
		end_batch(packer);
	return &packer->record;
}
