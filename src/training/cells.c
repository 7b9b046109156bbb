/*
 * Fitting the centroids of a model's cells, by k-means on a stream of rows.
 *
 * The centroids start at random rows.  In each round the team routes some of the sample
 * to its nearest centroids, and one process moves each centroid to the mean of its
 * rows. No row is held in memory, so the sample can be as large as it needs to be.
 * Random rows make a better start than cuts through the data, which divide small topics
 * among far cells.
 */
#include "postgres.h"

#include "storage/barrier.h"
#include "storage/spin.h"
#include "utils/wait_event.h"

#include "numeric/compare.h"
#include "numeric/numeric.h"
#include "parallel/workers.h"
#include "training/fit.h"

/* Each round takes the next so many eighths of the sample.  Early ones can be rough. */
static const int round_eighths[] = {1, 1, 1, 1, 2, 2, 8};
#define ROUNDS ((int) lengthof(round_eighths))

/* The weight that the rows of earlier rounds keep in the next. */
#define DECAY 0.5F

/* Sums are of integers in this unit, so they do not depend on the order of the rows. */
#define SUM_UNIT (1.0F / (1 << 20))
#define MOST_SQUARE 1e6F

/* A row is never left out as far unless it is twice as far as the median of so many. */
#define MEDIAN_ROWS 255

typedef struct CellSum
{
	/* What is remembered of the rows of earlier rounds. */
	float past_weight;
	float past_square; /* their mean squared norm */

	slock_t mutex; /* guards the rest, which is of this round */
	int32 count;
	int64 squares;
	int64 values[FLEXIBLE_ARRAY_MEMBER];
} CellSum;

/* Followed by the model, a sum for each cell, and the ids of the sample. */
typedef struct Shared
{
	Size model_size;
	float farthest; /* the squared norm beyond which a row is left out */
	int count;
	int first; /* of this round's rows, which may wrap around */
	int length;
	int last_start; /* the place of the row at which a centroid was last started */
	pg_atomic_uint32 claimed;
	Barrier barrier; /* a round has two phases: routing rows, and moving centroids */
} Shared;

/* One process's handle on that. */
typedef struct Clustering
{
	RiView *view;
	Shared *shared;
	RiModel model;
	char *sums;
	uint32 *ids;
	RiPoint point;
} Clustering;

static inline Size
sum_size(const RiModel *model)
{
	return sizeof(CellSum) + model->header.cell_dims * sizeof(int64);
}

static inline CellSum *
sum_of(const Clustering *state, int cell)
{
	return (CellSum *) (state->sums + cell * sum_size(&state->model));
}

static inline char *
shared_model(Shared *shared)
{
	return (char *) shared + CACHELINEALIGN(sizeof(Shared));
}

static void
attach(Clustering *state, RiView *view, Shared *shared)
{
	state->view = view;
	state->shared = shared;
	state->model.layout = view->store->layout;
	ri_model_deserialize(&state->model, shared_model(shared), shared->model_size);
	state->sums = shared_model(shared) + shared->model_size;
	state->ids = (uint32 *) sum_of(state, state->model.header.cells);
	ri_point_init(&state->point, &state->model);
}

static inline uint32
row_at(const Clustering *state, int64 place)
{
	return state->ids[place % state->shared->count];
}

/* Sets the point to a row of the sample, and returns whether the row is to be used. */
static bool
read_row(Clustering *state, int64 place)
{
	RiPoint *point = &state->point;

	point->square = ri_point_place(
		&state->model, ri_view_sound_copy(state->view, row_at(state, place)),
		point->values);
	ri_store_yield(state->view->store);
	ri_point_project_quickly(&state->model, point);
	return point->square <= state->shared->farthest;
}

static void
add_to_cell(Clustering *state, RiRouter *router, RiProjector *projector, int i)
{
	int dims = state->model.header.cell_dims;
	const float *projected = projector->points[i].projected;
	int64 square =
		(int64) (fminf(ri_kernels.dot(projected, projected, dims), MOST_SQUARE) /
				 SUM_UNIT);
	int64 values[RI_MAX_COMPONENTS];
	CellSum *sum;
	int32 cell;

	ri_projector_route(projector, i, router);
	ri_router_nearest(router, false, 1, &cell);
	for (int d = 0; d < dims; d++)
		values[d] = (int64) (projected[d] / SUM_UNIT);

	sum = sum_of(state, cell);
	SpinLockAcquire(&sum->mutex);
	sum->count++;
	sum->squares += square;
	for (int d = 0; d < dims; d++)
		sum->values[d] += values[d];
	SpinLockRelease(&sum->mutex);
}

static void
route_rows(Clustering *state, RiRouter *router)
{
	Shared *shared = state->shared;
	RiProjector *projector = ri_projector_create(&state->model, true);
	int claimed;

	while ((claimed = (int) pg_atomic_fetch_add_u32(
				&shared->claimed, RI_PROJECTOR_ROWS)) < shared->length)
	{
		int count = Min(RI_PROJECTOR_ROWS, shared->length - claimed);
		uint32 rows[RI_PROJECTOR_ROWS];

		for (int i = 0; i < count; i++)
			rows[i] = row_at(state, (int64) shared->first + claimed + i);
		ri_view_project(state->view, projector, rows, count);
		for (int i = 0; i < count; i++)
			if (projector->points[i].square <= shared->farthest)
				add_to_cell(state, router, projector, i);
	}
	ri_projector_destroy(projector);
}

/* All rows may be far, if the projection was fitted to the user's sample. */
static float
find_farthest(Clustering *state)
{
	float outlier = RI_OUTLIER_DISTANCE * state->model.header.query_norm;
	float squares[MEDIAN_ROWS];

	for (int i = 0; i < MEDIAN_ROWS; i++)
	{
		read_row(state, i);
		squares[i] = state->point.square;
	}
	ri_sort_floats(squares, MEDIAN_ROWS);
	return Max(outlier * outlier, 4 * squares[MEDIAN_ROWS / 2]);
}

/*
 * Starts a centroid at the next row.  They are taken from the end of the sample, which
 * the first rounds do not route.
 */
static void
start_at_row(Clustering *state, int cell)
{
	int *place = &state->shared->last_start;

	do
		*place = (*place > 0 ? *place : state->shared->count) - 1;
	while (!read_row(state, *place));
	ri_router_set_centroid(&state->model, cell, state->point.projected);
}

/*
 * Moves a centroid to the mean of its old and new rows.
 *
 * In many dimensions the mean of more rows is nearer to all other rows, so large cells
 * would go on growing.  Until the last round, a row therefore goes by its mean squared
 * distance from a cell's rows: that from the centroid, plus their own.
 */
static void
move_centroid(Clustering *state, int cell, bool is_last)
{
	CellSum *sum = sum_of(state, cell);
	int dims = state->model.header.cell_dims;
	float old = is_last ? 0 : sum->past_weight;
	float centroid[RI_MAX_COMPONENTS];

	sum->past_weight = old + (float) sum->count;
	sum->past_square =
		(sum->past_square * old + (float) sum->squares * SUM_UNIT) / sum->past_weight;
	ri_router_centroid(&state->model, cell, centroid);
	for (int d = 0; d < dims; d++)
		centroid[d] =
			(centroid[d] * old + (float) sum->values[d] * SUM_UNIT) / sum->past_weight;
	ri_router_set_centroid(&state->model, cell, centroid);
	ri_router_add_penalty(
		&state->model, cell,
		fmaxf(sum->past_square - ri_kernels.dot(centroid, centroid, dims), 0));

	memset(sum->values, 0, dims * sizeof(int64));
	sum->squares = sum->count = 0;
}

/* A centroid that has never had a row, such as a duplicate, starts again elsewhere. */
static void
begin_round(Clustering *state, int round)
{
	Shared *shared = state->shared;

	for (int cell = 0; cell < state->model.header.cells; cell++)
		if (sum_of(state, cell)->past_weight == 0)
			start_at_row(state, cell);
	shared->first = (shared->first + shared->length) % shared->count;
	shared->length = (int) ((int64) shared->count * round_eighths[round] / 8);
	pg_atomic_write_u32(&shared->claimed, 0);
}

static void
end_round(Clustering *state, int round)
{
	bool is_last = round == ROUNDS - 1;

	for (int cell = 0; cell < state->model.header.cells; cell++)
	{
		sum_of(state, cell)->past_weight *= DECAY;
		if (sum_of(state, cell)->count > 0)
			move_centroid(state, cell, is_last);
		ri_store_yield(state->view->store);
	}
	if (!is_last)
		begin_round(state, round + 1);
}

/* A process that comes late joins whatever phase the others are in. */
RI_DECLARE_TASK(resinfer_cells_task);
void
resinfer_cells_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	Clustering state;
	RiRouter router;
	bool elected = false;

	attach(&state, view, shared);
	ri_router_init(&router, &state.model);
	for (int phase = BarrierAttach(&shared->barrier); phase < 2 * ROUNDS; phase++)
	{
		if (phase % 2 == 0)
			route_rows(&state, &router);
		else if (elected)
			end_round(&state, phase / 2);
		ri_store_unlock(view->store);
		elected = BarrierArriveAndWait(&shared->barrier, PG_WAIT_EXTENSION);
	}
	BarrierDetach(&shared->barrier);
}

/* Near cells get near numbers, and so near pages.  This also drops the penalties. */
static void
renumber_cells(RiModel *model)
{
	int cells = model->header.cells;
	Size dims = model->header.cell_dims;
	float *centroids = palloc(sizeof(float) * (cells * dims + RI_MAX_COMPONENTS));
	int32 *order = palloc(cells * sizeof(int32));

	for (int cell = 0; cell < cells; cell++)
		ri_router_centroid(model, cell, centroids + cell * dims);
	ri_order_by_locality(centroids, cells, (int) dims, RI_SEED, order);
	for (int cell = 0; cell < cells; cell++)
		ri_router_set_centroid(model, cell, centroids + order[cell] * dims);
	pfree(order);
	pfree(centroids);
}

void
ri_fit_cells(RiView *view, int workers, const uint32 *ids, int count, RiModel *model)
{
	int cells = model->header.cells;
	Clustering state;
	Shared *shared;
	RiWorkers *team;
	Size model_size;
	char *data;

	ri_router_create(model);
	data = ri_model_serialize(model, &model_size);
	team = ri_workers_for_task(view, workers, "resinfer_cells_task",
							   CACHELINEALIGN(sizeof(Shared)) + model_size +
								   cells * sum_size(model) + count * sizeof(uint32),
							   (void **) &shared);
	*shared = (Shared){.model_size = model_size, .count = count};
	pg_atomic_init_u32(&shared->claimed, 0);
	BarrierInit(&shared->barrier, 0);
	memcpy(shared_model(shared), data, model_size);
	pfree(data);
	attach(&state, view, shared);
	memcpy(state.ids, ids, count * sizeof(uint32));
	for (int cell = 0; cell < cells; cell++)
		SpinLockInit(&sum_of(&state, cell)->mutex);
	shared->farthest = find_farthest(&state);

	begin_round(&state, 0);
	ri_workers_run(team);
	memcpy(model->sections[RI_SECTION_CENTROIDS],
		   state.model.sections[RI_SECTION_CENTROIDS],
		   model->header.section_sizes[RI_SECTION_CENTROIDS]);
	ri_workers_destroy(team);
	renumber_cells(model);
}
