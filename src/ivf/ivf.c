/*
 * IVF behind the structure interface.
 */
#include "postgres.h"

#include "ivf/ivf.h"
#include "parallel/progress.h"
#include "parallel/workers.h"

/* Under inner product, a row beyond this many typical norms is always a candidate. */
#define OUTSIZE_NORM 4.0F

/*
 * Where the leading components explain less than this, neighbours scatter over many
 * cells, and entering each row in a second list saves more reading than it adds.
 */
#define SPILL_COMPONENTS 32
#define SPILL_VARIANCE 0.6

/* Cells among which the second is chosen, beside the nearest. */
#define SPILL_CHOICES 7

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
	RI_LISTS_PER_ROW(&model->header) =
		ri_model_explained(model, SPILL_COMPONENTS) < SPILL_VARIANCE ? 2 : 1;
}

static void
create(RiStore *store, uint32 generation, RiModel *model)
{
	const RiModelHeader *header = &model->header;
	const RiDigest *values = header->columns > 0 ? ri_runs_plan(store, model) : NULL;
	Size values_size = RI_OWN_RUNS(header) * sizeof(RiDigest);
	char *section = ri_model_add_section(model, RI_SECTION_STRUCTURE,
										 RI_OWN_VALUES_AT(header) + values_size);

	if (values != NULL)
		memcpy(section + RI_OWN_VALUES_AT(header), values, values_size);
	ri_list_create_all(store, generation, RI_LISTS(header), (uint32 *) section);
}

/*
 * Chooses a row's second list.  The queries that miss its first lie in the direction of
 * its offset from that centroid.  So the second cell is a near one, from which the
 * row's offset is at right angles to that (SOAR; Sun and others, NeurIPS 2023).
 * Returns -1 if there is no other cell.
 */
static int
second_cell(RiEncoder *encoder)
{
	const float *point = encoder->point.projected;
	int dims = encoder->model->header.cell_dims;
	int32 cells[SPILL_CHOICES];
	int count = ri_router_nearest(&encoder->router, false, SPILL_CHOICES, cells);
	float first[RI_MAX_COMPONENTS];
	float first_square;
	float least = INFINITY;
	int best = -1;

	ri_router_offset(encoder->model, encoder->cell, point, first);
	first_square = Max(ri_kernels.dot(first, first, dims), 1e-20F);
	for (int i = 0; i < count; i++)
	{
		float offset[RI_MAX_COMPONENTS];
		float along;
		float loss;

		ri_router_offset(encoder->model, cells[i], point, offset);
		along = ri_kernels.dot(offset, first, dims);
		loss = ri_kernels.dot(offset, offset, dims) + along / first_square * along;
		if (loss < least)
		{
			least = loss;
			best = cells[i];
		}
	}
	return best;
}

static void
append(RiView *view, RiListCursor *cursor, RiEncoder *encoder)
{
	const RiModelHeader *header = &view->model->header;
	float outsize = OUTSIZE_NORM * header->query_norm;
	int second;

	/* The run comes first: training takes a row with another entry to be done. */
	if (RI_RUNS(header) > 0)
		ri_run_append(cursor, encoder);
	if (header->metric == RI_METRIC_IP && encoder->point.square > outsize * outsize)
	{
		ri_list_append(cursor, header->cells, encoder->entry);
		return;
	}
	ri_list_append(cursor, encoder->cell, encoder->entry);
	second = RI_LISTS_PER_ROW(header) > 1 ? second_cell(encoder) : -1;
	if (second >= 0)
	{
		encoder->cell = second;
		ri_view_encode(view, encoder, ri_entry_row(encoder->entry), encoder->fresh);
		ri_list_append(cursor, encoder->cell, encoder->entry);
	}
}

static void
insert(RiView *view, RiEncoder *encoder)
{
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	append(view, &cursor, encoder);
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
		append(view, &filler->cursor, &filler->encoder);
	}
	ri_progress_done(view->store,
					 (int64) pg_atomic_add_fetch_u64(&filler->shared->done, 1));
	return false;
}

/* Appends each entry to its list's last page in the buffers, so no sort is needed. */
static void
work(RiView *view, void *shared, dsm_segment *segment)
{
	Filler filler = {.view = view, .shared = shared};
	RiPool copies = view->copies;

	ri_encoder_init(&filler.encoder, view->model);
	ri_list_cursor_init(&filler.cursor, view);
	copies.swept = &filler.shared->swept;
	ri_pool_sweep(&copies, sizeof(uint32), fill_row, &filler);
}

static void
fill(RiFill *job)
{
	void *memory;
	dsm_segment *segment;
	RiWorkers *team = ri_workers_for_fill(job, sizeof(Shared), &memory, &segment);
	Shared *shared = memory;

	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u64(&shared->done, 0);
	shared->present = job->present;
	ri_progress_phase(job->view->store, RI_PHASE_ENCODING, job->rows);
	ri_workers_run(team);
	ri_workers_destroy(team);
}

static void
remove_rows(RiView *view, RiIdSet *rows)
{
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	for (int list = 0; list < RI_LISTS(&view->model->header); list++)
		ri_list_remove(&cursor, list, rows);
}

static void
visit_entry(RiView *view, int list, const char *entry, RiEntryVisitor visit, void *arg)
{
	const RiModel *model = view->model;
	uint32 cell;

	if (list < RI_FIRST_RUN(&model->header))
	{
		visit(entry, list < model->header.cells ? list : -1, false, arg);
		return;
	}
	cell = ri_entry_short_tid(model, entry);
	if (cell >= (uint32) model->header.cells || ri_run_of(model, entry) != list)
		ri_report_damage(view->store->index, "Row %u does not belong in list %d.",
						 ri_entry_row(entry), list);
	visit(entry, (int) cell, true, arg);
}

static void
walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg)
{
	const RiModel *model = view->model;
	RiListPage *local = palloc(sizeof(RiListPage));
	char *entry = palloc(model->entry_size);
	RiListCursor cursor;

	ri_list_cursor_init(&cursor, view);
	for (int list = 0; list < RI_LISTS(&model->header); list++)
	{
		const RiListPage *page;
		uint32 room = RI_NO_ID;

		ri_list_open(&cursor, list);
		while ((page = ri_list_next(&cursor)) != NULL)
		{
			*local = *page;
			ri_store_yield(view->store);
			if (local->position == 1 || cursor.id == room)
				room = local->position == 1 ? local->room : RI_NO_ID;
			for (uint32 slot = 0; slot < local->count; slot++)
			{
				ri_block_get(model, local->blocks + ri_list_block_offset(model, slot),
							 (int) (slot % RI_BLOCK), entry);
				visit_entry(view, list, entry, visit, arg);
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

static double
cost(const RiModel *model, double rows, double effort)
{
	double lists = Min(effort, model->header.cells);

	return model->header.cells * CENTROID_COST +
		   lists *
			   (LIST_COST + rows * RI_LISTS_PER_ROW(&model->header) /
								model->header.cells * model->entry_size * BYTE_COST);
}

const RiStructure ri_structure_ivf = {.name = "ivf",
									  .exhaustive = true,
									  .calibrated_depth = 10000,
									  .calibrated_effort = RI_MAX_LISTS,
									  .growth = 0.7F,
									  .slack = 0.006F,
									  .plan = plan,
									  .create = create,
									  .fill = fill,
									  .work = work,
									  .insert = insert,
									  .remove = remove_rows,
									  .walk = walk,
									  .begin_scan = ri_ivf_begin_scan,
									  .widen = ri_ivf_widen,
									  .difficulty = ri_ivf_difficulty,
									  .frontier = ri_ivf_frontier,
									  .has_runs = ri_ivf_has_runs,
									  .offer_runs = ri_ivf_offer_runs,
									  .cost = cost};
