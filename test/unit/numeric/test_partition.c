/*
 * Dividing points into parts of a limited size, and ordering them by locality.
 */
#include "postgres.h"

#include <math.h>

#include "data.h"
#include "../tap.h"
#include "numeric/numeric.h"

#define DIMS 12
#define SEED 7

typedef struct Parts
{
	int32 *labels;
	float *centroids;
	bool sound; /* no part is too large, and each has its mean for a centroid */
} Parts;

static bool
is_sound(const float *points, int n, int k, int capacity, const Parts *parts)
{
	int *sizes = zeros(k * sizeof(int));
	double *sums = zeros(sizeof(double) * k * DIMS);
	double *magnitudes = zeros(sizeof(double) * k * DIMS);
	bool sound = all_finite(parts->centroids, k * DIMS);

	for (int i = 0; i < n; i++)
	{
		int part = parts->labels[i];

		if (part < 0 || part >= k || ++sizes[part] > capacity)
			return false;
		for (int d = 0; d < DIMS; d++)
		{
			sums[part * DIMS + d] += points[i * DIMS + d];
			magnitudes[part * DIMS + d] += fabsf(points[i * DIMS + d]);
		}
	}
	for (int j = 0; j < k * DIMS; j++)
		sound &= fabs((double) parts->centroids[j] * sizes[j / DIMS] - sums[j]) <=
				 1e-4 * magnitudes[j] + 1e-35;
	return sound;
}

static Parts
divide(const float *points, int n, int k, int capacity, uint64 seed)
{
	Parts parts = {.labels = zeros(n * sizeof(int32)), .centroids = floats(k * DIMS)};

	ri_partition(points, n, DIMS, k, capacity, seed, parts.labels, parts.centroids);
	parts.sound = is_sound(points, n, k, capacity, &parts);
	return parts;
}

/* Point i lies in the tight cluster i / size. */
static float *
planted(int clusters, int size)
{
	float *centres = normals(clusters * DIMS, 1);
	float *points = normals(clusters * size * DIMS, 0.01);

	for (int i = 0; i < clusters * size * DIMS; i++)
		points[i] += centres[i / DIMS / size * DIMS + i % DIMS];
	return points;
}

static void
test_planted_clusters(int clusters, int size)
{
	int n = clusters * size;
	Parts parts = divide(planted(clusters, size), n, clusters, size, SEED);
	bool together = true;

	for (int i = 0; i < n; i++)
		together &= parts.labels[i] == parts.labels[i - i % size];
	tap_ok(parts.sound && together, "finds %d planted clusters of %d", clusters, size);
}

/* Here a cluster's points are far apart in the input, so the start is no help. */
static void
test_mixed_clusters(int clusters, int size)
{
	int n = clusters * size;
	float *sorted = planted(clusters, size);
	float *points = floats(n * DIMS);
	double before = 0;
	double after = 0;
	Parts parts;

	for (int i = 0; i < n; i++)
		memcpy(points + i * DIMS, sorted + (i % clusters * size + i / clusters) * DIMS,
			   DIMS * sizeof(float));
	parts = divide(points, n, clusters, size, SEED);
	for (int i = 0; i < n * DIMS; i++)
	{
		before += pow(points[i], 2);
		after += pow(
			points[i] - parts.centroids[parts.labels[i / DIMS] * DIMS + i % DIMS], 2);
	}
	tap_ok(parts.sound && after < 0.3 * before,
		   "mixed clusters keep %.2f of their variance within parts", after / before);
}

static void
test_seeds(int n, int k)
{
	float *points = normals(n * DIMS, 1);
	Parts first = divide(points, n, k, n, SEED);
	Parts again = divide(points, n, k, n, SEED);
	Parts other = divide(points, n, k, n, SEED + 1);

	tap_ok(memcmp(first.labels, again.labels, n * sizeof(int32)) == 0 &&
			   memcmp(first.labels, other.labels, n * sizeof(int32)) != 0,
		   "the seed decides the parts");
}

/* Returns NULL unless the order has each point once. */
static int32 *
order_of(const float *points, int n)
{
	int32 *order = zeros(n * sizeof(int32));
	bool *seen = zeros(n);

	ri_order_by_locality(points, n, DIMS, SEED, order);
	for (int i = 0; i < n; i++)
	{
		if (order[i] < 0 || order[i] >= n || seen[order[i]])
			return NULL;
		seen[order[i]] = true;
	}
	return order;
}

static double
path_length(const float *points, const int32 *order, int n)
{
	double length = 0;

	for (int i = 1; i < n; i++)
		length += hypotf(points[order[i] * DIMS] - points[order[i - 1] * DIMS],
						 points[order[i] * DIMS + 1] - points[order[i - 1] * DIMS + 1]);
	return length;
}

/* Two random points of the unit square are 0.52 apart, on average. */
static void
test_locality(int n)
{
	float *points = zeros(sizeof(float) * n * DIMS);
	int32 *order;

	for (int i = 0; i < n; i++)
		for (int d = 0; d < 2; d++)
			points[i * DIMS + d] = (float) uniform();
	order = order_of(points, n);
	tap_ok(order != NULL && path_length(points, order, n) < 0.05 * n,
		   "points that follow each other in the order are near");
	tap_ok(order != NULL && memcmp(order, order_of(points, n), n * sizeof(int32)) == 0,
		   "and the order is the same each time");
}

int
main(void)
{
	/* Points, parts and capacity.  The last takes several batches of products. */
	static const int shapes[][3] = {{1, 1, 1},	   {3, 10, 1},	  {100, 1, 100},
									{97, 97, 1},   {320, 20, 16}, {321, 21, 16},
									{500, 7, 500}, {1200, 300, 4}};

	begin_tests();
	for (size_t i = 0; i < lengthof(shapes); i++)
	{
		int n = shapes[i][0];

		tap_ok(divide(normals(n * DIMS, 1), n, shapes[i][1], shapes[i][2], SEED).sound,
			   "%d points go into %d parts of at most %d", n, shapes[i][1],
			   shapes[i][2]);
	}
	test_planted_clusters(20, 16);
	test_mixed_clusters(20, 16);
	test_seeds(400, 10);
	test_locality(4000);
	tap_ok(order_of(normals(DIMS, 1), 1) != NULL, "one point has an order");
	for (Degenerate kind = 0; kind < DEGENERATE_KINDS; kind++)
	{
		float *points = degenerate_points(kind, 160, DIMS);

		tap_ok(divide(points, 160, 10, 16, SEED).sound && order_of(points, 160) != NULL,
			   "divides and orders points: %s", degenerate_names[kind]);
	}
	return end_tests();
}
