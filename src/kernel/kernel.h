/*
 * SIMD arithmetic.  Each instruction set fills one RiKernels table, and the
 * best one that the CPU runs is chosen at run time.  This folder knows nothing
 * of PostgreSQL.
 *
 * No pointer needs more than its element's alignment, and no kernel reads or
 * writes past the lengths that it is given.  Any length from 0 up is allowed
 * unless a multiple is stated.  Integer results are the same in every table;
 * float results differ only by the order and fusing of their operations.
 */
#ifndef RI_KERNEL_H
#define RI_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * Codes are scored a block at a time.  A block interleaves RI_BLOCK vectors:
 *
 *	dense	 [dims / 4][RI_BLOCK][4]  int8, four dimensions of a vector together
 *	nibbles	 [bytes][RI_BLOCK]		  uint8, two 4-bit codes in each
 *
 * Byte b of a vector holds code 2b in its low half and code 2b + 1 in its high
 * half.  Each code indexes 16 one-byte values at ri_table_offset().
 *
 * Part of the format: IVF lists and centroids are stored in such blocks.
 */
#define RI_BLOCK 16

/* Tables are ordered so that one load serves four bytes' low or high halves. */
static inline int
ri_table_offset(int code)
{
	return (code / 8) * 128 + (code % 2) * 64 + (code % 8 / 2) * 16;
}

/* Bounds on the integer operands that keep every sum within 32 bits. */
#define RI_DENSE_QUERY_MAX 8191
#define RI_DENSE_DIMS_MAX 2048

/*
 * A panel holds int16 vectors in strips: [columns / RI_STRIP][dims / 2][RI_STRIP][2].
 * Vectors are scaled to RI_PANEL_NORM before they are rounded.
 */
#define RI_STRIP 32
#define RI_PANEL_NORM 32000

static inline ptrdiff_t
ri_panel_offset(int column, int dim, int dims)
{
	ptrdiff_t pair = ((ptrdiff_t) (column / RI_STRIP) * dims + dim) / 2;

	return (pair * RI_STRIP + column % RI_STRIP) * 2 + dim % 2;
}

typedef struct RiKernels
{
	const char *name;

	/*
	 * The SQL operators.  They subtract, multiply and add in double, so no
	 * finite input overflows or underflows.  cosine_terms gives a.b, a.a, b.b.
	 */
	double (*exact_l2sq)(const float *a, const float *b, int n);
	double (*exact_dot)(const float *a, const float *b, int n);
	double (*exact_l1)(const float *a, const float *b, int n);
	void (*exact_cosine_terms)(const float *a, const float *b, int n, double *terms);

	float (*dot)(const float *a, const float *b, int n);

	/*
	 * A query against a compact copy, whose value i is offset + step * x[i]:
	 * the sum of (q[i] - step * x[i] - offset)^2, and of q[i] * x[i].  In
	 * float, with at least 16 separate partial sums.
	 */
	float (*copy_l2sq)(const float *q, const int16_t *x, int n, float step,
					   float offset);
	float (*copy_dot)(const float *q, const int16_t *x, int n);

	/* out[i] = offset + step * x[i] */
	void (*copy_decode)(const int16_t *x, int n, float step, float offset, float *out);

	/* The same three, for a copy of 8 bits a value. */
	float (*copy8_l2sq)(const float *q, const int8_t *x, int n, float step,
						float offset);
	float (*copy8_dot)(const float *q, const int8_t *x, int n);
	void (*copy8_decode)(const int8_t *x, int n, float step, float offset, float *out);

	/*
	 * For `rows` matrix rows of n values: out[r] = matrix row r . x; and x -= the sum
	 * of weights[r] * matrix row r.
	 */
	void (*project)(const int16_t *matrix, int rows, int n, const float *x, float *out);
	void (*subtract_rows)(const int16_t *matrix, int rows, int n, const float *weights,
						  float *x);

	/* The first of those in integers.  No row's norm, nor x's, is over INT16_MAX. */
	void (*project_rounded)(const int16_t *matrix, int rows, int n, const int16_t *x,
							float *out);

	/*
	 * out[v][c] = vector v of x . column c of the panel.  `columns` is a multiple of
	 * RI_STRIP, dims is even, and no vector's norm is over INT16_MAX.
	 */
	void (*panel_products)(const int16_t *panel, int columns, int dims,
						   const int16_t *x, int count, float *out);

	/*
	 * Multiplies x[i] by signs[i], then applies the orthonormal Walsh-Hadamard
	 * transform in place.  n is a power of two.
	 */
	void (*hadamard)(float *x, const float *signs, int n);

	/* The largest |x[i]|, or 0; the least x[i], or infinity.  No NaNs. */
	float (*max_abs)(const float *x, int n);
	float (*min)(const float *x, int n);

	/* out[i] = x[i] * scale to the nearest integer, ties to even; it must fit. */
	void (*round_int16)(const float *x, int n, float scale, int16_t *out);

	/*
	 * To and from the bits of IEEE 754 half-precision numbers.  Narrowing rounds to the
	 * nearest, ties to even, and overflows to infinity.  A NaN stays some NaN.
	 */
	void (*widen_halves)(const uint16_t *x, int n, float *out);
	void (*narrow_to_halves)(const float *x, int n, uint16_t *out);

	/*
	 * Inner products with dense codes.  |q[i]| <= RI_DENSE_QUERY_MAX, and
	 * dims is a multiple of 4 up to RI_DENSE_DIMS_MAX.
	 * dense_blocks scores `blocks` blocks that start `stride` bytes apart, and
	 * writes RI_BLOCK sums for each.  For each cache line that it reads, it prefetches
	 * the one `ahead` bytes away, which may be anywhere.
	 */
	int32_t (*dense_dot)(const int16_t *q, const int8_t *code, int dims);
	void (*dense_blocks)(const int16_t *q, const int8_t *codes, int dims, int blocks,
						 size_t stride, ptrdiff_t ahead, float *out);

	/*
	 * Sums of table values, for one vector and for blocks.  `bytes` is a multiple of 4,
	 * up to 1024; the values may be anything up to 255.
	 */
	int32_t (*nibble_sum)(const uint8_t *tables, const uint8_t *code, int bytes);
	void (*nibble_blocks)(const uint8_t *tables, const uint8_t *codes, int bytes,
						  int blocks, size_t stride, ptrdiff_t ahead, float *out);

	/*
	 * Sign codes: bit i % 8 of byte i / 8 belongs to dimension i, so each nibble covers
	 * four dimensions.  `bits` is a multiple of 32 up to 8192, and |q[i]| <= 31.
	 * sign_tables fills bits * 4 bytes so that value e of a code is 128 + the sum of
	 * q[i] over the dimensions whose bit is set in e.  sign_sum is the sum of q[i] over
	 * one vector's set bits, without tables.  sign_pack sets the bits of the positive
	 * x[i] and returns the sum of |x[i]|.
	 */
	void (*sign_tables)(const int8_t *q, int bits, uint8_t *tables);
	int32_t (*sign_sum)(const int8_t *q, const uint8_t *code, int bits);
	float (*sign_pack)(const float *x, int bits, uint8_t *code);

	/*
	 * Inner products of x with 16 codewords in each of `subspaces` runs of
	 * `width` dimensions.  codebooks is [subspaces][width][16], and out is
	 * [subspaces][16].
	 */
	void (*codeword_dots)(const float *x, const float *codebooks, int subspaces,
						  int width, float *out);
} RiKernels;

/* The table in use.  It is the scalar one until ri_kernels_init() has run. */
extern RiKernels ri_kernels;

/*
 * Chooses the best table for this CPU.  The environment variable
 * RESINFER_KERNELS may name a lesser one, to test it.
 */
extern void ri_kernels_init(void);

/* The tables that this CPU can run, best first and scalar last, then NULL. */
extern const RiKernels *const *ri_kernels_supported(void);

#endif
