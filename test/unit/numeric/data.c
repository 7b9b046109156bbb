/*
 * Seeded inputs and shared checks; see data.h.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"

#include "backend.h"
#include "data.h"
#include "kernel/kernel.h"
#include "../tap.h"

const char *const degenerate_names[DEGENERATE_KINDS] = {
	"zero points", "equal points", "constant columns", "one huge point", "tiny values"};

static pg_prng_state generator;
static void *blocks[1024];
static size_t block_count;

void
begin_tests(void)
{
	ri_kernels_init();
	pg_prng_seed(&generator, 1);
}

int
end_tests(void)
{
	while (block_count > 0)
		free(blocks[--block_count]);
	tap_ok(backend_bytes == 0, "all that was allocated is freed");
	return tap_done();
}

double
uniform(void)
{
	return pg_prng_double(&generator);
}

double
normal(void)
{
	double radius = sqrt(-2 * log(1 - uniform()));

	return radius * cos(2 * M_PI * uniform());
}

void *
zeros(size_t bytes)
{
	void *block = calloc(1, bytes);

	if (block == NULL || block_count == lengthof(blocks))
		abort();
	blocks[block_count++] = block;
	return block;
}

float *
floats(int count)
{
	return memset(zeros(sizeof(float) * count), 0xff, sizeof(float) * count);
}

float *
normals(int count, double deviation)
{
	float *values = floats(count);

	for (int i = 0; i < count; i++)
		values[i] = (float) (deviation * normal());
	return values;
}

float *
degenerate_points(Degenerate kind, int n, int dims)
{
	float *points = normals(n * dims, kind == ALL_TINY ? 1e-25 : 1 / sqrt(dims));

	for (int i = 0; i < n * dims; i++)
	{
		if (kind == ALL_ZERO || (kind == CONSTANT_COLUMNS && i % dims >= 2))
			points[i] = 0;
		else if (kind == ALL_EQUAL)
			points[i] = points[i % dims];
		else if (kind == ONE_HUGE_POINT && i / dims == n / 2)
			points[i] = 1e30f;
	}
	return points;
}

static void
read_point(const RiPoints *points, int number, float *out)
{
	const float *values = points->arg;

	memcpy(out, values + (size_t) number * points->dims, points->dims * sizeof(float));
}

const RiPoints *
points_in(float *values, int count, int dims)
{
	RiPoints *points = zeros(sizeof(RiPoints));

	*points = (RiPoints){count, dims, read_point, NULL};
	points->arg = values;
	return points;
}

bool
all_finite(const float *values, int count)
{
	for (int i = 0; i < count; i++)
		if (!isfinite(values[i]))
			return false;
	return true;
}

bool
vectors_are_orthonormal(const float *vectors, int count, int dims)
{
	for (size_t i = 0; i < (size_t) count; i++)
		for (size_t j = 0; j <= i; j++)
			if (!(fabs(ri_kernels.exact_dot(vectors + i * dims, vectors + j * dims,
											dims) -
					   (i == j)) < 2e-5))
				return false;
	return true;
}
