/*
 * Optimised product quantization (Ge, He, Ke and Sun, CVPR 2013).  Dimensions
 * are first dealt to subspaces so as to balance the products of their variances.
 * Then codebooks and rotation are improved in turn, by k-means and by solving an
 * orthogonal Procrustes problem; neither step can raise the error.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"

#include "numeric/compare.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

#define CODEWORDS 16

/* Rounds of k-means before the first rotation, and rotations after it. */
#define FIRST_ROUNDS 6
#define ROTATIONS 16

/* Points whose distances to a codeword are computed together. */
#define RUN 256

/* One subspace's view of the points, a dimension to a matrix row. */
typedef struct Subspace
{
	float *values;	 /* width x n */
	float *codebook; /* width x CODEWORDS */
	int width;
	int n;
	int32 *codes;  /* each point's codeword */
	float *errors; /* and its squared distance from it */
} Subspace;

typedef struct Ranked
{
	double value;
	int id;
} Ranked;

static int
compare_ranked(const void *a, const void *b)
{
	const Ranked *x = a;
	const Ranked *y = b;

	return x->value != y->value ? RI_COMPARE(x->value, y->value) : x->id - y->id;
}

/* For each rotated dimension, the dimension that it starts as, or -1. */
static int *
deal_dimensions(const float *points, int n, int dims, int subspaces, int width)
{
	int *sources = ri_alloc(sizeof(int) * subspaces * width);
	Ranked *spread = ri_alloc(sizeof(Ranked) * dims);
	Ranked *products = ri_alloc(sizeof(Ranked) * subspaces);

	/* Sums of squares are negated, so that the greatest sorts first. */
	for (int d = 0; d < dims; d++)
		spread[d] = (Ranked){-DBL_MIN, d};
	for (int i = 0; i < n; i++)
	{
		const float *point = RI_VECTOR_AT(points, i, dims);

		CHECK_FOR_INTERRUPTS();
		for (int d = 0; d < dims; d++)
			spread[d].value -= (double) point[d] * point[d];
	}
	qsort(spread, dims, sizeof(Ranked), compare_ranked);

	for (int s = 0; s < subspaces; s++)
		products[s] = (Ranked){0, s};
	for (int w = 0, next = 0; w < width; w++)
	{
		qsort(products, subspaces, sizeof(Ranked), compare_ranked);
		for (int s = 0; s < subspaces; s++, next++)
		{
			sources[products[s].id * width + w] = next < dims ? spread[next].id : -1;
			if (next < dims)
				products[s].value += log(-spread[next].value);
		}
	}

	pfree(products);
	pfree(spread);
	return sources;
}

/* Gives `code` to the points that are nearer to it than to their own codeword. */
static void
offer_codeword(const Subspace *space, int32 code)
{
	for (int first = 0; first < space->n; first += RUN)
	{
		int count = Min(RUN, space->n - first);
		float *restrict errors = space->errors + first;
		int32 *restrict codes = space->codes + first;
		float distances[RUN] = {0};

		for (int w = 0; w < space->width; w++)
		{
			const float *values = RI_VECTOR_AT(space->values, w, space->n) + first;
			float centre = space->codebook[w * CODEWORDS + code];

			for (int i = 0; i < count; i++)
				distances[i] += (values[i] - centre) * (values[i] - centre);
		}

		/* Written without a branch, so that it is vectorized. */
		for (int i = 0; i < count; i++)
		{
			int32 better = -(distances[i] < errors[i]);

			codes[i] = (code & better) | (codes[i] & ~better);
			errors[i] = distances[i] < errors[i] ? distances[i] : errors[i];
		}
	}
}

static void
forget_codes(const Subspace *space)
{
	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < space->n; i++)
	{
		space->codes[i] = 0;
		space->errors[i] = FLT_MAX;
	}
}

/* k-means++: each codeword is a point, drawn in proportion to its error. */
static void
seed_codebook(const Subspace *space, pg_prng_state *random)
{
	forget_codes(space);
	for (int code = 0; code < CODEWORDS; code++)
	{
		double remaining = 0;
		int chosen = 0;

		for (int i = 0; i < space->n; i++)
			remaining += space->errors[i];
		remaining *= pg_prng_double(random);
		while (chosen < space->n - 1 && (remaining -= space->errors[chosen]) >= 0)
			chosen++;

		for (int w = 0; w < space->width; w++)
			space->codebook[w * CODEWORDS + code] =
				RI_VECTOR_AT(space->values, w, space->n)[chosen];
		offer_codeword(space, code);
	}
}

/* One round of Lloyd's algorithm.  A codeword without points stays where it is. */
static void
improve_codebook(const Subspace *space)
{
	int sizes[CODEWORDS] = {0};

	forget_codes(space);
	for (int code = 0; code < CODEWORDS; code++)
		offer_codeword(space, code);
	for (int i = 0; i < space->n; i++)
		sizes[space->codes[i]]++;

	for (int w = 0; w < space->width; w++)
	{
		const float *values = RI_VECTOR_AT(space->values, w, space->n);
		double sums[CODEWORDS] = {0};

		for (int i = 0; i < space->n; i++)
			sums[space->codes[i]] += values[i];
		for (int code = 0; code < CODEWORDS; code++)
			if (sizes[code] > 0)
				space->codebook[w * CODEWORDS + code] =
					(float) (sums[code] / sizes[code]);
	}
}

static void
replace_by_codewords(const Subspace *space)
{
	for (int w = 0; w < space->width; w++)
	{
		float *values = RI_VECTOR_AT(space->values, w, space->n);

		for (int i = 0; i < space->n; i++)
			values[i] = space->codebook[w * CODEWORDS + space->codes[i]];
	}
}

/* Improves `rotation` ((subspaces * width) x dims), and fits `codebooks` to it. */
static void
alternate(const float *points, int n, int dims, int subspaces, int width,
		  pg_prng_state *random, float *rotation, float *codebooks)
{
	int rotated_dims = subspaces * width;
	float *rotated = ri_alloc(sizeof(float) * rotated_dims * n);
	float *correlation = ri_alloc(sizeof(float) * rotated_dims * dims);
	Subspace space = {.width = width,
					  .n = n,
					  .codes = ri_alloc(sizeof(int32) * n),
					  .errors = ri_alloc(sizeof(float) * n)};

	for (int turn = 0; turn <= ROTATIONS; turn++)
	{
		ri_matmul_transposed(rotation, rotated_dims, points, n, dims, rotated);
		for (int s = 0; s < subspaces; s++)
		{
			space.values = RI_VECTOR_AT(rotated, s * width, n);
			space.codebook = RI_VECTOR_AT(codebooks, s * width, CODEWORDS);
			if (turn == 0)
				seed_codebook(&space, random);
			for (int round = 0; round < (turn == 0 ? FIRST_ROUNDS : 1); round++)
				improve_codebook(&space);
			replace_by_codewords(&space);
		}

		if (turn < ROTATIONS)
		{
			ri_gemm(false, false, rotated_dims, dims, n, 1 / (float) n, rotated, points,
					0, correlation);
			ri_nearest_orthonormal(correlation, rotated_dims, dims, rotation);
		}
	}

	pfree(space.errors);
	pfree(space.codes);
	pfree(correlation);
	pfree(rotated);
}

void
ri_opq_fit(const float *points, int n, int dims, int subspaces, int width, uint64 seed,
		   float *rotation, float *codebooks)
{
	int rotated_dims = subspaces * width;
	int *sources = deal_dimensions(points, n, dims, subspaces, width);
	int *columns = ri_alloc(sizeof(int) * dims);
	float *dealt_points = ri_alloc(sizeof(float) * n * dims);
	float *dealt_rotation = palloc0(sizeof(float) * rotated_dims * dims);
	pg_prng_state random;

	Assert(dims <= rotated_dims && rotated_dims <= RI_FIT_MAX_COMPONENTS);

	/* The fit works on the dimensions in the order in which they were dealt. */
	for (int r = 0, c = 0; r < rotated_dims; r++)
		if (sources[r] >= 0)
		{
			columns[c] = sources[r];
			RI_VECTOR_AT(dealt_rotation, r, dims)[c++] = 1;
		}
	for (int i = 0; i < n; i++)
	{
		const float *point = RI_VECTOR_AT(points, i, dims);

		CHECK_FOR_INTERRUPTS();
		for (int c = 0; c < dims; c++)
			RI_VECTOR_AT(dealt_points, i, dims)[c] = ri_clamp(point[columns[c]]);
	}

	pg_prng_seed(&random, seed);
	if (n > 0 && dims > 0)
		alternate(dealt_points, n, dims, subspaces, width, &random, dealt_rotation,
				  codebooks);
	else
		memset(codebooks, 0, sizeof(float) * rotated_dims * CODEWORDS);

	for (int r = 0; r < rotated_dims; r++)
	{
		float *out = RI_VECTOR_AT(rotation, r, dims);

		for (int c = 0; c < dims; c++)
			out[columns[c]] = RI_VECTOR_AT(dealt_rotation, r, dims)[c];
	}

	pfree(dealt_rotation);
	pfree(dealt_points);
	pfree(columns);
	pfree(sources);
}
