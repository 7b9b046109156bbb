/*
 * k-means, against planted clusters and exhaustive search.
 */
#include "postgres.h"

#include <math.h>

#include "backend.h"
#include "data.h"
#include "kernel/kernel.h"
#include "../tap.h"
#include "numeric/numeric.h"

static double
distance(const float *a, size_t i, const float *b, size_t j, int dims)
{
	return ri_kernels.exact_l2sq(a + i * dims, b + j * dims, dims);
}

static int
nearest_of(const float *points, int i, const float *centroids, int k, int dims)
{
	double least = INFINITY;
	int nearest = 0;

	for (int j = 0; j < k; j++)
	{
		double candidate = distance(points, i, centroids, j, dims);

		if (candidate < least)
		{
			least = candidate;
			nearest = j;
		}
	}
	return nearest;
}

static float *
fit(const float *points, int n, int dims, int k)
{
	float *centroids = floats(k * dims);

	ri_kmeans_fit(points, n, dims, k, 7, centroids);
	return centroids;
}

static int *
cell_sizes(const float *points, int n, int dims, const float *centroids, int k)
{
	int *sizes = zeros(sizeof(int) * k);

	for (int i = 0; i < n; i++)
		sizes[nearest_of(points, i, centroids, k, dims)]++;
	return sizes;
}

static void
test_planted(int k, int dims, int each)
{
	float *centres = normals(k * dims, 1);
	float *points = normals(k * each * dims, 0.05);
	float *centroids;
	int found = 0;

	for (int i = 0; i < k * each * dims; i++)
		points[i] += centres[i % (k * dims)];
	centroids = fit(points, k * each, dims, k);
	for (int j = 0; j < k; j++)
		found +=
			distance(centres, j, centroids, nearest_of(centres, j, centroids, k, dims),
					 dims) < 0.05 * 0.05 * dims;
	tap_ok(found >= 0.95 * k, "finds 95%% of %d planted clusters (%d)", k, found);
}

/* Hexagons, the best cells for a uniform square, have an error of 0.1604 / k. */
static void
test_square(int n, int k)
{
	float *points = floats(2 * n);
	float *centroids;
	double error = 0;
	double stride = 0;

	for (int i = 0; i < 2 * n; i++)
		points[i] = (float) (uniform() - 0.5);
	centroids = fit(points, n, 2, k);
	for (int i = 0; i < n; i++)
		error +=
			distance(points, i, centroids, nearest_of(points, i, centroids, k, 2), 2) /
			n;
	for (int j = 1; j < k; j++)
		stride += sqrt(distance(centroids, j, centroids, j - 1, 2)) / (k - 1);

	tap_ok(error < 1.02 * 0.1604 / k, "tiles a square nearly as well as hexagons");
	tap_ok(stride < 2.5 / sqrt(k), "centroids with near numbers are near");
	tap_ok(memcmp(centroids, fit(points, n, 2, k), sizeof(float) * 2 * k) == 0,
		   "the same seed gives the same centroids");
}

static void
test_balance(int n, int dims, int k)
{
	float *points = normals(n * dims, 1);
	int *sizes;
	int largest = 0;

	/* Half the points lie in a core a tenth as wide as the rest. */
	for (int i = 0; i < n / 2 * dims; i++)
		points[i] /= 10;
	sizes = cell_sizes(points, n, dims, fit(points, n, dims, k), k);
	for (int j = 0; j < k; j++)
		largest = Max(largest, sizes[j]);
	tap_ok(largest < 3 * n / k, "a dense core does not make a crowded cell (%d)",
		   largest);
}

static void
test_copies(int n, int dims, int k)
{
	float *points = normals(n * dims, 1);
	int *sizes;
	int empty = 0;

	for (int i = 0; i < n / 2 * dims; i++)
		points[i] = points[i % dims];
	sizes = cell_sizes(points, n, dims, fit(points, n, dims, k), k);
	for (int j = 0; j < k; j++)
		empty += sizes[j] == 0;
	tap_ok(empty == 0, "many copies of one point waste no centroids");
}

static void
test_a_centroid_each(int n, int dims)
{
	float *points = normals(n * dims, 1);
	float *centroids;
	bool right = true;

	backend_peak_bytes = 0;
	centroids = fit(points, n, dims, n);
	for (int i = 0; i < n; i++)
		right &= distance(points, i, centroids,
						  nearest_of(points, i, centroids, n, dims), dims) == 0;
	tap_ok(right && backend_peak_bytes <=
						RI_TRAIN_SCRATCH + sizeof(float) * n * (2 * dims + 4),
		   "%d points in %d dimensions can each be a centroid, within memory", n, dims);
}

int
main(void)
{
	const float line[] = {1, 2, 6};

	begin_tests();

	tap_ok(fit(line, 3, 1, 1)[0] == 3, "one centroid is the mean");
	test_planted(10, 16, 300);
	test_planted(200, 32, 30);
	test_square(12000, 200);
	test_balance(6000, 32, 120);
	test_copies(4000, 8, 100);
	test_a_centroid_each(1100, 3);
	test_a_centroid_each(40, 16000);

	for (Degenerate kind = 0; kind < DEGENERATE_KINDS; kind++)
		tap_ok(all_finite(fit(degenerate_points(kind, 600, 9), 600, 9, 120), 120 * 9) &&
				   all_finite(fit(degenerate_points(kind, 2, 1), 2, 1, 2), 2),
			   "%s give finite centroids", degenerate_names[kind]);
	return end_tests();
}
