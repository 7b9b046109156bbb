/*
 * What the module resinfer_blas offers: the few BLAS and LAPACK routines that
 * fitting needs.  Matrices are row-major.  None of these can be cancelled, so
 * fitting goes through linalg.h, which keeps each call short.
 *
 * A routine that takes `work` and is given a work_size of -1 only stores the
 * size that it wants in work[0].  Those that return int return LAPACK's info.
 */
#ifndef RI_BLAS_H
#define RI_BLAS_H

/* Raised whenever RiBlas changes, since the two libraries are loaded apart. */
#define RI_BLAS_VERSION 2

/* Integers of workspace for each matrix row, in eigen and svd. */
#define RI_BLAS_INTS_PER_ROW 8

typedef struct RiBlas
{
	int version;

	/* The name of the kernels that OpenBLAS chose as it was loaded. */
	const char *(*core)(void);

	/* Confines OpenBLAS to the calling thread, and has it map its buffer. */
	void (*start)(void);

	/* c (m x n) = alpha * op(a) op(b) + beta * c */
	void (*gemm)(bool transpose_a, bool transpose_b, int m, int n, int k, float alpha,
				 const float *a, int lda, const float *b, int ldb, float beta, float *c,
				 int ldc);

	/* y = op(a) x, where a is m x n */
	void (*gemv)(bool transpose, int m, int n, const float *a, const float *x,
				 float *y);

	/* The upper triangle of c (n x n) += alpha * a' a, where a is m x n. */
	void (*syrk)(int m, int n, float alpha, const float *a, float *c);

	/* From a's upper triangle, all eigenvalues, ascending; their vectors replace a. */
	int (*eigen)(int n, float *a, float *values, float *work, int work_size, int *ints);

	/* Householder factors of a (m x n, m <= n), then orthonormal matrix rows. */
	int (*factor)(int m, int n, float *a, float *tau, float *work, int work_size);
	int (*expand)(int m, int n, float *a, const float *tau, float *work, int work_size);

	/* a (m x n, m >= n) = left (m x n) diag(values) right (n x n) */
	int (*svd)(int m, int n, float *a, float *values, float *left, float *right,
			   float *work, int work_size, int *ints);

	/* Replaces b by the solution of a x = b, from the upper triangle of a > 0. */
	int (*solve)(int n, double *a, double *b);
} RiBlas;

/* The one function that the module exports. */
extern PGDLLEXPORT const RiBlas *resinfer_blas_table(void);

/* blas.c: the table, loading the module on first use. */
extern const RiBlas *ri_blas(void);

#endif
