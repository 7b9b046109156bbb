/*
 * The module resinfer_blas, the only code that is linked with OpenBLAS.  LAPACK
 * is called column-major, on the transposes, so that LAPACKE allocates nothing.
 */
#include "postgres.h"

#include <cblas.h>
#include <lapacke.h>

#include "fmgr.h"

#include "numeric/blas.h"

PG_MODULE_MAGIC;

static void
gemm(bool transpose_a, bool transpose_b, int m, int n, int k, float alpha,
	 const float *a, int lda, const float *b, int ldb, float beta, float *c, int ldc)
{
	cblas_sgemm(CblasRowMajor, transpose_a ? CblasTrans : CblasNoTrans,
				transpose_b ? CblasTrans : CblasNoTrans, m, n, k, alpha, a, lda, b, ldb,
				beta, c, ldc);
}

static void
gemv(bool transpose, int m, int n, const float *a, const float *x, float *y)
{
	/* Some kernels multiply y by a zero beta, which would keep a stray NaN. */
	memset(y, 0, sizeof(float) * (transpose ? n : m));
	cblas_sgemv(CblasRowMajor, transpose ? CblasTrans : CblasNoTrans, m, n, 1, a, n, x,
				1, 1, y, 1);
}

static void
syrk(int m, int n, float alpha, const float *a, float *c)
{
	cblas_ssyrk(CblasRowMajor, CblasUpper, CblasTrans, n, m, alpha, a, n, 1, c, n);
}

/* Asking for fewer pairs would use inverse iteration, which fails on equal values. */
static int
eigen(int n, float *a, float *values, float *work, int work_size, int *ints)
{
	return LAPACKE_ssyevd_work(LAPACK_COL_MAJOR, 'V', 'L', n, a, n, values, work,
							   work_size, ints, RI_BLAS_INTS_PER_ROW * n);
}

static int
factor(int m, int n, float *a, float *tau, float *work, int work_size)
{
	return LAPACKE_sgeqrf_work(LAPACK_COL_MAJOR, n, m, a, n, tau, work, work_size);
}

static int
expand(int m, int n, float *a, const float *tau, float *work, int work_size)
{
	return LAPACKE_sorgqr_work(LAPACK_COL_MAJOR, n, m, m, a, n, tau, work, work_size);
}

static int
svd(int m, int n, float *a, float *values, float *left, float *right, float *work,
	int work_size, int *ints)
{
	return LAPACKE_sgesdd_work(LAPACK_COL_MAJOR, 'S', n, m, a, n, values, right, n,
							   left, n, work, work_size, ints);
}

static int
solve(int n, double *a, double *b)
{
	return LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', n, 1, a, n, b, n);
}

static const char *
core(void)
{
	return openblas_get_corename();
}

static void
start(void)
{
	float a = 1;
	float c = 0;

	/* Another extension may have loaded OpenBLAS first, with threads. */
	openblas_set_num_threads(1);

	/* syrk takes the buffer however small its operands; gemm does not. */
	syrk(1, 1, 1, &a, &c);
}

const RiBlas *
resinfer_blas_table(void)
{
	static const RiBlas table = {
		.version = RI_BLAS_VERSION,
		.core = core,
		.start = start,
		.gemm = gemm,
		.gemv = gemv,
		.syrk = syrk,
		.eigen = eigen,
		.factor = factor,
		.expand = expand,
		.svd = svd,
		.solve = solve,
	};

	return &table;
}
