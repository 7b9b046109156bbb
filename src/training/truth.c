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

/* Followed by the queries in model space. */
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
	RiTruth *truths;
	int capacity;
	int count;
	float *rows;
	uint32 ids[BATCH_ROWS];
	float squares[BATCH_ROWS];
	int levels[BATCH_ROWS]; /* how many levels each row belongs to */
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

static uint32
hash_values(const RiModel *model, const float *values)
{
	return hash_bytes((const unsigned char *) values,
					  model->header.dims * (int) sizeof(float));
}

/* A query's own row and its duplicates are easier to find than real neighbours. */
static inline bool
is_own(const Pass *pass, const RiTruth *truth, int i)
{
	const RiModel *model = pass->view->model;

	return unlikely(pass->squares[i] == truth->own_square) &&
		   hash_values(model, pass->rows + (Size) i * model->header.dims) ==
			   truth->own_hash;
}

static void
consider_batch(const Pass *pass, RiTruth *truth, float *restrict keys, bool deep)
{
	RiNeighbors *nearest = &truth->levels[0];
	float square_weight = pass->view->model->header.metric == RI_METRIC_IP ? 0 : 1;
	int n = pass->count;

	for (int i = 0; i < n; i++)
		keys[i] = truth->square + square_weight * pass->squares[i] - 2 * keys[i];
	for (int start = 0; start < n; start += RUN_ROWS)
	{
		int end = Min(start + RUN_ROWS, n);

		if (!deep && nearest->count == RI_TRUTH_RANKS &&
			ri_kernels.min(keys + start, end - start) >=
				nearest->keys[RI_TRUTH_RANKS - 1])
			continue;
		for (int i = start; i < end; i++)
			for (int level = 0; level < (deep ? pass->levels[i] : 1); level++)
				if (!is_own(pass, truth, i))
					consider(&truth->levels[level], keys[i], pass->ids[i]);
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
		consider_batch(pass, &pass->truths[q], pass->products + (Size) q * pass->count,
					   q < RI_DEEP_QUERIES);
	ri_progress_done(pass->view->store,
					 (int64) pg_atomic_add_fetch_u64(&shared->done, pass->count));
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

static void
note_own_row(RiView *view, RiTruth *truth, uint32 id, float *scratch)
{
	const RiCopy *copy = id == RI_NO_ID ? NULL : ri_view_copy(view, id);

	truth->own_row = id;
	truth->own_square = -1;
	if (copy != NULL)
	{
		truth->own_square = ri_point_place(view->model, copy, scratch);
		truth->own_hash = hash_values(view->model, scratch);
	}
	ri_store_yield(view->store);
}

/* Starts a truth for each query that is scored, and returns them in model space. */
static float *
place_queries(RiCalibrator *calibrator, const RiVectorList *queries)
{
	const RiModel *model = calibrator->view->model;
	float *placed = palloc(sizeof(float) * queries->count * model->header.dims);
	float *scratch = palloc(sizeof(float) * model->header.dims);

	calibrator->truths = palloc0(queries->count * sizeof(RiTruth));
	calibrator->count = 0;
	for (int i = 0; i < queries->count; i++)
	{
		RiPoint point = {.values =
							 placed + (Size) calibrator->count * model->header.dims};
		RiCopyQuery query;

		ri_copy_prepare(&query, calibrator->view->store, queries->vectors[i]);
		if ((query.metric == RI_METRIC_L2 || query.norm > 0) &&
			ri_point_place_query(model, &query, &point))
		{
			RiTruth *truth = &calibrator->truths[calibrator->count++];

			truth->vector = queries->vectors[i];
			note_own_row(calibrator->view, truth,
						 queries->rows ? queries->rows[i] : RI_NO_ID, scratch);
			truth->square = point.square;
		}
		if (query.values != queries->vectors[i])
			pfree(unconstify(float *, query.values));
	}
	return placed;
}

void
ri_find_truths(RiCalibrator *calibrator, const RiVectorList *queries, RiIdSet *among)
{
	float *placed = place_queries(calibrator, queries);
	Size truths_size = calibrator->count * sizeof(RiTruth);
	Size placed_size =
		sizeof(float) * calibrator->count * calibrator->view->model->header.dims;
	Shared *shared;
	RiWorkers *team;

	Assert(among == NULL || calibrator->workers == 0);
	if (calibrator->count == 0)
		return;
	team = ri_workers_for_task(
		calibrator->view, calibrator->workers, "resinfer_truth_task",
		sizeof(Shared) + truths_size + placed_size, (void **) &shared);
	shared->count = calibrator->count;
	shared->among = among;
	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u64(&shared->done, 0);
	SpinLockInit(&shared->mutex);
	memcpy(shared->truths, calibrator->truths, truths_size);
	memcpy(&shared->truths[shared->count], placed, placed_size);
	pfree(placed);

	ri_workers_run(team);
	memcpy(calibrator->truths, shared->truths, truths_size);
	ri_workers_destroy(team);
}

RiSource *
ri_truth_source(const RiCalibrator *calibrator, const RiTruth *truth)
{
	RiSourceOptions options = {.rules = calibrator->rules,
							   .radius = INFINITY,
							   .hidden_row = truth->own_row,
							   .hide_equals = truth->own_row != RI_NO_ID};

	return ri_source_create(calibrator->view, truth->vector, &options);
}
