/*
 * The kernels that hold tables of 16 values in registers, written once over the
 * primitives of simd.h.  Segment s of a register serves byte b + s of a code.
 */
#ifndef RI_KERNEL_SIMD_NIBBLE_H
#define RI_KERNEL_SIMD_NIBBLE_H

#include "kernel/simd.h"

/* The most code bytes whose table values, two of 255 each, add up within 16 bits. */
#define NIBBLE_RUN 128

/*
 * Adds a block's sums over `bytes` code bytes, at most NIBBLE_RUN, to totals, and
 * prefetches as much of `upcoming`.
 *
 * Table values are never widened.  A 16-bit lane holds an even vector's value and,
 * above it, an odd vector's.  `both` adds up the lanes as they are, modulo 2^16, and
 * `odd` their upper bytes; the difference leaves the even vectors.
 */
INLINE void
add_nibble_run(Floats *totals, const uint8_t *tables, const uint8_t *codes, int bytes,
			   const uint8_t *upcoming)
{
	Words both = {0};
	Words odd = {0};

	for (ptrdiff_t b = 0; b < bytes; b += 4, tables += ri_table_offset(8))
	{
		__builtin_prefetch(upcoming + b * RI_BLOCK);

		UNROLL
		for (int s = 0; s < 4; s += SEGMENTS)
		{
			Bytes code = load_bytes(codes + (b + s) * RI_BLOCK);
			Bytes low_table = load_bytes(tables + ri_table_offset(2 * s));
			Bytes high_table = load_bytes(tables + ri_table_offset(2 * s + 1));
			Words low = (Words) lookup(low_table, low_nibbles(code));
			Words high = (Words) lookup(high_table, high_nibbles(code));

			both += low + high;
			odd += (low >> 8) + (high >> 8);
		}
	}
	add_block_sums(totals, both - (odd << 8), odd);
}

KERNEL void
nibble_blocks(const uint8_t *tables, const uint8_t *codes, int bytes, int blocks,
			  size_t stride, ptrdiff_t ahead, float *out)
{
	for (int block = 0; block < blocks; block++)
	{
		const uint8_t *current = codes + block * stride;

		/* The sums stay below 2^24, so floats hold them exactly. */
		Floats totals[RI_BLOCK / FLOATS] = {0};

		for (int b = 0; b < bytes; b += NIBBLE_RUN)
		{
			ptrdiff_t at = (ptrdiff_t) b * RI_BLOCK;

			add_nibble_run(
				totals, tables + (ptrdiff_t) b / 4 * ri_table_offset(8), current + at,
				bytes - b < NIBBLE_RUN ? bytes - b : NIBBLE_RUN, current + ahead + at);
		}
		UNROLL
		for (int i = 0; i < RI_BLOCK / FLOATS; i++, out += FLOATS)
			store(out, totals[i], FLOATS);
	}
}

/* A lookup index that gives zero, and still does with up to 7 added. */
#define NIL 128

KERNEL void
sign_tables(const int8_t *q, int bits, uint8_t *tables)
{
	/* picks[d][e] selects dimension d of a code if bit d of e is set. */
	static const uint8_t picks[4][16] = {
		{NIL, 0, NIL, 0, NIL, 0, NIL, 0, NIL, 0, NIL, 0, NIL, 0, NIL, 0},
		{NIL, NIL, 1, 1, NIL, NIL, 1, 1, NIL, NIL, 1, 1, NIL, NIL, 1, 1},
		{NIL, NIL, NIL, NIL, 2, 2, 2, 2, NIL, NIL, NIL, NIL, 2, 2, 2, 2},
		{NIL, NIL, NIL, NIL, NIL, NIL, NIL, NIL, 3, 3, 3, 3, 3, 3, 3, 3}};

	for (int i = 0; i < bits; i += 8 * SEGMENTS)
	{
		Bytes values = load_spread(q + i);
		Bytes low = {0};
		Bytes high = {0};

		UNROLL
		for (int d = 0; d < 4; d++)
		{
			low += lookup(values, load_repeated(picks[d]));
			high += lookup(values, load_repeated(picks[d]) + 4);
		}
		low += 128;
		high += 128;
		memcpy(tables + ri_table_offset(i / 4), &low, sizeof(low));
		memcpy(tables + ri_table_offset(i / 4) + ri_table_offset(1), &high,
			   sizeof(high));
	}
}

#endif
