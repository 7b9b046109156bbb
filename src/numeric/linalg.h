/*
 * Linear algebra for this folder's own use.  Matrices are row-major.
 */
#ifndef RI_LINALG_H
#define RI_LINALG_H

/*
 * Fitting reads points through ri_clamp(), so that one extreme point cannot make a sum
 * of squares overflow a float.
 */
#define RI_VALUE_LIMIT 1e9f

static inline float
ri_clamp(float value)
{
	value = value < RI_VALUE_LIMIT ? value : RI_VALUE_LIMIT;
	return value > -RI_VALUE_LIMIT ? value : -RI_VALUE_LIMIT;
}

/* Uninitialised memory, which may be larger than palloc allows. */
static inline void *
ri_alloc(size_t size)
{
	return palloc_extended(size, MCXT_ALLOC_HUGE);
}

/* Vector i of a matrix whose vectors start `width` apart. */
#define RI_VECTOR_AT(matrix, i, width) ((matrix) + (size_t) (i) * (size_t) (width))

/* How many vectors to work on at once: at most 256, and at most 2 MB of them. */
extern int ri_batch_size(int dims);

extern void ri_clamp_all(float *values, int count);

/* Copies the points named in `ids`, clamped. */
extern void ri_gather(const float *points, int dims, const int32 *ids, int count,
					  float *out);

/* The squared norm of each vector. */
extern void ri_square_norms(const float *vectors, int count, int dims, float *out);

/*
 * c (m x n) = alpha * op(a) op(b) + beta * c, for dense operands of any size.
 * Checks for interrupts.
 */
extern void ri_gemm(bool transpose_a, bool transpose_b, int m, int n, int k,
					float alpha, const float *a, const float *b, float beta, float *c);

/*
 * The rest are one or two LAPACK calls each, which cannot be cancelled: keep the
 * lesser side of the matrix to about a thousand.
 */

/*
 * The `count` greatest eigenvalues of a symmetric matrix, descending, and their vectors
 * as matrix rows.  Reads the upper triangle, and destroys the matrix.
 *
 * If the decomposition does not converge, gives the axes with the greatest diagonal
 * elements instead.  Any orthonormal basis makes a correct model, if a slower one.
 */
extern void ri_leading_eigen(float *matrix, int n, int count, float *values,
							 float *vectors);

/* Makes count <= dims vectors orthonormal, in order; dependent ones are replaced. */
extern void ri_orthonormalize(float *vectors, int count, int dims);

/*
 * The nearest matrix with orthonormal columns to `matrix` (m x n, m >= n), which
 * is destroyed.  Leaves `out` alone if the decomposition does not converge.
 */
extern void ri_nearest_orthonormal(float *matrix, int m, int n, float *out);

#endif
