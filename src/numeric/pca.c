/*
 * Principal components: by decomposing the covariance where that is quick, and
 * otherwise by subspace iteration, a stage of components at a time.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"

#include "kernel/kernel.h"
#include "numeric/blas.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

/* Up to here one decomposition, which cannot be cancelled, is under a second. */
#define DIRECT_DIMS 1024

/* Up to here the covariance fits in RI_TRAIN_SCRATCH beside the batches. */
#define COVARIANCE_DIMS 1792

/* Components found together; more converge better, but make each QR longer. */
#define STAGE_COMPONENTS 256

/* Extra directions in a stage, which speed the convergence of its last ones. */
#define OVERSAMPLING 32

/* Rounds of iteration.  They cost little once the covariance is formed. */
#define ROUNDS_ON_COVARIANCE 5
#define ROUNDS_ON_POINTS 2

/*
 * Iteration uses the covariance plus this share of its trace on the diagonal,
 * so that directions without variance survive and complete the basis.
 */
#define SHIFT 1e-7

/* The noise, relative to a typical point, that gives the start full rank. */
#define START_NOISE 0.01

typedef struct Sample
{
	const float *points;
	int n;
	int dims;
	int batch_rows;
	float *batch;
	float *covariance; /* NULL if it is not formed */
	double trace;
} Sample;

/* Fills the batch with the points from `first` on, and returns their number. */
static int
read_batch(const Sample *sample, int first)
{
	int count = Min(sample->batch_rows, sample->n - first);

	ri_gather(RI_VECTOR_AT(sample->points, first, sample->dims), sample->dims, NULL,
			  count, sample->batch);
	return count;
}

static void
form_covariance(Sample *sample)
{
	int dims = sample->dims;
	float *covariance = palloc0(sizeof(float) * dims * dims);

	for (int first = 0; first < sample->n; first += sample->batch_rows)
		ri_blas()->syrk(read_batch(sample, first), dims, 1 / (float) sample->n,
						sample->batch, covariance);
	for (int i = 0; i < dims; i++)
		for (int j = 0; j < i; j++)
			RI_VECTOR_AT(covariance, i, dims)[j] = RI_VECTOR_AT(covariance, j, dims)[i];
	sample->covariance = covariance;
}

/* The total variance, or 1 if there is too little to serve as a scale. */
static double
measure_trace(const Sample *sample)
{
	double trace = 0;

	for (int first = 0; first < sample->n; first += sample->batch_rows)
	{
		int values = read_batch(sample, first) * sample->dims;

		trace += ri_kernels.exact_dot(sample->batch, sample->batch, values) / sample->n;
	}
	return trace > 1e-20 ? trace : 1;
}

/* out = rows . (covariance + shift), for `count` rows. */
static void
multiply(const Sample *sample, const float *rows, int count, float *out)
{
	int dims = sample->dims;
	float shift = (float) (SHIFT * sample->trace);
	float *scores;

	if (sample->covariance)
		ri_gemm(false, false, count, dims, dims, 1, rows, sample->covariance, 0, out);
	else
	{
		scores = ri_alloc(sizeof(float) * count * sample->batch_rows);
		memset(out, 0, sizeof(float) * count * dims);
		for (int first = 0; first < sample->n; first += sample->batch_rows)
		{
			int batch = read_batch(sample, first);

			ri_gemm(false, true, count, batch, dims, 1, rows, sample->batch, 0, scores);
			ri_gemm(false, false, count, dims, batch, 1 / (float) sample->n, scores,
					sample->batch, 1, out);
		}
		pfree(scores);
	}

	for (int i = 0; i < count * dims; i++)
		out[i] += shift * rows[i];
}

/* The covariance in the coordinates of `count` rows; overwrites `spare`. */
static float *
covariance_within(const Sample *sample, const float *rows, int count, float *spare)
{
	int dims = sample->dims;
	float *within = palloc0(sizeof(float) * count * count);

	if (sample->covariance)
	{
		ri_gemm(false, false, count, dims, dims, 1, rows, sample->covariance, 0, spare);
		ri_gemm(false, true, count, count, dims, 1, spare, rows, 0, within);
		return within;
	}

	for (int first = 0; first < sample->n; first += sample->batch_rows)
	{
		int batch = read_batch(sample, first);

		ri_gemm(false, true, batch, count, dims, 1, sample->batch, rows, 0, spare);
		ri_blas()->syrk(batch, count, 1 / (float) sample->n, spare, within);
	}
	return within;
}

/* Makes `rows` orthonormal, and orthogonal to the first `found` rows of `basis`. */
static void
orthonormalize_against(float *rows, int count, int dims, const float *basis, int found)
{
	float *overlap = ri_alloc(sizeof(float) * count * STAGE_COMPONENTS);

	/* Normalising magnifies what rounding left of the basis, hence two passes. */
	for (int pass = 0; pass < (found > 0 ? 2 : 1); pass++)
	{
		for (int first = 0; first < found; first += STAGE_COMPONENTS)
		{
			const float *stage = RI_VECTOR_AT(basis, first, dims);

			ri_gemm(false, true, count, STAGE_COMPONENTS, dims, 1, rows, stage, 0,
					overlap);
			ri_gemm(false, false, count, dims, STAGE_COMPONENTS, -1, overlap, stage, 1,
					rows);
		}
		ri_orthonormalize(rows, count, dims);
	}
	pfree(overlap);
}

/* Points lean to the leading components, so they start better than noise alone. */
static void
choose_start(const Sample *sample, pg_prng_state *random, float *rows, int count)
{
	int dims = sample->dims;
	double noise = START_NOISE * sqrt(sample->trace / dims);

	for (int i = 0; i < count; i++)
	{
		float *row = RI_VECTOR_AT(rows, i, dims);
		int32 id = (int32) (((int64) i * sample->n) / count);

		ri_gather(sample->points, dims, &id, Min(sample->n, 1), row);
		for (int d = 0; d < dims; d++)
			row[d] = (sample->n > 0 ? row[d] : 0) +
					 (float) (noise * (2 * pg_prng_double(random) - 1));
	}
}

/* Adds `wanted` components to the `found` that are in `basis`. */
static void
find_stage(const Sample *sample, pg_prng_state *random, int found, int wanted,
		   float *basis, float *variances)
{
	int dims = sample->dims;
	int count = Min(wanted + OVERSAMPLING, dims - found);
	int rounds = sample->covariance ? ROUNDS_ON_COVARIANCE : ROUNDS_ON_POINTS;
	float *rows = ri_alloc(sizeof(float) * count * dims);
	float *spare = ri_alloc(sizeof(float) * count * dims);
	float *within;

	choose_start(sample, random, rows, count);
	orthonormalize_against(rows, count, dims, basis, found);
	for (int round = 0; round < rounds; round++)
	{
		float *product = spare;

		multiply(sample, rows, count, product);
		orthonormalize_against(product, count, dims, basis, found);
		spare = rows;
		rows = product;
	}

	/* Rayleigh-Ritz: the best components within the span of the rows. */
	within = covariance_within(sample, rows, count, spare);
	ri_leading_eigen(within, count, wanted, variances + found, spare);
	ri_gemm(false, false, wanted, dims, count, 1, spare, rows, 0,
			RI_VECTOR_AT(basis, found, dims));

	pfree(within);
	pfree(spare);
	pfree(rows);
}

/* A stage that has not converged can leave a later one a greater variance. */
static void
sort_components(float *basis, float *variances, int components, int dims)
{
	for (int i = 0; i < components; i++)
	{
		float variance = variances[i];
		int best = i;

		CHECK_FOR_INTERRUPTS();
		for (int j = i + 1; j < components; j++)
			if (variances[j] > variances[best])
				best = j;
		if (best == i)
			continue;

		variances[i] = variances[best];
		variances[best] = variance;
		for (int d = 0; d < dims; d++)
		{
			float value = RI_VECTOR_AT(basis, i, dims)[d];

			RI_VECTOR_AT(basis, i, dims)[d] = RI_VECTOR_AT(basis, best, dims)[d];
			RI_VECTOR_AT(basis, best, dims)[d] = value;
		}
	}
}

void
ri_pca_fit(const float *points, int n, int dims, int components, uint64 seed,
		   float *basis, float *variances)
{
	Sample sample = {
		.points = points, .n = n, .dims = dims, .batch_rows = ri_batch_rows(dims)};

	Assert(components <= dims);
	if (components == 0)
		return;

	sample.batch = ri_alloc(sizeof(float) * sample.batch_rows * dims);

	/* Forming the covariance costs n * dims^2; iterating without it, 10 n * dims a row.
	 */
	if (dims <= DIRECT_DIMS ||
		(dims <= COVARIANCE_DIMS && dims < 10 * (components + OVERSAMPLING)))
		form_covariance(&sample);

	if (dims <= DIRECT_DIMS)
		ri_leading_eigen(sample.covariance, dims, components, variances, basis);
	else
	{
		pg_prng_state random;

		pg_prng_seed(&random, seed);
		sample.trace = measure_trace(&sample);
		for (int found = 0; found < components; found += STAGE_COMPONENTS)
			find_stage(&sample, &random, found,
					   Min(STAGE_COMPONENTS, components - found), basis, variances);
		sort_components(basis, variances, components, dims);
	}

	for (int i = 0; i < components; i++)
		variances[i] = Max(variances[i], 0);

	if (sample.covariance)
		pfree(sample.covariance);
	pfree(sample.batch);
}
