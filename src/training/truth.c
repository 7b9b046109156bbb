/*
 * The true neighbours of calibration queries, by one pass over all rows.
 */
#include "postgres.h"

#include "storage/spin.h"

#include "model/panel.h"
#include "parallel/progress.h"
#include "parallel/workers.h"
#include "training/calibrate.h"

/* Rows multiplied at a time.  They should stay in the CPU's cache meanwhile. */
#define BATCH_ROWS 96

/* A product is taken again in float if the squared distance is under so many errors. */
#define DOUBTFUL_ERRORS 50

/* A distance is summed over so many dimensions at a time, until it is too great. */
#define RUN_DIMS 128

/*
 * Deep searches cost more, and each gives more neighbours, so fewer queries of a kind
 * go deep.  Those that have all levels go as deep as the structure is calibrated.
 */
#define QUERIES_WITH_LEVELS 32
#define QUERIES_TO_LAST_RANK 192

/* Followed by the queries in model space, the calibrator's rows, and a panel. */
typedef struct Shared
{
	int count;
	Size panel_at;
	RiIdSet *among; /* only if the leader works alone */
	pg_atomic_uint32 swept;
	pg_atomic_uint64 done;
	slock_t mutex; /* guards the truths' levels */
	RiTruth truths[FLEXIBLE_ARRAY_MEMBER];
} Shared;

/* One process's share of the rows. */
typedef struct Pass
{
	RiView *view;
	Shared *shared;
	const float *queries;
	const float *origins;
	const RiPanel *panel; /* of the queries */
	RiTruth *truths;

	/*
	 * For each level and column of the panel, the most that a row's key may be to
	 * enter, less the query's square; and for each column, its products' error for a
	 * unit norm.
	 */
	float *limits[RI_TRUTH_LEVELS];
	float *errors;

	int count;
	float *rows;
	uint32 ids[BATCH_ROWS];
	float squares[BATCH_ROWS];
	int levels[BATCH_ROWS]; /* how many levels each row belongs to */
	float *products;		/* of each row with the panel, and room for one more row */
} Pass;

static inline void
consider(RiNeighbors *neighbors, float key, uint32 row_id)
{
	int kept = Min(neighbors->count, RI_TRUTH_RANKS - 1);
	int place = 0;

	if (kept < neighbors->count && key >= neighbors->keys[kept])
		return;
	for (int rank = 0; rank < kept; rank++)
		place += neighbors->keys[rank] <= key;
	memmove(&neighbors->keys[place + 1], &neighbors->keys[place],
			(kept - place) * sizeof(float));
	memmove(&neighbors->rows[place + 1], &neighbors->rows[place],
			(kept - place) * sizeof(uint32));
	neighbors->keys[place] = key;
	neighbors->rows[place] = row_id;
	neighbors->count = kept + 1;
}

static bool
is_within(const float *a, const float *b, int dims, double square)
{
	for (int start = 0; start < dims && square >= 0; start += RUN_DIMS)
		square -=
			ri_kernels.exact_l2sq(a + start, b + start, Min(dims - start, RUN_DIMS));
	return square >= 0;
}

/* A real query has no rows of its own among its neighbours. */
static bool
is_own(const Pass *pass, const RiTruth *truth, int i)
{
	int dims = pass->view->model->header.dims;

	for (int j = 0; j < truth->trial.origin_count; j++)
	{
		RiOrigin origin = truth->trial.origins[j];

		if (is_within(pass->rows + (Size) i * dims,
					  pass->origins + (Size) origin.number * dims, dims, origin.square))
			return true;
	}
	return false;
}

/* The part of a row's key that depends on no query. */
static inline float
own_term(const Pass *pass, int i)
{
	return pass->view->model->header.metric == RI_METRIC_IP ? 0 : pass->squares[i];
}

static void
consider_pair(Pass *pass, int q, int i, float product)
{
	Size dims = pass->view->model->header.dims;
	RiTruth *truth = &pass->truths[q];
	float beyond_square;

	if (truth->square + pass->squares[i] - 2 * product <
		DOUBTFUL_ERRORS * pass->errors[q] * sqrtf(pass->squares[i]))
		product =
			ri_kernels.dot(pass->queries + q * dims, pass->rows + i * dims, (int) dims);
	beyond_square = own_term(pass, i) - 2 * product;
	if (beyond_square >= pass->limits[pass->levels[i] - 1][q] || is_own(pass, truth, i))
		return;
	for (int level = 0; level < pass->levels[i]; level++)
	{
		RiNeighbors *neighbors = &truth->levels[level];

		if (level > 0 && truth->depth <= RI_TRUTH_RANKS)
			pass->limits[level][q] = pass->limits[0][q];
		else
		{
			consider(neighbors, truth->square + beyond_square, pass->ids[i]);
			if (neighbors->count == RI_TRUTH_RANKS)
				pass->limits[level][q] =
					neighbors->keys[RI_TRUTH_RANKS - 1] - truth->square;
		}
	}
}

/* A higher level has fewer rows, so its limit is no lower. */
static void
consider_row(Pass *pass, int i)
{
	const float *products = pass->products + (Size) i * pass->panel->columns;
	float *restrict excess = pass->products + (Size) BATCH_ROWS * pass->panel->columns;
	const float *limits = pass->limits[pass->levels[i] - 1];
	const float *errors = pass->errors;
	int count = pass->shared->count;
	float norm = sqrtf(pass->squares[i]);
	float term = own_term(pass, i);

	for (int q = 0; q < count; q++)
		excess[q] = term - 2 * (products[q] + norm * errors[q]) - limits[q];

	/* In a large table, most rows are near no query at all. */
	if (ri_kernels.min(excess, count) > 0)
		return;
	for (int start = 0; start < count; start += RI_STRIP)
	{
		int end = Min(start + RI_STRIP, count);

		if (ri_kernels.min(excess + start, end - start) <= 0)
			for (int q = start; q < end; q++)
				if (excess[q] <= 0)
					consider_pair(pass, q, i, products[q]);
	}
}

static void
flush(Pass *pass)
{
	ri_panel_multiply(pass->panel, pass->rows, pass->panel->dims, pass->count,
					  pass->products);
	for (int i = 0; i < pass->count; i++)
		consider_row(pass, i);
	ri_progress_done(pass->view->store,
					 (int64) pg_atomic_add_fetch_u64(&pass->shared->done, pass->count));
	pass->count = 0;
}

static bool
add_row(uint32 id, const void *prefix, void *arg)
{
	Pass *pass = arg;
	RiView *view = pass->view;
	const RiModel *model = view->model;
	RiIdSet *among = pass->shared->among;
	uint32 hash = ri_row_hash(prefix) >> 8;
	const RiCopy *copy;
	float square;

	if (among != NULL && !ri_idset_contains(among, id))
		return false;
	copy = ri_view_copy(view, id);
	if (copy == NULL)
		return false;
	square = ri_point_place(model, copy,
							pass->rows + (Size) pass->count * model->header.dims);
	ri_store_unlock(view->store);
	pass->squares[pass->count] = square;
	pass->levels[pass->count] = 1 + (hash % 10 == 0) + (hash % 100 == 0);
	pass->ids[pass->count++] = id;
	if (pass->count == BATCH_ROWS)
		flush(pass);
	return false;
}

static void
merge(const Pass *pass)
{
	for (int q = 0; q < pass->shared->count; q++)
		for (int level = 0; level < RI_TRUTH_LEVELS; level++)
		{
			const RiNeighbors *found = &pass->truths[q].levels[level];

			for (int rank = 0; rank < found->count; rank++)
			{
				SpinLockAcquire(&pass->shared->mutex);
				consider(&pass->shared->truths[q].levels[level], found->keys[rank],
						 found->rows[rank]);
				SpinLockRelease(&pass->shared->mutex);
			}
		}
}

RI_DECLARE_TASK(resinfer_truth_task);
void
resinfer_truth_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	Size dims = view->model->header.dims;
	Size count = shared->count;
	Pass pass = {.view = view,
				 .shared = shared,
				 .queries = (const float *) &shared->truths[count],
				 .panel = (const RiPanel *) ((char *) shared + shared->panel_at),
				 .truths = palloc0(count * sizeof(RiTruth)),
				 .errors = palloc((1 + RI_TRUTH_LEVELS) * count * sizeof(float)),
				 .rows = palloc(BATCH_ROWS * dims * sizeof(float))};
	RiPool copies = view->copies;

	pass.origins = pass.queries + count * dims;
	for (int level = 0; level < RI_TRUTH_LEVELS; level++)
		pass.limits[level] = pass.errors + (1 + level) * count;
	for (Size q = 0; q < count; q++)
	{
		memcpy(&pass.truths[q], &shared->truths[q], offsetof(RiTruth, levels));
		pass.errors[q] = ri_panel_error((int) dims) * sqrtf(pass.truths[q].square);
		for (int level = 0; level < RI_TRUTH_LEVELS; level++)
			pass.limits[level][q] = INFINITY;
	}
	pass.products = palloc(sizeof(float) * (BATCH_ROWS + 1) * pass.panel->columns);
	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(RiRowTag), add_row, &pass);
	flush(&pass);
	merge(&pass);
	pfree(pass.truths);
	pfree(pass.errors);
	pfree(pass.rows);
	pfree(pass.products);
}

/* Puts a query in model space.  Returns false if it would only get exact search. */
static bool
place_query(RiView *view, const float *vector, RiPoint *point)
{
	RiCopyQuery query;
	bool scored;

	ri_copy_prepare(&query, view->store, vector);
	scored = (query.metric == RI_METRIC_L2 || query.norm > 0) &&
			 ri_point_place_query(view->model, &query, point);
	if (query.values != vector)
		pfree(unconstify(float *, query.values));
	return scored;
}

static void
start_truths(RiCalibrator *calibrator, const RiTrial *trials, int count)
{
	RiView *view = calibrator->view;
	int of_kind[RI_QUERY_KINDS] = {0};
	RiPoint point;

	ri_point_init(&point, view->model);
	calibrator->truths = palloc0(count * sizeof(RiTruth));
	calibrator->count = 0;
	for (int i = 0; i < count; i++)
	{
		RiTruth *truth = &calibrator->truths[calibrator->count];
		int number;

		if (!place_query(view, trials[i].vector, &point))
			continue;
		calibrator->count++;
		number = of_kind[trials[i].kind]++;
		truth->trial = trials[i];
		truth->square = point.square;
		truth->depth = number < QUERIES_WITH_LEVELS ? view->structure->calibrated_depth
					   : number < QUERIES_TO_LAST_RANK ? RI_TRUTH_RANKS
													   : ri_depth_steps[0];
	}
	calibrator->typical_count = of_kind[calibrator->typical];
}

/* The caller's lock keeps VACUUM from removing the rows. */
static void
share_vectors(const RiCalibrator *calibrator, Shared *shared)
{
	RiView *view = calibrator->view;
	Size dims = view->model->header.dims;
	float *values = (float *) &shared->truths[shared->count];
	RiPanel *panel =
		ri_panel_init((char *) shared + shared->panel_at, shared->count, (int) dims);

	for (int i = 0; i < shared->count; i++, values += dims)
	{
		place_query(view, shared->truths[i].trial.vector, &(RiPoint){.values = values});
		ri_panel_set(panel, i, values);
	}
	for (int i = 0; i < calibrator->rows.count; i++, values += dims)
	{
		const RiCopy *copy = ri_view_copy(view, calibrator->rows.rows[i]);

		if (copy == NULL)
			ri_report_damage(view->store->index, "Row %u is missing.",
							 calibrator->rows.rows[i]);
		ri_point_place(view->model, copy, values);
		ri_store_yield(view->store);
	}
}

void
ri_find_truths(RiCalibrator *calibrator, const RiTrial *trials, int count,
			   RiIdSet *among)
{
	int dims = calibrator->view->model->header.dims;
	Size truths_size;
	Size panel_at;
	Shared *shared;
	RiWorkers *team;

	Assert(among == NULL || calibrator->workers == 0);
	start_truths(calibrator, trials, count);
	if (calibrator->count == 0)
		return;
	truths_size = calibrator->count * sizeof(RiTruth);
	panel_at = sizeof(Shared) + truths_size +
			   sizeof(float) * (calibrator->count + calibrator->rows.count) * dims;
	team = ri_workers_for_task(
		calibrator->view, calibrator->workers, "resinfer_truth_task",
		panel_at + ri_panel_size(calibrator->count, dims), (void **) &shared);
	shared->panel_at = panel_at;
	shared->count = calibrator->count;
	shared->among = among;
	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u64(&shared->done, 0);
	SpinLockInit(&shared->mutex);
	memcpy(shared->truths, calibrator->truths, truths_size);
	share_vectors(calibrator, shared);

	ri_workers_run(team);
	memcpy(calibrator->truths, shared->truths, truths_size);
	ri_workers_destroy(team);
}

RiSource *
ri_truth_source(const RiCalibrator *calibrator, const RiTruth *truth)
{
	const uint32 *own_row = ri_truth_own_row(calibrator, truth);
	RiSourceOptions options = {.rules = calibrator->rules,
							   .radius = INFINITY,
							   .ids_only = true,
							   .hidden = {own_row, own_row != NULL, own_row != NULL}};

	return ri_source_create(calibrator->view, truth->trial.vector, &options);
}
