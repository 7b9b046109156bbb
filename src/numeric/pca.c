/*
 * Principal components: by decomposing the covariance where that is quick, and
 * otherwise by subspace iteration.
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

/* Extra directions, which speed the convergence of the last components. */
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
	const RiPoints *points;
	int n;
	int dims;
	int batch_size;
	float *batch;
	float *covariance; /* NULL if it is not formed */
	double trace;
} Sample;

static void
read_point(const Sample *sample, int number, float *point)
{
	sample->points->read(sample->points, number, point);
	ri_clamp_all(point, sample->dims);
}

/* Fills the batch with the points from `first` on, and returns their number. */
static int
read_batch(const Sample *sample, int first)
{
	int count = Min(sample->batch_size, sample->n - first);

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < count; i++)
		read_point(sample, first + i, RI_VECTOR_AT(sample->batch, i, sample->dims));
	return count;
}

static void
form_covariance(Sample *sample)
{
	int dims = sample->dims;
	float *covariance = palloc0(sizeof(float) * dims * dims);

	for (int first = 0; first < sample->n; first += sample->batch_size)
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

	for (int first = 0; first < sample->n; first += sample->batch_size)
	{
		int values = read_batch(sample, first) * sample->dims;

		trace += ri_kernels.exact_dot(sample->batch, sample->batch, values) / sample->n;
	}
	return trace > 1e-20 ? trace : 1;
}

/* out = vectors . (covariance + shift), for `count` vectors. */
static void
multiply(const Sample *sample, const float *vectors, int count, float *out)
{
	int dims = sample->dims;
	float shift = (float) (SHIFT * sample->trace);
	float *scores;

	if (sample->covariance)
		ri_gemm(false, false, count, dims, dims, 1, vectors, sample->covariance, 0,
				out);
	else
	{
		scores = ri_alloc(sizeof(float) * count * sample->batch_size);
		memset(out, 0, sizeof(float) * count * dims);
		for (int first = 0; first < sample->n; first += sample->batch_size)
		{
			int batch = read_batch(sample, first);

			ri_gemm(false, true, count, batch, dims, 1, vectors, sample->batch, 0,
					scores);
			ri_gemm(false, false, count, dims, batch, 1 / (float) sample->n, scores,
					sample->batch, 1, out);
		}
		pfree(scores);
	}

	for (int i = 0; i < count * dims; i++)
		out[i] += shift * vectors[i];
}

/* The covariance in the coordinates of `count` vectors; overwrites `spare`. */
static float *
covariance_within(const Sample *sample, const float *vectors, int count, float *spare)
{
	int dims = sample->dims;
	float *within = palloc0(sizeof(float) * count * count);

	if (sample->covariance)
	{
		ri_gemm(false, false, count, dims, dims, 1, vectors, sample->covariance, 0,
				spare);
		ri_gemm(false, true, count, count, dims, 1, spare, vectors, 0, within);
		return within;
	}

	for (int first = 0; first < sample->n; first += sample->batch_size)
	{
		int batch = read_batch(sample, first);

		ri_gemm(false, true, batch, count, dims, 1, sample->batch, vectors, 0, spare);
		ri_blas()->syrk(batch, count, 1 / (float) sample->n, spare, within);
	}
	return within;
}

/* Starts from points, which lie nearer to the leading components than noise does. */
static void
choose_start(const Sample *sample, pg_prng_state *random, float *vectors, int count)
{
	int dims = sample->dims;
	double noise = START_NOISE * sqrt(sample->trace / dims);

	for (int i = 0; i < count; i++)
	{
		float *vector = RI_VECTOR_AT(vectors, i, dims);

		if (sample->n > 0)
			read_point(sample, (int) ((int64) i * sample->n / count), vector);
		for (int d = 0; d < dims; d++)
			vector[d] = (sample->n > 0 ? vector[d] : 0) +
						(float) (noise * (2 * pg_prng_double(random) - 1));
	}
}

static void
iterate(const Sample *sample, uint64 seed, int components, float *basis,
		float *variances)
{
	int dims = sample->dims;
	int count = Min(components + OVERSAMPLING, dims);
	int rounds = sample->covariance ? ROUNDS_ON_COVARIANCE : ROUNDS_ON_POINTS;
	float *vectors = ri_alloc(sizeof(float) * count * dims);
	float *spare = ri_alloc(sizeof(float) * count * dims);
	float *within;
	pg_prng_state random;

	pg_prng_seed(&random, seed);
	choose_start(sample, &random, vectors, count);
	ri_orthonormalize(vectors, count, dims);
	for (int round = 0; round < rounds; round++)
	{
		float *product = spare;

		multiply(sample, vectors, count, product);
		ri_orthonormalize(product, count, dims);
		spare = vectors;
		vectors = product;
	}

	/* Rayleigh-Ritz: the best components within the span of the vectors. */
	within = covariance_within(sample, vectors, count, spare);
	ri_leading_eigen(within, count, components, variances, spare);
	ri_gemm(false, false, components, dims, count, 1, spare, vectors, 0, basis);

	pfree(within);
	pfree(spare);
	pfree(vectors);
}

void
ri_pca_fit(const RiPoints *points, int components, uint64 seed, float *basis,
		   float *variances)
{
	int dims = points->dims;
	Sample sample = {.points = points,
					 .n = points->count,
					 .dims = dims,
					 .batch_size = ri_batch_size(dims)};

	Assert(components <= Min(dims, RI_FIT_MAX_COMPONENTS));
	if (components == 0)
		return;

	sample.batch = ri_alloc(sizeof(float) * sample.batch_size * dims);

	/*
	 * Forming the covariance costs n * dims^2.  Iterating without it costs about 10 * n
	 * * dims for each vector.
	 */
	if (dims <= DIRECT_DIMS ||
		(dims <= COVARIANCE_DIMS && dims < 10 * (components + OVERSAMPLING)))
		form_covariance(&sample);

	if (dims <= DIRECT_DIMS)
		ri_leading_eigen(sample.covariance, dims, components, variances, basis);
	else
	{
		sample.trace = measure_trace(&sample);
		iterate(&sample, seed, components, basis, variances);
	}

	for (int i = 0; i < components; i++)
		variances[i] = Max(variances[i], 0);

	if (sample.covariance)
		pfree(sample.covariance);
	pfree(sample.batch);
}
