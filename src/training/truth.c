/*
 * The true neighbours of calibration queries, by one pass over all rows.
 */
#include "postgres.h"

#include "storage/spin.h"
#include "utils/memutils.h"

#include "model/panel.h"
#include "parallel/progress.h"
#include "parallel/workers.h"
#include "training/nearest.h"

/* Rows multiplied at a time.  They should stay in the CPU's cache meanwhile. */
#define BATCH_ROWS 96

/* A product is taken again in float if the squared distance is under so many errors. */
#define DOUBTFUL_ERRORS 50

/* More than the relative error of a squared norm. */
#define SQUARE_ROUNDING 1e-4

/* A distance is summed over so many dimensions at a time, until it is too great. */
#define SUMMED_DIMS 128

/*
 * Deep searches cost more, so of each kind only the first queries go as deep as the
 * structure is calibrated.  More go to the depths that filters commonly need: among
 * few, one hard query would set the effort for all.
 */
#define DEEPEST_QUERIES 32
#define DEEP_QUERIES 192
#define COMMON_DEPTH 1000

/* Followed by the queries in model space, the calibrator's rows, and a panel. */
typedef struct Shared
{
	int count;
	int origin_count;
	Size panel_at;
	RiIdSet *among; /* only if the leader works alone */
	pg_atomic_uint32 swept;
	pg_atomic_uint64 done;
	slock_t mutex; /* guards the truths' levels */
	RiTruth truths[FLEXIBLE_ARRAY_MEMBER];
} Shared;

/*
 * An origin is usually a query too, so the pass has each row's product with it.  That
 * mostly proves the row to be outside the origin's radius, without computing a
 * distance.
 */
typedef struct Outside
{
	int column;
	float limit; /* of the squared distance, less the square of that column's query */
} Outside;

/* One process's share of the rows. */
typedef struct Pass
{
	RiView *view;
	Shared *shared;
	const float *queries;
	const float *origins;
	const RiPanel *panel; /* of the queries */
	Outside (*outside)[RI_MOST_ORIGINS];
	RiNearest **found; /* for each query, a list for each of its levels */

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

static inline int
levels_of(const RiTruth *truth)
{
	return 1 + (truth->depth > RI_TRUTH_RANKS) +
		   (truth->depth > RI_LEVEL_RATIO * RI_TRUTH_RANKS);
}

static inline const float *
products_of(const Pass *pass, int i)
{
	return pass->products + (Size) i * pass->panel->columns;
}

static bool
is_within(const float *a, const float *b, int dims, double square)
{
	for (int start = 0; start < dims && square >= 0; start += SUMMED_DIMS)
		square -=
			ri_kernels.exact_l2sq(a + start, b + start, Min(dims - start, SUMMED_DIMS));
	return square >= 0;
}

/* Whether query q was made from row i or a near copy.  It is then no neighbour. */
static bool
is_own(const Pass *pass, int q, int i)
{
	const RiTrial *trial = &pass->shared->truths[q].trial;
	int dims = pass->view->model->header.dims;

	for (int j = 0; j < trial->origin_count; j++)
	{
		RiOrigin origin = trial->origins[j];
		Outside outside = pass->outside[q][j];
		float product = products_of(pass, i)[outside.column] +
						sqrtf(pass->squares[i]) * pass->errors[outside.column];

		if (pass->squares[i] - 2 * product <= outside.limit &&
			is_within(pass->rows + (Size) i * dims,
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
consider_pair(Pass *pass, int q, int i)
{
	Size dims = pass->view->model->header.dims;
	const RiTruth *truth = &pass->shared->truths[q];
	int levels = levels_of(truth);
	float product = products_of(pass, i)[q];
	float beyond_square;

	if (truth->square + pass->squares[i] - 2 * product <
		DOUBTFUL_ERRORS * pass->errors[q] * sqrtf(pass->squares[i]))
		product =
			ri_kernels.dot(pass->queries + q * dims, pass->rows + i * dims, (int) dims);
	beyond_square = own_term(pass, i) - 2 * product;
	if (beyond_square >= pass->limits[pass->levels[i] - 1][q] || is_own(pass, q, i))
		return;
	for (int level = 0; level < Min(pass->levels[i], levels); level++)
	{
		float *limit = &pass->limits[level][q];
		float last;

		if (beyond_square >= *limit)
			continue;
		last = ri_nearest_add(&pass->found[q][level], truth->square + beyond_square,
							  pass->ids[i]);
		*limit = Min(*limit, last - truth->square);
	}
	for (int level = levels; level < RI_TRUTH_LEVELS; level++)
		pass->limits[level][q] = pass->limits[levels - 1][q];
}

/*
 * The limit of the row's highest level is enough to test, since the rows that set it
 * are in every lower level too.
 */
static void
consider_row(Pass *pass, int i)
{
	const float *products = products_of(pass, i);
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
					consider_pair(pass, q, i);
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
	pass->levels[pass->count] = 1 + (hash % RI_LEVEL_RATIO == 0) +
								(hash % (RI_LEVEL_RATIO * RI_LEVEL_RATIO) == 0);
	pass->ids[pass->count++] = id;
	if (pass->count == BATCH_ROWS)
		flush(pass);
	return false;
}

static void
merge(const Pass *pass)
{
	Shared *shared = pass->shared;

	for (int q = 0; q < shared->count; q++)
		for (int level = 0; level < levels_of(&shared->truths[q]); level++)
		{
			ri_nearest_finish(&pass->found[q][level]);
			SpinLockAcquire(&shared->mutex);
			ri_nearest_merge(&pass->found[q][level], &shared->truths[q].levels[level]);
			SpinLockRelease(&shared->mutex);
		}
}

/*
 * The column is the origin as a query, which is rounded, and rescaled under inner
 * product.  So the radius is widened by the distance between the two.
 */
static Outside
outside_of(const Pass *pass, RiOrigin origin, int column)
{
	Size dims = pass->view->model->header.dims;
	double radius;
	double square;

	if (column < 0)
		return (Outside){0, INFINITY};
	radius =
		sqrt((double) origin.square) +
		sqrt(ri_kernels.exact_l2sq(pass->queries + column * dims,
								   pass->origins + origin.number * dims, (int) dims));
	square = pass->shared->truths[column].square;
	return (Outside){column, (float) (radius * radius * (1 + SQUARE_ROUNDING) -
									  square * (1 - SQUARE_ROUNDING))};
}

static void
begin_queries(Pass *pass)
{
	const Shared *shared = pass->shared;
	Size size = shared->origin_count * sizeof(int);
	int *columns = memset(palloc(size), -1, size);

	for (int q = 0; q < shared->count; q++)
		if (shared->truths[q].trial.kind == RI_QUERY_ROW)
			columns[shared->truths[q].trial.origins[0].number] = q;
	for (int q = 0; q < shared->count; q++)
	{
		const RiTruth *truth = &shared->truths[q];
		const RiOrigin *origins = truth->trial.origins;

		pass->found[q] = palloc0(levels_of(truth) * sizeof(RiNearest));
		pass->errors[q] = ri_panel_error(pass->panel->dims) * sqrtf(truth->square);
		for (int level = 0; level < RI_TRUTH_LEVELS; level++)
			pass->limits[level][q] = INFINITY;
		for (int j = 0; j < truth->trial.origin_count; j++)
			pass->outside[q][j] =
				outside_of(pass, origins[j], columns[origins[j].number]);
	}
}

RI_DECLARE_TASK(resinfer_truth_task);
void
resinfer_truth_task(RiView *view, void *memory, dsm_segment *segment)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer neighbors", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Shared *shared = memory;
	Size dims = view->model->header.dims;
	Size count = shared->count;
	Pass pass = {.view = view,
				 .shared = shared,
				 .queries = (const float *) &shared->truths[count],
				 .panel = (const RiPanel *) ((char *) shared + shared->panel_at),
				 .outside = palloc(count * RI_MOST_ORIGINS * sizeof(Outside)),
				 .found = palloc(count * sizeof(RiNearest *)),
				 .errors = palloc((1 + RI_TRUTH_LEVELS) * count * sizeof(float)),
				 .rows = palloc(BATCH_ROWS * dims * sizeof(float))};
	RiPool copies = view->copies;

	pass.origins = pass.queries + count * dims;
	for (int level = 0; level < RI_TRUTH_LEVELS; level++)
		pass.limits[level] = pass.errors + (1 + level) * count;
	pass.products = palloc(sizeof(float) * (BATCH_ROWS + 1) * pass.panel->columns);
	begin_queries(&pass);

	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(RiRowTag), add_row, &pass);
	flush(&pass);
	merge(&pass);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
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
	int deepest = view->structure->calibrated_depth;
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
		truth->depth = number < DEEPEST_QUERIES ? deepest
					   : number < DEEP_QUERIES	? Min(COMMON_DEPTH, deepest)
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
	shared->origin_count = calibrator->rows.count;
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
