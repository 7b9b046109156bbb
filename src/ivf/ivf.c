/*
 * IVF behind the structure interface.
 */
#include "postgres.h"

#include "ivf/ivf.h"

/* Under inner product, a row beyond this many typical norms is always a candidate. */
#define OUTSIZE_NORM 4.0F

/* Cells taken from the router at a time. */
#define ROUTED_CELLS 512

/* Microseconds: to rank a centroid, to find a list's page, and for a byte of code. */
#define CENTROID_COST 0.006
#define LIST_COST 1.0
#define BYTE_COST 0.00015

typedef struct Shared
{
	pg_atomic_uint32 swept;
	pg_atomic_uint64 done;
	RiIdSet *present; /* only if the leader works alone */
} Shared;

typedef struct Filler
{
	RiView *view;
	Shared *shared;
	RiEncoder encoder;
	RiListCursor cursor;
} Filler;

static void
plan(RiModel *model, const RiOptions *options)
{
	if (options->lists > 0)
		model->header.cells = options->lists;
}

static int
list_for(const RiEncoder *encoder)
{
	const RiModelHeader *header = &encoder->model->header;
	float outsize = OUTSIZE_NORM * header->query_norm;

	return header->metric == RI_METRIC_IP && encoder->point.square > outsize * outsize
			   ? header->cells
			   : encoder->cell;
}

static void
insert(RiView *view, RiEncoder *encoder)
{
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	ri_list_append(&cursor, list_for(encoder), encoder->head);
}

static bool
fill_row(uint32 row_id, const void *prefix, void *arg)
{
	Filler *filler = arg;
	RiView *view = filler->view;

	if (filler->shared->present && ri_idset_contains(filler->shared->present, row_id))
		return false;
	if (ri_view_place(view, &filler->encoder, row_id))
	{
		ri_view_encode(view, &filler->encoder, row_id, false);
		ri_list_append(&filler->cursor, list_for(&filler->encoder),
					   filler->encoder.head);
	}
	ri_progress_done(view->store,
					 (int64) pg_atomic_add_fetch_u64(&filler->shared->done, 1));
	return false;
}

/* Entries go straight to their lists' last pages, so the buffers do the sorting. */
static void
work(RiView *view, void *shared, dsm_segment *segment)
{
	Filler filler = {.view = view, .shared = shared};
	RiPool rows = view->rows;

	ri_encoder_init(&filler.encoder, view->model);
	ri_list_cursor_init(&filler.cursor, view);
	rows.swept = &filler.shared->swept;
	ri_pool_sweep(&rows, sizeof(uint32), fill_row, &filler);
}

static void
fill(RiFill *job)
{
	void *memory;
	dsm_segment *segment;
	RiCrew *crew = ri_crew_create(job, sizeof(Shared), &memory, &segment);
	Shared *shared = memory;

	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u64(&shared->done, 0);
	shared->present = job->present;
	ri_progress_phase(job->view->store, RI_PHASE_ENCODING, job->rows);
	ri_crew_run(crew);
	ri_crew_destroy(crew);
}

static void
remove_rows(RiView *view, RiIdSet *rows)
{
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	for (int list = 0; list <= view->model->header.cells; list++)
		ri_list_remove(&cursor, list, rows);
}

static void
walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg)
{
	const RiModel *model = view->model;
	RiListPage *copy = palloc(sizeof(RiListPage));
	char *head = palloc(model->head_size);
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	for (int list = 0; list <= model->header.cells; list++)
	{
		const RiListPage *page;
		uint32 room = RI_NO_ID;

		ri_list_open(&cursor, list);
		while ((page = ri_list_next(&cursor)) != NULL)
		{
			*copy = *page;
			ri_store_yield(view->store);
			if (copy->position == 1 || cursor.id == room)
				room = copy->position == 1 ? copy->room : RI_NO_ID;
			for (uint32 entry = 0; entry < copy->count; entry++)
			{
				ri_block_get(model, copy->blocks + ri_list_block_offset(model, entry),
							 (int) (entry % RI_BLOCK), head);
				visit(head, list < model->header.cells ? list : -1, arg);
				ri_store_unlock(view->store);
			}
		}
		if (verify && room != RI_NO_ID)
			ri_report_damage(view->store->index, "List %d points to a page outside it.",
							 list);
	}
	if (verify)
		ri_pool_verify(&cursor.pool);
}

static void
probe(RiSearch *search, RiListCursor *cursor, int list)
{
	const RiListPage *page;

	ri_list_open(cursor, list);
	while ((page = ri_list_next(cursor)) != NULL)
	{
		ri_search_offer_blocks(search, page->blocks, (int) page->count,
							   list < cursor->model->header.cells ? list : -1);
		ri_store_yield(search->view->store);
	}
}

static bool
widen(RiSearch *search, int effort)
{
	const RiModelHeader *header = &search->view->model->header;
	bool by_product = header->metric == RI_METRIC_IP;
	int more = Min(effort, header->cells) - search->effort;
	double list_rows =
		(double) search->view->store->meta.calibration.trained_rows / header->cells;
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, search->view);
	ri_search_expect(search,
					 (Size) Min(more * Max(list_rows, 0) * 1.25 + 256, 1 << 20));
	if (by_product && search->effort == 0)
		probe(search, &cursor, header->cells);
	for (; more > 0; more -= ROUTED_CELLS)
	{
		int32 cells[ROUTED_CELLS];
		int count = ri_router_nearest(&search->scorer.router, by_product,
									  Min(more, ROUTED_CELLS), cells);

		for (int i = 0; i < count; i++)
			probe(search, &cursor, cells[i]);
	}
	return effort < header->cells;
}

static double
cost(const RiModel *model, double rows, double effort)
{
	double lists = Min(effort, model->header.cells);

	return model->header.cells * CENTROID_COST +
		   lists *
			   (LIST_COST + rows / model->header.cells * model->head_size * BYTE_COST);
}

const RiStructure ri_structure_ivf = {.name = "ivf",
									  .exhaustive = true,
									  .calibrated_depth = 10000,
									  .calibrated_effort = RI_MAX_LISTS,
									  .growth = 0.7F,
									  .plan = plan,
									  .create = ri_list_create_all,
									  .fill = fill,
									  .work = work,
									  .insert = insert,
									  .remove = remove_rows,
									  .walk = walk,
									  .widen = widen,
									  .cost = cost};
