/*
 * Products of 16-bit vectors with a matrix, written once over the primitives of simd.h.
 */
#ifndef RI_KERNEL_SIMD_PANEL_H
#define RI_KERNEL_SIMD_PANEL_H

#include "kernel/simd.h"

/* A tile's sums fill 12 registers, which leaves AVX2 four for the operands. */
#define TILE_VECTORS 6
#define TILE_REGISTERS 2

#define WORDS (VECTOR_BYTES / 2)

/* Matrix rows that share one pass over a vector. */
#define GROUP_ROWS 4

INLINE Words
load_words(const int16_t *x)
{
	return (Words) load_bytes((const uint8_t *) x);
}

INLINE int32_t
sum_integers(Integers v)
{
	int32_t sum = 0;

	for (int lane = 0; lane < FLOATS; lane++)
		sum += v[lane];
	return sum;
}

/* project_rounded() for a constant number of rows.  It prefetches `ahead` values on. */
INLINE void
project_rounded_group(const int16_t *matrix, int rows, int n, ptrdiff_t ahead,
					  const int16_t *x, float *out)
{
	Integers sums[GROUP_ROWS] = {0};
	ptrdiff_t whole = n - n % WORDS;

	for (ptrdiff_t i = 0; i < whole; i += WORDS)
	{
		Words v = load_words(x + i);

		/* The next group is read in order, which the CPU's own prefetcher follows. */
		prefetch_range(matrix + ahead + i * rows, (ptrdiff_t) rows * VECTOR_BYTES,
					   PTRDIFF_MAX);
		UNROLL
		for (ptrdiff_t r = 0; r < rows; r++)
			sums[r] += multiply_pairs(v, load_words(matrix + r * n + i));
	}
	UNROLL
	for (ptrdiff_t r = 0; r < rows; r++)
	{
		int32_t sum = sum_integers(sums[r]);

		for (ptrdiff_t i = whole; i < n; i++)
			sum += matrix[r * n + i] * x[i];
		out[r] = (float) sum;
	}
}

KERNEL void
project_rounded(const int16_t *matrix, int rows, int n, const int16_t *x, float *out)
{
	ptrdiff_t r = 0;

	for (; r + GROUP_ROWS <= rows; r += GROUP_ROWS)
		project_rounded_group(
			matrix + r * n, GROUP_ROWS, n,
			rows - r >= 2L * GROUP_ROWS ? (ptrdiff_t) GROUP_ROWS * n : 0, x, out + r);
	for (; r < rows; r++)
		project_rounded_group(matrix + r * n, 1, n, 0, x, out + r);
}

/* A short tile repeats its last vector. */
INLINE void
multiply_tile(const int16_t *strip, int columns, int dims, const int16_t *x, int count,
			  float *out)
{
	Integers sums[TILE_VECTORS][TILE_REGISTERS] = {0};
	const int16_t *vectors[TILE_VECTORS];

	UNROLL
	for (int v = 0; v < TILE_VECTORS; v++)
		vectors[v] = x + (ptrdiff_t) (v < count ? v : count - 1) * dims;
	for (ptrdiff_t i = 0; i < dims; i += 2)
	{
		const int16_t *pairs = strip + i * RI_STRIP;

		UNROLL
		for (int v = 0; v < TILE_VECTORS; v++)
		{
			Integers pair = (Integers){0} +
							(int32_t) load_uint32((const uint8_t *) (vectors[v] + i));

			UNROLL
			for (ptrdiff_t r = 0; r < TILE_REGISTERS; r++)
				sums[v][r] +=
					multiply_pairs((Words) pair, load_words(pairs + r * WORDS));
		}
	}
	UNROLL
	for (ptrdiff_t v = 0; v < TILE_VECTORS; v++)
	{
		UNROLL
		for (ptrdiff_t r = 0; r < TILE_REGISTERS; r++)
			store(out + (v < count ? v : count - 1) * columns + r * FLOATS,
				  __builtin_convertvector(sums[v][r], Floats), FLOATS);
	}
}

KERNEL void
panel_products(const int16_t *panel, int columns, int dims, const int16_t *x, int count,
			   float *out)
{
	for (int column = 0; column < columns; column += TILE_REGISTERS * FLOATS)
		for (ptrdiff_t v = 0; v < count; v += TILE_VECTORS)
			multiply_tile(panel + ri_panel_offset(column, 0, dims), columns, dims,
						  x + v * dims, count - (int) v, out + v * columns + column);
}

#endif
