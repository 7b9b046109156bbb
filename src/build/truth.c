/*
 * The true neighbours of calibration queries, by one pass over all rows.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "build/calibrate.h"
#include "train/train.h"

/* Rows multiplied at a time; more use BLAS better, and more memory. */
#define BATCH_ROWS 256
#define BATCH_BYTES (4 * 1024 * 1024)

/* Enough of a placed row to know its copies by. */
typedef struct Fingerprint
{
	float square; /* negative for no row */
	uint32 hash;
} Fingerprint;

typedef struct Pass
{
	RiCalibrator *calibrator;
	float *queries; /* in model space */
	float *query_squares;
	Fingerprint *own_rows; /* that the queries were read from */
	int capacity;
	int count;
	float *rows;
	uint32 ids[BATCH_ROWS];
	float squares[BATCH_ROWS];
	int levels[BATCH_ROWS]; /* how many each row belongs to */
	float *products;
	int64 done;
} Pass;

static inline void
consider(RiNeighbors *neighbors, float key, uint32 row)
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
	neighbors->rows[place] = row;
}

static uint32
hash_row(const Pass *pass, int i)
{
	int dims = pass->calibrator->view->model->header.dims;

	return hash_bytes((const unsigned char *) (pass->rows + (Size) i * dims),
					  dims * (int) sizeof(float));
}

static void
flush(Pass *pass)
{
	RiCalibrator *calibrator = pass->calibrator;
	bool by_product = calibrator->view->model->header.metric == RI_METRIC_IP;
	int n = pass->count;

	if (n == 0)
		return;
	ri_matmul_transposed(pass->queries, calibrator->count, pass->rows, n,
						 calibrator->view->model->header.dims, pass->products);
	for (int q = 0; q < calibrator->count; q++)
	{
		RiTruth *truth = &calibrator->truths[q];
		const float *products = pass->products + (Size) q * n;
		Fingerprint own = pass->own_rows[q];

		for (int i = 0; i < n; i++)
		{
			float key = pass->query_squares[q] + (by_product ? 0 : pass->squares[i]) -
						2 * products[i];

			/* A query's own row and its copies are easier to find than real neighbours.
			 */
			if (unlikely(pass->squares[i] == own.square) &&
				hash_row(pass, i) == own.hash)
				continue;
			consider(&truth->levels[0], key, pass->ids[i]);
			for (int level = 1; level < pass->levels[i]; level++)
				consider(&truth->levels[level], key, pass->ids[i]);
		}
	}
	pass->done += n;
	pass->count = 0;
	ri_progress_done(calibrator->view->store, pass->done);
}

static bool
add_row(uint32 id, const void *prefix, void *arg)
{
	Pass *pass = arg;
	RiView *view = pass->calibrator->view;
	const RiModel *model = view->model;
	const RiRow *row = ri_view_row(view, id);
	uint32 hash = murmurhash32(~id);
	float square;

	if (row == NULL)
		return false;
	square = ri_point_place(model, row,
							pass->rows + (Size) pass->count * model->header.dims);
	ri_store_unlock(view->store);
	pass->squares[pass->count] = square;
	pass->levels[pass->count] = 1 + (hash % 10 == 0) + (hash % 100 == 0);
	pass->ids[pass->count++] = id;
	if (pass->count == pass->capacity)
		flush(pass);
	return false;
}

static Fingerprint
fingerprint_of(Pass *pass, uint32 id)
{
	RiView *view = pass->calibrator->view;
	const RiRow *row = id == RI_NO_ID ? NULL : ri_view_row(view, id);
	float square;

	if (row == NULL)
		return (Fingerprint){.square = -1};
	square = ri_point_place(view->model, row, pass->rows);
	ri_store_yield(view->store);
	return (Fingerprint){square, hash_row(pass, 0)};
}

static void
place_queries(Pass *pass, const RiVectorList *queries)
{
	RiCalibrator *calibrator = pass->calibrator;
	const RiModel *model = calibrator->view->model;

	for (int i = 0; i < queries->count; i++)
	{
		RiPoint point = {.values = pass->queries +
								   (Size) calibrator->count * model->header.dims};
		RiCopyQuery query;

		ri_copy_prepare(&query, calibrator->view->store, queries->vectors[i]);
		if ((query.metric == RI_METRIC_L2 || query.norm > 0) &&
			ri_point_place_query(model, &query, &point))
		{
			RiTruth *truth = &calibrator->truths[calibrator->count];

			truth->vector = queries->vectors[i];
			truth->own_row = queries->rows ? queries->rows[i] : RI_NO_ID;
			pass->own_rows[calibrator->count] = fingerprint_of(pass, truth->own_row);
			pass->query_squares[calibrator->count++] = point.square;
		}
		if (query.values != queries->vectors[i])
			pfree(unconstify(float *, query.values));
	}
}

void
ri_find_truths(RiCalibrator *calibrator, const RiVectorList *queries)
{
	Size vector_size = calibrator->view->model->header.dims * sizeof(float);
	Pass pass = {.calibrator = calibrator,
				 .capacity = (int) Min(BATCH_ROWS, BATCH_BYTES / vector_size)};

	calibrator->truths = palloc0(queries->count * sizeof(RiTruth));
	calibrator->count = 0;
	pass.queries = palloc(queries->count * vector_size);
	pass.query_squares = palloc(queries->count * sizeof(float));
	pass.own_rows = palloc(queries->count * sizeof(Fingerprint));
	pass.rows = palloc(pass.capacity * vector_size);
	pass.products = palloc(sizeof(float) * queries->count * pass.capacity);

	place_queries(&pass, queries);
	if (calibrator->count > 0)
	{
		ri_pool_sweep(&calibrator->view->rows, sizeof(uint32), add_row, &pass);
		flush(&pass);
	}
	pfree(pass.queries);
	pfree(pass.rows);
	pfree(pass.products);
}

void
ri_truth_search(const RiCalibrator *calibrator, const RiTruth *truth, RiSearch *search)
{
	RiGoal goal = {.effort = 1};

	ri_search_begin(search, calibrator->view, truth->vector, &goal);
	memcpy(search->scorer.rules, calibrator->rules, sizeof(calibrator->rules));
	search->skip_row = truth->own_row;
}
