/*
 * Fitting: PCA, k-means, OPQ and logistic regression, on OpenBLAS and LAPACKE.
 * This folder knows nothing of pages.
 *
 * Matrices are row-major floats, a point to a matrix row.  Inputs are finite, and
 * scaled by the caller so that a typical norm is near 1.  Degenerate input (equal
 * points, fewer points than dimensions, constant columns) gives finite results, as does
 * a LAPACK routine that fails to converge.
 *
 * Every function is deterministic for a given seed, checks for interrupts
 * several times a second, and frees what it pallocs, which is at most
 * RI_TRAIN_SCRATCH beyond what its comment states.
 *
 * The first call loads OpenBLAS, single-threaded, so a backend that only
 * searches or inserts must call nothing here.
 */
#ifndef RI_NUMERIC_H
#define RI_NUMERIC_H

#define RI_TRAIN_SCRATCH (16 * 1024 * 1024)

/*
 * The most components that PCA finds, and dimensions that OPQ rotates.  This bounds the
 * memory of a decomposition, and the time for which it cannot be cancelled.
 */
#define RI_FIT_MAX_COMPONENTS 256

/* linalg.c: out (m x n) = a (m x k) times the transpose of b (n x k). */
extern void ri_matmul_transposed(const float *a, int m, const float *b, int n, int k,
								 float *out);

/* Points that are read one at a time, and may be read again, so that none is kept. */
typedef struct RiPoints
{
	int count;
	int dims;
	void (*read)(const struct RiPoints *points, int number, float *out);
	void *arg;
} RiPoints;

/*
 * pca.c: the leading principal components of centred points, as the orthonormal
 * vectors of `basis` (components x dims, components <= dims), and the variance along
 * each, descending.  Uses up to twice the size of `basis` more.
 */
extern void ri_pca_fit(const RiPoints *points, int components, uint64 seed,
					   float *basis, float *variances);

/*
 * partition.c: divides n > 0 points into k parts of near points, of at most `capacity`
 * each, and gives each point's part and each part's mean.  A part may be empty.  Uses
 * three words a point more.
 */
extern void ri_partition(const float *points, int n, int dims, int k, int capacity,
						 uint64 seed, int32 *labels, float *centroids);

/* bisect.c: an order of n points in which near ones tend to be near. */
extern void ri_order_by_locality(const float *points, int n, int dims, uint64 seed,
								 int32 *order);

/*
 * opq.c: optimised product quantization with 16 codewords in each of
 * `subspaces` runs of `width` dimensions, where subspaces * width >= dims.
 * The points are in PCA coordinates.  `rotation` is (subspaces * width) x dims
 * with orthonormal columns, so rotation . point is the vector that is
 * quantized.  `codebooks` is [subspaces][width][16], as the kernels read it.
 * Uses twice the size of the rotated points more.
 */
extern void ri_opq_fit(const float *points, int n, int dims, int subspaces, int width,
					   uint64 seed, float *rotation, float *codebooks);

/*
 * logistic.c: fits P(label) = sigmoid(weights . features + intercept) to n vectors of
 * at most 8 features, of any scale, giving both classes equal weight.  The intercept is
 * weights[nfeatures].  Separable classes give finite weights.  Returns false if a class
 * is empty.
 */
extern bool ri_logistic_fit(const float *features, const bool *labels, int n,
							int nfeatures, double *weights);

/* The same with a share in place of each label, and all vectors of equal weight. */
extern bool ri_logistic_fit_shares(const float *features, const float *shares, int n,
								   int nfeatures, double *weights);

#endif
