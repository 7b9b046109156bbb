/*
 * k-means with a limit on the size of a part.  Each round places the points one by one,
 * first those that would lose most by going to their second nearest centroid.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"

#include "kernel/kernel.h"
#include "numeric/compare.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

/* More rounds give slightly better parts, for time in proportion. */
#define ROUNDS 5

/* The most products of points and centroids that are held at once. */
#define MOST_PRODUCTS (256 * 1024)

typedef struct Choice
{
	float regret;
	int32 point;
	int32 nearest;
} Choice;

typedef struct Partition
{
	const float *points;
	int n;
	int dims;
	int k;
	int capacity;
	int32 *labels;
	float *centroids;
	float *squares; /* of the centroids */
	int32 *sizes;
	Choice *choices;
	int batch_size;
	float *products;
} Partition;

static inline int
compare_choices(const Choice *a, const Choice *b)
{
	return a->regret != b->regret ? RI_COMPARE(b->regret, a->regret)
								  : RI_COMPARE(a->point, b->point);
}

#define ST_SORT sort_choices
#define ST_ELEMENT_TYPE Choice
#define ST_COMPARE(a, b) compare_choices(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Takes a random point from each of k equal stretches of them. */
static void
draw_centroids(Partition *state, uint64 seed)
{
	pg_prng_state random;

	pg_prng_seed(&random, seed);
	for (int j = 0; j < state->k; j++)
	{
		int point = (int) ((j + pg_prng_double(&random)) * state->n / state->k);

		memcpy(RI_VECTOR_AT(state->centroids, j, state->dims),
			   RI_VECTOR_AT(state->points, Min(point, state->n - 1), state->dims),
			   state->dims * sizeof(float));
	}
}

static Choice
choose(const Partition *state, int point, const float *products)
{
	Choice choice = {.point = point};
	float least = INFINITY;
	float second = INFINITY;

	for (int j = 0; j < state->k; j++)
	{
		float cost = state->squares[j] + products[j];
		float farther = Max(cost, least);

		second = Min(second, farther);
		choice.nearest = cost < least ? j : choice.nearest;
		least = Min(cost, least);
	}
	choice.regret = second > least ? second - least : 0;
	return choice;
}

static void
rank_points(Partition *state)
{
	ri_square_norms(state->centroids, state->k, state->dims, state->squares);
	for (int first = 0; first < state->n; first += state->batch_size)
	{
		int count = Min(state->batch_size, state->n - first);

		ri_gemm(false, true, count, state->k, state->dims, -2,
				RI_VECTOR_AT(state->points, first, state->dims), state->centroids, 0,
				state->products);
		for (int i = 0; i < count; i++)
			state->choices[first + i] =
				choose(state, first + i, RI_VECTOR_AT(state->products, i, state->k));
	}
	sort_choices(state->choices, state->n);
}

static int
nearest_with_room(const Partition *state, const float *point)
{
	float least = INFINITY;
	int nearest = -1;

	CHECK_FOR_INTERRUPTS();
	for (int j = 0; j < state->k; j++)
	{
		float cost;

		if (state->sizes[j] == state->capacity)
			continue;
		cost = state->squares[j] -
			   2 * ri_kernels.dot(point, RI_VECTOR_AT(state->centroids, j, state->dims),
								  state->dims);
		if (nearest < 0 || cost < least)
		{
			least = cost;
			nearest = j;
		}
	}
	return nearest;
}

static void
place_points(Partition *state)
{
	memset(state->sizes, 0, state->k * sizeof(int32));
	for (int i = 0; i < state->n; i++)
	{
		Choice choice = state->choices[i];
		int part = choice.nearest;

		if (state->sizes[part] == state->capacity)
			part = nearest_with_room(
				state, RI_VECTOR_AT(state->points, choice.point, state->dims));
		state->labels[choice.point] = part;
		state->sizes[part]++;
	}
}

/* That of an empty part stays where it is. */
static void
move_centroids(Partition *state)
{
	int dims = state->dims;

	for (int j = 0; j < state->k; j++)
		if (state->sizes[j] > 0)
			memset(RI_VECTOR_AT(state->centroids, j, dims), 0, dims * sizeof(float));
	for (int i = 0; i < state->n; i++)
	{
		const float *restrict point = RI_VECTOR_AT(state->points, i, dims);
		float *restrict centroid =
			RI_VECTOR_AT(state->centroids, state->labels[i], dims);
		float share = 1 / (float) state->sizes[state->labels[i]];

		for (int d = 0; d < dims; d++)
			centroid[d] += share * point[d];
	}
}

void
ri_partition(const float *points, int n, int dims, int k, int capacity, uint64 seed,
			 int32 *labels, float *centroids)
{
	Partition state = {.points = points,
					   .n = n,
					   .dims = dims,
					   .k = k,
					   .capacity = capacity,
					   .labels = labels,
					   .centroids = centroids,
					   .squares = palloc(k * sizeof(float)),
					   .sizes = palloc(k * sizeof(int32)),
					   .choices = ri_alloc(n * sizeof(Choice)),
					   .batch_size = Min(n, Max(MOST_PRODUCTS / k, 1))};

	Assert(n > 0 && (int64) k * capacity >= n);
	state.products = palloc(sizeof(float) * state.batch_size * k);
	draw_centroids(&state, seed);
	for (int round = 0; round < ROUNDS; round++)
	{
		rank_points(&state);
		place_points(&state);
		move_centroids(&state);
	}
	pfree(state.products);
	pfree(state.choices);
	pfree(state.sizes);
	pfree(state.squares);
}
