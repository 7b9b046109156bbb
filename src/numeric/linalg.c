/*
 * Linear algebra on top of the BLAS module: workspace from palloc, and long
 * products cut into pieces between which a query can be cancelled.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "kernel/kernel.h"
#include "numeric/blas.h"
#include "numeric/linalg.h"
#include "numeric/numeric.h"

/* The longest side of one BLAS product: 2 GFLOP, some tens of milliseconds. */
#define TILE 1024

/* Larger batches make faster products, until they fall out of the cache. */
#define BATCH_VECTORS 256
#define BATCH_FLOATS (512 * 1024)

int
ri_batch_size(int dims)
{
	return Max(2, Min(BATCH_VECTORS, BATCH_FLOATS / dims));
}

void
ri_clamp_all(float *values, int count)
{
	if (ri_kernels.max_abs(values, count) > RI_VALUE_LIMIT)
		for (int i = 0; i < count; i++)
			values[i] = ri_clamp(values[i]);
}

void
ri_gather(const float *points, int dims, const int32 *ids, int count, float *out)
{
	CHECK_FOR_INTERRUPTS();

	/* A bare copy first, so that the cache misses of many points overlap. */
	for (int i = 0; i < count; i++)
		memcpy(RI_VECTOR_AT(out, i, dims), RI_VECTOR_AT(points, ids[i], dims),
			   sizeof(float) * dims);
	ri_clamp_all(out, count * dims);
}

void
ri_square_norms(const float *vectors, int count, int dims, float *out)
{
	for (int i = 0; i < count; i++)
		out[i] = ri_kernels.dot(RI_VECTOR_AT(vectors, i, dims),
								RI_VECTOR_AT(vectors, i, dims), dims);
}

void
ri_gemm(bool transpose_a, bool transpose_b, int m, int n, int k, float alpha,
		const float *a, const float *b, float beta, float *c)
{
	const RiBlas *blas = ri_blas();
	int lda = transpose_a ? m : k;
	int ldb = transpose_b ? k : n;

	for (int i = 0; i < m; i += TILE)
		for (int j = 0; j < n; j += TILE)
			for (int l = 0; l < k; l += TILE)
			{
				CHECK_FOR_INTERRUPTS();
				blas->gemm(transpose_a, transpose_b, Min(TILE, m - i), Min(TILE, n - j),
						   Min(TILE, k - l), alpha,
						   transpose_a ? RI_VECTOR_AT(a, l, lda) + i
									   : RI_VECTOR_AT(a, i, lda) + l,
						   lda,
						   transpose_b ? RI_VECTOR_AT(b, j, ldb) + l
									   : RI_VECTOR_AT(b, l, ldb) + j,
						   ldb, l == 0 ? beta : 1, RI_VECTOR_AT(c, i, n) + j, n);
			}
}

void
ri_matmul_transposed(const float *a, int m, const float *b, int n, int k, float *out)
{
	if (k == 0)
		memset(out, 0, sizeof(float) * m * n);
	else
		ri_gemm(false, true, m, n, k, 1, a, b, 0, out);
}

/* For calls that fail on a wrong argument only, whatever the matrix holds. */
static void
check_info(const char *routine, int info)
{
	if (info != 0)
		elog(ERROR, "LAPACK routine %s failed with code %d", routine, info);
	CHECK_FOR_INTERRUPTS();
}

/* LAPACK reports a size as a float, which may have been rounded down. */
static int
work_size_from(float wanted)
{
	return (int) nextafterf(wanted, INFINITY) + 1;
}

static bool
all_finite(const float *values, int count)
{
	for (int i = 0; i < count; i++)
		if (!isfinite(values[i]))
			return false;
	return true;
}

/* The `count` axes with the greatest elements of `diagonal`, which is destroyed. */
static void
leading_axes(float *diagonal, int n, int count, float *values, float *vectors)
{
	memset(vectors, 0, sizeof(float) * count * n);
	for (int i = 0; i < count; i++)
	{
		int best = 0;

		for (int j = 1; j < n; j++)
			if (diagonal[j] > diagonal[best])
				best = j;
		values[i] = diagonal[best];
		RI_VECTOR_AT(vectors, i, n)[best] = 1;
		diagonal[best] = -INFINITY;
	}
}

void
ri_leading_eigen(float *matrix, int n, int count, float *values, float *vectors)
{
	const RiBlas *blas = ri_blas();
	int *ints = ri_alloc(sizeof(int) * n * RI_BLAS_INTS_PER_ROW);
	float *ascending = ri_alloc(sizeof(float) * n);
	float *diagonal = ri_alloc(sizeof(float) * n);
	float *work;
	float wanted;
	int size;

	for (int i = 0; i < n; i++)
		diagonal[i] = RI_VECTOR_AT(matrix, i, n)[i];
	check_info("ssyevd", blas->eigen(n, matrix, ascending, &wanted, -1, ints));
	size = work_size_from(wanted);
	work = ri_alloc(sizeof(float) * size);

	if (blas->eigen(n, matrix, ascending, work, size, ints) == 0 &&
		all_finite(ascending, n) && all_finite(matrix, n * n))
		for (int i = 0; i < count; i++)
		{
			values[i] = ascending[n - 1 - i];
			memcpy(RI_VECTOR_AT(vectors, i, n), RI_VECTOR_AT(matrix, n - 1 - i, n),
				   sizeof(float) * n);
		}
	else
		leading_axes(diagonal, n, count, values, vectors);

	pfree(work);
	pfree(diagonal);
	pfree(ascending);
	pfree(ints);
	CHECK_FOR_INTERRUPTS();
}

void
ri_orthonormalize(float *vectors, int count, int dims)
{
	const RiBlas *blas = ri_blas();
	float *tau = ri_alloc(sizeof(float) * count);
	float *work;
	float wanted;
	int size;

	check_info("sgeqrf", blas->factor(count, dims, vectors, tau, &wanted, -1));
	size = work_size_from(wanted);
	work = ri_alloc(sizeof(float) * size);
	check_info("sgeqrf", blas->factor(count, dims, vectors, tau, work, size));
	check_info("sorgqr", blas->expand(count, dims, vectors, tau, work, size));

	pfree(work);
	pfree(tau);
}

void
ri_nearest_orthonormal(float *matrix, int m, int n, float *out)
{
	const RiBlas *blas = ri_blas();
	int *ints = ri_alloc(sizeof(int) * n * RI_BLAS_INTS_PER_ROW);
	float *values = ri_alloc(sizeof(float) * n);
	float *left = ri_alloc(sizeof(float) * m * n);
	float *right = ri_alloc(sizeof(float) * n * n);
	float *work;
	float wanted;
	int size;

	check_info("sgesdd",
			   blas->svd(m, n, matrix, values, left, right, &wanted, -1, ints));
	size = work_size_from(wanted);
	work = ri_alloc(sizeof(float) * size);
	if (blas->svd(m, n, matrix, values, left, right, work, size, ints) == 0 &&
		all_finite(left, m * n) && all_finite(right, n * n))
		ri_gemm(false, false, m, n, n, 1, left, right, 0, out);

	pfree(work);
	pfree(right);
	pfree(left);
	pfree(values);
	pfree(ints);
}
