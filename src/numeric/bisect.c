/*
 * Ordering points by locality.  They are cut in two, through their mean and across
 * their widest direction, and so on within each side.
 */
#include "postgres.h"

#include "common/pg_prng.h"

#include "kernel/kernel.h"
#include "numeric/blas.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

/* Rounds of power iteration.  A rough direction cuts nearly as well as the best. */
#define POWER_ROUNDS 4

typedef struct Bisector
{
	const float *points;
	int dims;
	pg_prng_state *random;
	int batch_size;
	float *batch;
	float *scores;
	float *mean;
	float *direction;
	float space[FLEXIBLE_ARRAY_MEMBER];
} Bisector;

static Bisector *
create_bisector(const float *points, int dims, pg_prng_state *random)
{
	int batch_size = ri_batch_size(dims);
	Bisector *bisector =
		palloc(offsetof(Bisector, space) +
			   sizeof(float) * ((size_t) (batch_size + 2) * dims + batch_size));

	bisector->points = points;
	bisector->dims = dims;
	bisector->random = random;
	bisector->batch_size = batch_size;
	bisector->batch = bisector->space;
	bisector->mean = RI_VECTOR_AT(bisector->space, batch_size, dims);
	bisector->direction = bisector->mean + dims;
	bisector->scores = bisector->direction + dims;
	return bisector;
}

static void
swap_ids(int32 *ids, int i, int j)
{
	int32 id = ids[i];

	ids[i] = ids[j];
	ids[j] = id;
}

/*
 * Moves a random sample of `size` to the front of `ids`, with two different
 * points first.  Returns false if all the points are equal.
 */
static bool
draw_sample(Bisector *bisector, int32 *ids, int count, int size)
{
	int dims = bisector->dims;

	for (int i = 0; i < size; i++)
		swap_ids(ids, i, (int) pg_prng_uint64_range(bisector->random, i, count - 1));

	for (int i = 1; i < count; i++)
		if (ri_kernels.exact_l2sq(RI_VECTOR_AT(bisector->points, ids[0], dims),
								  RI_VECTOR_AT(bisector->points, ids[i], dims),
								  dims) > 0)
		{
			swap_ids(ids, 1, i);
			return true;
		}
	return false;
}

static void
centre_batch(Bisector *bisector, int count)
{
	int dims = bisector->dims;
	const float *mean = bisector->mean;

	for (int i = 0; i < count; i++)
	{
		float *vector = RI_VECTOR_AT(bisector->batch, i, dims);

		for (int d = 0; d < dims; d++)
			vector[d] -= mean[d];
	}
}

/* Scales x so that its largest magnitude is 1, unless it is zero. */
static void
rescale(float *x, int n)
{
	float largest = ri_kernels.max_abs(x, n);

	if (largest > 0)
		for (int i = 0; i < n; i++)
			x[i] /= largest;
}

/* Sets the mean and the direction from the batch, and leaves the batch centred. */
static void
find_plane(Bisector *bisector, int size)
{
	const RiBlas *blas = ri_blas();
	int dims = bisector->dims;
	float *batch = bisector->batch;
	float *direction = bisector->direction;

	for (int d = 0; d < dims; d++)
		direction[d] = batch[dims + d] - batch[d];

	for (int i = 0; i < size; i++)
		bisector->scores[i] = 1 / (float) size;
	blas->gemv(true, size, dims, batch, bisector->scores, bisector->mean);
	centre_batch(bisector, size);

	for (int round = 0; round < POWER_ROUNDS; round++)
	{
		rescale(direction, dims);
		blas->gemv(false, size, dims, batch, direction, bisector->scores);
		blas->gemv(true, size, dims, batch, bisector->scores, direction);
	}
	rescale(direction, dims);
}

/*
 * Reorders `ids` so that one side comes first, and returns that side's size, which is
 * less than `count`.  Returns 0 if the points cannot be told apart.
 */
static int
bisect(Bisector *bisector, int32 *ids, int count)
{
	int dims = bisector->dims;
	int left = 0;

	if (!draw_sample(bisector, ids, count, Min(count, bisector->batch_size)))
		return 0;

	for (int first = 0; first < count; first += bisector->batch_size)
	{
		int size = Min(bisector->batch_size, count - first);

		ri_gather(bisector->points, dims, ids + first, size, bisector->batch);
		if (first == 0)
			find_plane(bisector, size);
		else
			centre_batch(bisector, size);

		for (int i = 0; i < size; i++)
			if (ri_kernels.dot(RI_VECTOR_AT(bisector->batch, i, dims),
							   bisector->direction, dims) < 0)
				swap_ids(ids, left++, first + i);
	}
	return left < count ? left : 0;
}

static void
order_points(Bisector *bisector, int32 *ids, int count)
{
	while (count > 2)
	{
		int left = bisect(bisector, ids, count);

		if (left == 0)
			return;

		/* Recursing into the smaller side alone keeps the depth logarithmic. */
		if (left < count - left)
		{
			order_points(bisector, ids, left);
			ids += left;
			count -= left;
		}
		else
		{
			order_points(bisector, ids + left, count - left);
			count = left;
		}
	}
}

void
ri_order_by_locality(const float *points, int n, int dims, uint64 seed, int32 *order)
{
	pg_prng_state random;
	Bisector *bisector = create_bisector(points, dims, &random);

	pg_prng_seed(&random, seed);
	for (int i = 0; i < n; i++)
		order[i] = i;
	order_points(bisector, order, n);
	pfree(bisector);
}
