/*
 * k-means.  Bisecting the largest cell until there are k gives a balanced start.
 * Each round then visits the cells in turn, and lets their points move to one of
 * the nearest few cells, so a round's cost does not grow with k.
 *
 * Points move by Hartigan's rule, which allows for the pull of a point on its own
 * centroid.  With many dimensions and few points to a cell that pull holds
 * Lloyd's rule close to where it started.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "kernel/kernel.h"
#include "numeric/bisect.h"
#include "numeric/linalg.h"
#include "numeric/neighbours.h"
#include "numeric/numeric.h"

/* Neighbours are found anew in each phase, and serve for all its rounds. */
#define PHASES 3
#define ROUNDS_PER_PHASE 3

/* Cells that a point may move to: more give better cells, for time in proportion. */
#define NEIGHBOURS 96

/*
 * Fewer are used if all cells' lists of them would exceed this many words, or one
 * cell's neighbouring centroids this many floats.
 */
#define NEIGHBOUR_WORDS (1024 * 1024)
#define NEIGHBOUR_FLOATS (512 * 1024)

/*
 * Relative to the mean size: a phase dissolves cells below TINY, as many as there
 * are cells above CROWDED to split in their place.
 */
#define TINY 0.5
#define CROWDED 1.6

/* Cells within this ratio of the largest are split in the same sweep. */
#define SWEEP_RATIO 0.9

typedef struct Cell
{
	int size;
	int start; /* its points are members[start .. end), as of the last grouping */
	int end;
	float square_norm; /* of its centroid */
	bool stale;		   /* its centroid lags behind its sum */
	bool dissolving;   /* its points are to leave, and none may join */
	bool indivisible;
} Cell;

typedef struct Clustering
{
	const float *points;
	int n;
	int dims;
	int k;
	RiBisector *bisector;

	Cell *cells;
	float *centroids;
	double *sums;	/* k x dims: the sum of each cell's points */
	int32 *labels;	/* each point's cell */
	int32 *members; /* the points, grouped by cell */
	int reach;
	int32 *neighbours; /* k x reach */

	/* For the cell being visited. */
	int batch_size;
	float *batch;
	float *candidates; /* reach x dims: its neighbours' centroids */
	float *products;   /* reach x batch_size */
	float *square_norms;
	float *costs;
	int32 *choices;
} Clustering;

static void
update_centroid(Clustering *state, int id)
{
	Cell *cell = &state->cells[id];
	int dims = state->dims;
	float *centroid = RI_VECTOR_AT(state->centroids, id, dims);
	const double *sum = RI_VECTOR_AT(state->sums, id, dims);

	if (cell->stale && cell->size > 0)
	{
		double share = 1.0 / cell->size;

		for (int d = 0; d < dims; d++)
			centroid[d] = (float) (sum[d] * share);
		cell->square_norm = ri_kernels.dot(centroid, centroid, dims);
	}
	cell->stale = false;
}

/* Sets a cell's labels, sum and centroid from its members. */
static void
adopt_members(Clustering *state, int id)
{
	Cell *cell = &state->cells[id];
	int dims = state->dims;
	double *sum = RI_VECTOR_AT(state->sums, id, dims);

	memset(sum, 0, sizeof(double) * dims);
	for (int first = cell->start; first < cell->end; first += state->batch_size)
	{
		int count = Min(state->batch_size, cell->end - first);

		ri_gather(state->points, dims, state->members + first, count, state->batch);
		for (int i = 0; i < count; i++)
		{
			const float *point = RI_VECTOR_AT(state->batch, i, dims);

			state->labels[state->members[first + i]] = id;
			for (int d = 0; d < dims; d++)
				sum[d] += point[d];
		}
	}
	update_centroid(state, id);
}

/* Sorts `members` by label. */
static void
group_members(Clustering *state)
{
	int start = 0;

	for (int id = 0; id < state->k; id++)
	{
		state->cells[id].start = state->cells[id].end = start;
		start += state->cells[id].size;
	}
	for (int i = 0; i < state->n; i++)
		state->members[state->cells[state->labels[i]].end++] = i;
}

static Cell
cell_of_members(int start, int end)
{
	return (Cell){.size = end - start, .start = start, .end = end, .stale = true};
}

static int
largest_divisible_size(const Clustering *state)
{
	int largest = 0;

	for (int id = 0; id < state->k; id++)
		if (!state->cells[id].indivisible)
			largest = Max(largest, state->cells[id].size);
	return largest;
}

static int
next_empty_cell(const Clustering *state, int id)
{
	while (id < state->k && state->cells[id].size > 0)
		id++;
	return id;
}

/* Splits the largest cells into the empty ones.  The members must be grouped. */
static void
fill_empty_cells(Clustering *state)
{
	Cell *cells = state->cells;
	int empty = next_empty_cell(state, 0);
	int largest;

	while (empty < state->k && (largest = largest_divisible_size(state)) > 1)
		for (int id = 0; id < state->k && empty < state->k; id++)
		{
			Cell whole = cells[id];
			int left;

			if (whole.indivisible || whole.size < SWEEP_RATIO * largest)
				continue;
			left = ri_bisect(state->bisector, state->members + whole.start, whole.size);
			if (left == 0)
			{
				cells[id].indivisible = true;
				continue;
			}
			cells[id] = cell_of_members(whole.start, whole.start + left);
			cells[empty] = cell_of_members(whole.start + left, whole.end);
			empty = next_empty_cell(state, empty);
		}

	for (int id = 0; id < state->k; id++)
		if (cells[id].stale)
			adopt_members(state, id);

	/* With fewer distinct points than cells, the rest repeat a centroid. */
	for (int id = 0, source = 0; id < state->k; id++)
		if (cells[id].size == 0)
		{
			while (cells[source].size == 0)
				source++;
			memcpy(RI_VECTOR_AT(state->centroids, id, state->dims),
				   RI_VECTOR_AT(state->centroids, source, state->dims),
				   sizeof(float) * state->dims);
		}
}

/* Marks the smallest cells, one for each split that the crowded cells need. */
static void
dissolve_tiny_cells(Clustering *state)
{
	double mean = (double) state->n / state->k;
	int wanted = 0;

	for (int id = 0; id < state->k; id++)
		if (!state->cells[id].indivisible)
			wanted += (int) (state->cells[id].size / (CROWDED * mean));

	for (int eighths = 1; eighths <= 8; eighths++)
		for (int id = 0; id < state->k && wanted > 0; id++)
		{
			Cell *cell = &state->cells[id];

			if (!cell->dissolving && cell->size < TINY * mean * eighths / 8)
			{
				cell->dissolving = true;
				wanted--;
			}
		}
}

static void
move_point(Clustering *state, int32 id, const float *point, int to)
{
	int dims = state->dims;
	int from = state->labels[id];
	double *from_sum = RI_VECTOR_AT(state->sums, from, dims);
	double *to_sum = RI_VECTOR_AT(state->sums, to, dims);

	for (int d = 0; d < dims; d++)
	{
		from_sum[d] -= point[d];
		to_sum[d] += point[d];
	}
	state->labels[id] = to;
	state->cells[from].size--;
	state->cells[to].size++;
	state->cells[from].stale = state->cells[to].stale = true;
}

/*
 * Chooses, for each point of the batch, the neighbour where it adds least to the
 * squared error.  For a cell of s other points that is s / (s + 1) times the
 * squared distance to their mean; in its own cell of s points, s / (s - 1) times
 * the squared distance to the centroid.
 */
static void
choose_cells(Clustering *state, const int32 *neighbours, int count)
{
	const float *restrict square_norms = state->square_norms;
	float *restrict costs = state->costs;
	int32 *restrict choices = state->choices;

	for (int i = 0; i < count; i++)
	{
		costs[i] = INFINITY;
		choices[i] = neighbours[0];
	}

	for (int j = 0; j < state->reach; j++)
	{
		int32 id = neighbours[j];
		const Cell *cell = &state->cells[id];
		const float *restrict products = RI_VECTOR_AT(state->products, j, count);
		float size = (float) cell->size;
		float square_norm = cell->square_norm;
		float weight;

		if (cell->dissolving || cell->size == 0)
			continue;
		if (j > 0)
			weight = size / (size + 1);
		else
			weight = cell->size > 1 ? size / (size - 1) : 0;

		/* Written without a branch, so that it is vectorized. */
		for (int i = 0; i < count; i++)
		{
			float cost = weight * (square_norms[i] + square_norm + products[i]);
			int32 better = -(cost < costs[i]);

			choices[i] = (id & better) | (choices[i] & ~better);
			costs[i] = cost < costs[i] ? cost : costs[i];
		}
	}
}

static void
visit_cell(Clustering *state, int id)
{
	const Cell *cell = &state->cells[id];
	const int32 *neighbours = RI_VECTOR_AT(state->neighbours, id, state->reach);
	int dims = state->dims;

	for (int first = cell->start; first < cell->end; first += state->batch_size)
	{
		int count = Min(state->batch_size, cell->end - first);

		for (int j = 0; j < state->reach; j++)
		{
			update_centroid(state, neighbours[j]);
			memcpy(RI_VECTOR_AT(state->candidates, j, dims),
				   RI_VECTOR_AT(state->centroids, neighbours[j], dims),
				   sizeof(float) * dims);
		}
		ri_gather(state->points, dims, state->members + first, count, state->batch);
		ri_square_norms(state->batch, count, dims, state->square_norms);
		ri_gemm(false, true, state->reach, count, dims, -2, state->candidates,
				state->batch, 0, state->products);

		choose_cells(state, neighbours, count);
		for (int i = 0; i < count; i++)
			if (state->choices[i] != id && (cell->size > 1 || cell->dissolving))
				move_point(state, state->members[first + i],
						   RI_VECTOR_AT(state->batch, i, dims), state->choices[i]);
	}
}

static void
run_round(Clustering *state)
{
	for (int id = 0; id < state->k; id++)
		visit_cell(state, id);
	for (int id = 0; id < state->k; id++)
	{
		update_centroid(state, id);
		state->cells[id].dissolving = false;
	}
	group_members(state);
}

static void
cluster(Clustering *state)
{
	for (int i = 0; i < state->n; i++)
		state->members[i] = i;
	state->cells[0] = cell_of_members(0, state->n);
	fill_empty_cells(state);

	for (int phase = 0; phase < PHASES; phase++)
	{
		ri_find_neighbours(state->centroids, state->k, state->dims, state->reach,
						   state->neighbours);
		for (int round = 0; round < ROUNDS_PER_PHASE; round++)
		{
			if (round == ROUNDS_PER_PHASE - 1 && phase < PHASES - 1)
				dissolve_tiny_cells(state);
			run_round(state);
		}
		fill_empty_cells(state);
	}
}

static void
renumber_by_locality(float *centroids, int k, int dims, pg_prng_state *random)
{
	float *original = ri_alloc(sizeof(float) * k * dims);
	int32 *order = ri_alloc(sizeof(int32) * k);
	RiBisector *bisector = ri_bisector_create(original, dims, random);

	memcpy(original, centroids, sizeof(float) * k * dims);
	for (int id = 0; id < k; id++)
		order[id] = id;
	ri_order_by_locality(bisector, order, k);
	for (int id = 0; id < k; id++)
		memcpy(RI_VECTOR_AT(centroids, id, dims),
			   RI_VECTOR_AT(original, order[id], dims), sizeof(float) * dims);

	pfree(bisector);
	pfree(order);
	pfree(original);
}

void
ri_kmeans_fit(const float *points, int n, int dims, int k, uint64 seed,
			  float *centroids)
{
	Clustering state = {
		.points = points, .n = n, .dims = dims, .k = k, .centroids = centroids};
	size_t batch_size = ri_batch_size(dims);
	pg_prng_state random;

	Assert(k <= n);
	if (k == 0)
		return;

	state.reach = Min(k, NEIGHBOURS);
	state.reach = Min(state.reach, NEIGHBOUR_WORDS / k + n / k);
	state.reach = Min(state.reach, Max(1, NEIGHBOUR_FLOATS / dims));
	state.batch_size = (int) batch_size;

	pg_prng_seed(&random, seed);
	state.bisector = ri_bisector_create(points, dims, &random);
	state.cells = palloc0(sizeof(Cell) * k);
	state.sums = ri_alloc(sizeof(double) * k * dims);
	state.labels = ri_alloc(sizeof(int32) * n);
	state.members = ri_alloc(sizeof(int32) * n);
	state.neighbours = ri_alloc(sizeof(int32) * k * state.reach);
	state.batch = ri_alloc(sizeof(float) * batch_size * dims);
	state.candidates = ri_alloc(sizeof(float) * state.reach * dims);
	state.products = ri_alloc(sizeof(float) * batch_size * state.reach);
	state.square_norms = ri_alloc(sizeof(float) * batch_size);
	state.costs = ri_alloc(sizeof(float) * batch_size);
	state.choices = ri_alloc(sizeof(int32) * batch_size);

	cluster(&state);

	pfree(state.choices);
	pfree(state.costs);
	pfree(state.square_norms);
	pfree(state.products);
	pfree(state.candidates);
	pfree(state.batch);
	pfree(state.neighbours);
	pfree(state.members);
	pfree(state.labels);
	pfree(state.sums);
	pfree(state.cells);
	pfree(state.bisector);

	renumber_by_locality(centroids, k, dims, &random);
}
