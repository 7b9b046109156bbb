/*
 * Each LAPACK routine that can fail on a valid matrix is made to, and fitting goes on.
 */
#include "postgres.h"

#include <math.h>

#include "backend.h"
#include "data.h"
#include "../tap.h"
#include "numeric/numeric.h"

#define POINTS 200
#define COMPONENTS 4

static RiBlas sound;
static int failure_code; /* 0 for a routine that claims success */
static int failures;

static int
spoil(float *result, int count, int work_size)
{
	if (work_size == -1)
		return 0;
	for (int i = 0; i < count; i++)
		result[i] = NAN;
	failures++;
	return failure_code;
}

static int
failing_eigen(int n, float *a, float *values, float *work, int work_size, int *ints)
{
	sound.eigen(n, a, values, work, work_size, ints);
	return spoil(a, n * n, work_size);
}

static int
failing_svd(int m, int n, float *a, float *values, float *left, float *right,
			float *work, int work_size, int *ints)
{
	sound.svd(m, n, a, values, left, right, work, work_size, ints);
	return spoil(left, m * n, work_size);
}

static int
failing_solve(int n, double *a, double *b)
{
	for (int i = 0; i < n; i++)
		b[i] = NAN;
	failures++;
	return failure_code;
}

/* Dimension 5 has a variance of 1, and the others have next to none. */
static void
test_pca(int dims)
{
	float *points = normals(POINTS * dims, 0.001);
	float *basis = floats(COMPONENTS * dims);
	float *variances = floats(COMPONENTS);

	for (int i = 0; i < POINTS; i++)
		points[i * dims + 5] = i % 2 ? 1 : -1;
	failures = 0;
	ri_pca_fit(points_in(points, POINTS, dims), COMPONENTS, 7, basis, variances);
	tap_ok(failures > 0 && vectors_are_orthonormal(basis, COMPONENTS, dims) &&
			   fabsf(basis[5]) > 0.99F && fabsf(variances[0] - 1) < 0.01F &&
			   all_finite(variances, COMPONENTS),
		   "code %d: PCA in %d dimensions still gives a basis", failure_code, dims);
}

static void
test_opq(void)
{
	float *rotation = floats(8 * 8);
	float *codebooks = floats(8 * 16);

	failures = 0;
	ri_opq_fit(normals(POINTS * 8, 0.3), POINTS, 8, 2, 4, 7, rotation, codebooks);
	tap_ok(failures > 0 && vectors_are_orthonormal(rotation, 8, 8) &&
			   all_finite(codebooks, 8 * 16),
		   "code %d: OPQ still gives a rotation", failure_code);
}

static void
test_logistic(void)
{
	float *features = normals(POINTS, 1);
	bool labels[POINTS];
	double weights[2];

	for (int i = 0; i < POINTS; i++)
		labels[i] = features[i] > 0;
	failures = 0;
	tap_ok(ri_logistic_fit(features, labels, POINTS, 1, weights) && failures > 0 &&
			   isfinite(weights[0] + weights[1]),
		   "code %d: logistic regression still gives finite weights", failure_code);
}

int
main(void)
{
	begin_tests();
	sound = *ri_blas();
	backend_blas.eigen = failing_eigen;
	backend_blas.svd = failing_svd;
	backend_blas.solve = failing_solve;
	for (failure_code = 0; failure_code <= 1; failure_code++)
	{
		test_pca(20);
		test_pca(1100);
		test_opq();
		test_logistic();
	}
	return end_tests();
}
