/*
 * IVF behind the structure interface.
 */
#include "postgres.h"

#include "ivf/ivf.h"

/* Microseconds: to rank a centroid, to find a list's page, and for a byte of code. */
#define CENTROID_COST 0.006
#define LIST_COST 1.0
#define BYTE_COST 0.00015

/* Calibration follows a search up to this many lists. */
#define CALIBRATED_LISTS 32768

static void
plan(RiModel *model, const RiOptions *options, int64 rows)
{
	RiModelHeader *header = &model->header;

	RI_LISTS(header) = RI_LISTS_OF_A_PAGE;
	if (options->lists > 0)
	{
		RI_LISTS(header) = (int) Min(options->lists, rows);
		header->cells = Min(header->cells, RI_LISTS(header));
	}
	RI_CELLS_PER_ROW(header) = 1;
}

static void
enter_twice(RiModel *model)
{
	RI_CELLS_PER_ROW(&model->header) = 2;
}

static void
create(RiStore *store, uint32 generation, RiModel *model)
{
	const RiModelHeader *header = &model->header;
	const RiDigest *values = header->columns > 0 ? ri_runs_plan(store, model) : NULL;
	Size values_size = RI_OWN_RUNS(header) * sizeof(RiDigest);
	uint32 *ids = ri_model_add_section(model, RI_SECTION_STRUCTURE,
									   RI_OWN_VALUES_AT(header) + values_size);
	RiPool pool;

	if (values != NULL)
		memcpy((char *) ids + RI_OWN_VALUES_AT(header), values, values_size);
	ri_directory_create_all(store, generation, header->cells, ids);
	ri_list_pool_init(&pool, store, generation);
	for (int number = header->cells; number < RI_NAMED_IDS(header); number++)
	{
		ids[number] = ri_list_add_page(&pool, (RiList){.number = number}, 1);
		ri_store_yield(store);
	}
}

static void
remove_rows(RiView *view, RiIdSet *rows)
{
	const RiModelHeader *header = &view->model->header;
	RiListCursor cursor;

	for (int cell = 0; cell < header->cells; cell++)
		ri_cell_remove(view, cell, rows);
	ri_list_cursor_init(&cursor, view);
	for (int number = header->cells; number < RI_NAMED_IDS(header); number++)
		ri_list_remove(&cursor, ri_named_list(view->model, number), rows);
}

static bool
can_repack(const RiModel *model)
{
	return RI_LISTS(&model->header) == RI_LISTS_OF_A_PAGE;
}

static int64
count_lists(RiView *view)
{
	const RiModelHeader *header = &view->model->header;
	int64 lists = 0;
	RiPool pool;

	if (RI_LISTS(header) == RI_NO_DIRECTORIES)
		return header->cells;
	ri_directory_pool_init(&pool, view->store, view->generation.number);
	for (int cell = 0; cell < header->cells; cell++)
	{
		lists += ri_directory_head(&pool, view->model, cell)->lists;
		ri_store_yield(view->store);
	}
	return lists;
}

/* A cell's last page is half full, on average. */
double
ri_ivf_expected_lists(const RiModel *model, double rows)
{
	const RiModelHeader *header = &model->header;
	double full_pages = rows * RI_CELLS_PER_ROW(header) / ri_list_capacity(model);

	if (RI_LISTS(header) == RI_LISTS_OF_A_PAGE)
		return Max(full_pages + header->cells / 2.0, header->cells);
	return Max(RI_LISTS(header), header->cells);
}

static double
cost(const RiModel *model, double rows, double effort)
{
	double lists = ri_ivf_expected_lists(model, rows);
	double list_rows = rows * RI_CELLS_PER_ROW(&model->header) / lists;

	return model->header.cells * CENTROID_COST +
		   Min(effort, lists) * (LIST_COST + list_rows * model->entry_size * BYTE_COST);
}

const RiStructure ri_structure_ivf = {.name = "ivf",
									  .exhaustive = true,
									  .calibrated_depth = 10000,
									  .calibrated_effort = CALIBRATED_LISTS,
									  .growth = 0.7F,
									  .slack = 0.006F,
									  .plan = plan,
									  .second_cell = ri_ivf_best_second_cell,
									  .enter_twice = enter_twice,
									  .create = create,
									  .fill = ri_ivf_fill,
									  .work = ri_ivf_work,
									  .insert = ri_ivf_insert,
									  .remove = remove_rows,
									  .can_repack = can_repack,
									  .repack = ri_ivf_repack,
									  .count_lists = count_lists,
									  .walk = ri_ivf_walk,
									  .begin_scan = ri_ivf_begin_scan,
									  .widen = ri_ivf_widen,
									  .difficulty = ri_ivf_difficulty,
									  .frontier = ri_ivf_frontier,
									  .has_runs = ri_ivf_has_runs,
									  .offer_runs = ri_ivf_offer_runs,
									  .cost = cost};
