/*
 * PCA, at widths that take each of its three routes.
 */
#include "postgres.h"

#include <math.h>

#include "backend.h"
#include "data.h"
#include "kernel/kernel.h"
#include "../tap.h"
#include "numeric/numeric.h"

/* Direction j of an orthonormal cosine basis, at dimension d. */
static double
planted(int j, int d, int dims)
{
	return sqrt((j == 0 ? 1.0 : 2.0) / dims) * cos(M_PI * (d + 0.5) * j / dims);
}

/* Points +-a_j along `rank` planted directions, so that variance j is decay^j. */
static void
test_planted(int dims, int rank, int components, double decay)
{
	float *points = floats(2 * rank * dims);
	float *basis = floats(components * dims);
	float *again = floats(components * dims);
	float *variances = floats(components);
	bool right = true;

	for (int j = 0; j < rank; j++)
		for (int d = 0; d < dims; d++)
		{
			points[j * dims + d] =
				(float) (sqrt(rank * pow(decay, j)) * planted(j, d, dims));
			points[(rank + j) * dims + d] = -points[j * dims + d];
		}

	backend_peak_bytes = 0;
	ri_pca_fit(points_in(points, 2 * rank, dims), components, 7, basis, variances);
	for (int j = 0; j < components; j++)
	{
		double cosine = 0;

		for (int d = 0; d < dims; d++)
			cosine += basis[j * dims + d] * planted(j, d, dims);
		if (j < rank)
			right &=
				fabs(cosine) > 0.99 && fabs(variances[j] / pow(decay, j) - 1) < 0.01;
		else
			right &= variances[j] >= 0 && variances[j] < 1e-5;
	}
	tap_ok(right && vectors_are_orthonormal(basis, components, dims),
		   "finds %d components of rank %d in %d dimensions", components, rank, dims);

	ri_pca_fit(points_in(points, 2 * rank, dims), components, 7, again, variances);
	tap_ok(memcmp(basis, again, sizeof(float) * components * dims) == 0 &&
			   backend_peak_bytes <=
				   RI_TRAIN_SCRATCH + 2 * sizeof(float) * components * dims,
		   "and repeats itself, within its memory");
}

static void
test_degenerate(Degenerate kind, int n, int dims, int components)
{
	float *basis = floats(components * dims);
	float *variances = floats(components);
	bool descending = true;

	ri_pca_fit(points_in(degenerate_points(kind, n, dims), n, dims), components, 7,
			   basis, variances);
	for (int j = 0; j < components; j++)
		descending &= variances[j] >= (j + 1 < components ? variances[j + 1] : 0);
	tap_ok(descending && all_finite(variances, components) &&
			   vectors_are_orthonormal(basis, components, dims),
		   "%d points with %s give %d orthonormal components in %d dimensions", n,
		   degenerate_names[kind], components, dims);
}

/* Centred one-hot points.  All but one eigenvalue are equal, or 0. */
static void
test_one_hot(int kinds, int dims, int components)
{
	float *points = zeros(sizeof(float) * kinds * dims);
	float *basis = floats(components * dims);
	float *variances = floats(components);
	bool right = true;

	for (int i = 0; i < kinds; i++)
		for (int d = 0; d < kinds; d++)
			points[i * dims + d] = (float) (i == d) - 1 / (float) kinds;
	ri_pca_fit(points_in(points, kinds, dims), components, 7, basis, variances);
	for (int j = 0; j < components; j++)
		right &= fabs(variances[j] * (double) kinds - (j < kinds - 1)) < 1e-3;
	tap_ok(right && vectors_are_orthonormal(basis, components, dims),
		   "%d one-hot points in %d dimensions give equal variances", kinds, dims);
}

int
main(void)
{
	begin_tests();
	test_planted(1, 1, 1, 0.5);
	test_planted(40, 40, 40, 0.9);
	test_planted(200, 150, 20, 0.9);
	test_planted(100, 5, 64, 0.5);
	test_planted(1792, 250, 160, 0.96);
	test_planted(2048, 200, 16, 0.9);
	test_planted(1900, 240, 256, 0.98);
	test_planted(16000, 10, 24, 0.7);
	test_one_hot(128, 384, 256);
	test_one_hot(256, 300, 256);
	test_one_hot(60, 1024, 256);
	test_one_hot(100, 1100, 256);

	for (Degenerate kind = 0; kind < DEGENERATE_KINDS; kind++)
	{
		test_degenerate(kind, 1, 1, 1);
		test_degenerate(kind, 20, 50, 50);
		test_degenerate(kind, 20, 1025, 256);
		test_degenerate(kind, 20, 1800, 256);
	}
	test_degenerate(CONSTANT_COLUMNS, 3, 1030, 256);
	test_degenerate(ALL_ZERO, 0, 10, 4);
	test_degenerate(ALL_ZERO, 0, 2000, 4);
	return end_tests();
}
