/*
 * The true neighbours of calibration queries, by one pass over all rows.
 */
#include "postgres.h"

#include "storage/spin.h"

#include "numeric/numeric.h"
#include "parallel/progress.h"
#include "parallel/workers.h"
#include "training/calibrate.h"

/* Rows multiplied at a time; more use BLAS better, and more memory. */
#define BATCH_ROWS 256
#define BATCH_BYTES (4 * 1024 * 1024)

/* Keys that are passed over together if even the least is too far. */
#define RUN_ROWS 32

/*
 * Deep searches cost more, and each gives more neighbours, so fewer queries of a kind
 * go deep.  Those that have all levels go as deep as the structure is calibrated.
 */
#define QUERIES_WITH_LEVELS 32
#define QUERIES_TO_LAST_RANK 192

/* Followed by the queries in model space, and then by the calibrator's rows. */
typedef struct Shared
{
	int count;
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
	RiTruth *truths;
	int capacity;
	int count;
	float *rows;
	uint32 ids[BATCH_ROWS];
	float squares[BATCH_ROWS];
	int levels[BATCH_ROWS];	 /* how many levels each row belongs to */
	int sampled[BATCH_ROWS]; /* the rows that belong to more than the first */
	int sampled_count;
	float *products;
} Pass;

static inline void
consider(RiNeighbors *neighbors, float key, uint32 row_id)
{
	int place = neighbors->count;

	if (place < RI_TRUTH_RANKS)
		neighbors->count++;
	else if (likely(key >= neighbors->keys[--place]))
		return;
	for (; place > 0 && key < neighbors->keys[place - 1]; place--)
	{
		neighbors->keys[place] = neighbors->keys[place - 1];
		neighbors->rows[place] = neighbors->rows[place - 1];
	}
	neighbors->keys[place] = key;
	neighbors->rows[place] = row_id;
}

/* A real query has no rows of its own among its neighbours. */
static bool
is_own(const Pass *pass, const RiTruth *truth, int i)
{
	int dims = pass->view->model->header.dims;

	for (int j = 0; j < truth->trial.origin_count; j++)
	{
		RiOrigin origin = truth->trial.origins[j];

		if (ri_kernels.exact_l2sq(pass->rows + (Size) i * dims,
								  pass->origins + (Size) origin.number * dims,
								  dims) <= origin.square)
			return true;
	}
	return false;
}

static inline bool
has_room_for(const RiNeighbors *neighbors, float key)
{
	return neighbors->count < RI_TRUTH_RANKS ||
		   key < neighbors->keys[RI_TRUTH_RANKS - 1];
}

static inline void
consider_row(const Pass *pass, RiTruth *truth, int level, float key, int i)
{
	if (has_room_for(&truth->levels[level], key) && !is_own(pass, truth, i))
		consider(&truth->levels[level], key, pass->ids[i]);
}

static void
consider_batch(const Pass *pass, RiTruth *truth, float *restrict keys)
{
	float square_weight = pass->view->model->header.metric == RI_METRIC_IP ? 0 : 1;
	int n = pass->count;

	for (int i = 0; i < n; i++)
		keys[i] = truth->square + square_weight * pass->squares[i] - 2 * keys[i];
	for (int j = 0; truth->depth > RI_TRUTH_RANKS && j < pass->sampled_count; j++)
		for (int i = pass->sampled[j], level = 1; level < pass->levels[i]; level++)
			consider_row(pass, truth, level, keys[i], i);

	/* In a large table, most batches have no near row at all. */
	if (!has_room_for(truth->levels, ri_kernels.min(keys, n)))
		return;
	for (int start = 0; start < n; start += RUN_ROWS)
	{
		int end = Min(start + RUN_ROWS, n);

		if (has_room_for(truth->levels, ri_kernels.min(keys + start, end - start)))
			for (int i = start; i < end; i++)
				consider_row(pass, truth, 0, keys[i], i);
	}
}

static void
flush(Pass *pass)
{
	Shared *shared = pass->shared;

	if (pass->count == 0)
		return;
	ri_matmul_transposed(pass->queries, shared->count, pass->rows, pass->count,
						 pass->view->model->header.dims, pass->products);
	for (int q = 0; q < shared->count; q++)
		consider_batch(pass, &pass->truths[q], pass->products + (Size) q * pass->count);
	ri_progress_done(pass->view->store,
					 (int64) pg_atomic_add_fetch_u64(&shared->done, pass->count));
	pass->count = pass->sampled_count = 0;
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
	if (pass->levels[pass->count] > 1)
		pass->sampled[pass->sampled_count++] = pass->count;
	pass->ids[pass->count++] = id;
	if (pass->count == pass->capacity)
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
	Size vector_size = view->model->header.dims * sizeof(float);
	Pass pass = {.view = view,
				 .shared = shared,
				 .queries = (const float *) &shared->truths[shared->count],
				 .truths = palloc0(shared->count * sizeof(RiTruth)),
				 .capacity = (int) Min(BATCH_ROWS, BATCH_BYTES / vector_size)};
	RiPool copies = view->copies;

	pass.origins = pass.queries + (Size) shared->count * view->model->header.dims;
	for (int q = 0; q < shared->count; q++)
		memcpy(&pass.truths[q], &shared->truths[q], offsetof(RiTruth, levels));
	pass.rows = palloc(pass.capacity * vector_size);
	pass.products = palloc(sizeof(float) * shared->count * pass.capacity);
	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(RiRowTag), add_row, &pass);
	flush(&pass);
	merge(&pass);
	pfree(pass.truths);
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

	for (int i = 0; i < shared->count; i++, values += dims)
		place_query(view, shared->truths[i].trial.vector, &(RiPoint){.values = values});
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
	Size truths_size;
	Size vectors_size;
	Shared *shared;
	RiWorkers *team;

	Assert(among == NULL || calibrator->workers == 0);
	start_truths(calibrator, trials, count);
	if (calibrator->count == 0)
		return;
	truths_size = calibrator->count * sizeof(RiTruth);
	vectors_size = sizeof(float) * (calibrator->count + calibrator->rows.count) *
				   calibrator->view->model->header.dims;
	team = ri_workers_for_task(
		calibrator->view, calibrator->workers, "resinfer_truth_task",
		sizeof(Shared) + truths_size + vectors_size, (void **) &shared);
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
