/*
 * Products of many vectors with many, written once over the primitives of simd.h.
 */
#ifndef RI_KERNEL_SIMD_PANEL_H
#define RI_KERNEL_SIMD_PANEL_H

#include "kernel/simd.h"

/* A tile's sums fill 12 registers, which leaves AVX2 four for the operands. */
#define TILE_VECTORS 6
#define TILE_REGISTERS 2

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
		const uint8_t *pairs = (const uint8_t *) (strip + i * RI_STRIP);

		UNROLL
		for (int v = 0; v < TILE_VECTORS; v++)
		{
			Integers pair = (Integers){0} +
							(int32_t) load_uint32((const uint8_t *) (vectors[v] + i));

			UNROLL
			for (ptrdiff_t r = 0; r < TILE_REGISTERS; r++)
				sums[v][r] += multiply_pairs(
					(Words) pair, (Words) load_bytes(pairs + r * VECTOR_BYTES));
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
