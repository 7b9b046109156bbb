/*
 * What the SIMD tables share.  An instruction set's file defines VECTOR_BYTES
 * and TARGET, includes this header, and defines the primitives declared here.
 * The other simd_*.h files then build most kernels from those primitives;
 * the file itself writes the rest, whose shape depends on its instructions.
 */
#ifndef RI_KERNEL_SIMD_H
#define RI_KERNEL_SIMD_H

#include <string.h>

#include "kernel/tables.h"

/* Inlining is forced, so that constant arguments fold and arrays stay in registers. */
#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLL _Pragma("GCC unroll 8")

#define CACHE_LINE 64

/*
 * Bytes of a compact copy that are asked for ahead of their use.  More hides more of a
 * miss, and costs more when there is none.
 */
#define COPY_PREFETCH 768

/* Elements in one register.  A segment is the 16 bytes that a lookup stays within. */
#define FLOATS (VECTOR_BYTES / 4)
#define DOUBLES (VECTOR_BYTES / 8)
#define SEGMENTS (VECTOR_BYTES / 16)

/* C's arithmetic operators work on these lane by lane. */
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef double Doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef uint8_t Bytes __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t Words __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t Integers __attribute__((vector_size(VECTOR_BYTES)));

/*
 * Loads and stores touch `count` elements, from one to a register's worth.  The
 * other lanes are loaded as `fill`, or else as zero.
 */
INLINE Floats load_filled(const float *x, int count, float fill);
INLINE Floats load_int8(const int8_t *x, int count);
INLINE Floats load_int16(const int16_t *x, int count);
INLINE Doubles load_doubles(const float *x, int count);
INLINE void store(float *out, Floats v, int count);
INLINE void store_rounded(int16_t *out, Floats v, int count);

/* Between one register and as many half-precision numbers. */
INLINE Floats load_halves(const uint16_t *x);
INLINE void store_halves(uint16_t *out, Floats v);

INLINE Floats splat(float value);
INLINE Floats add_product(Floats sum, Floats a, Floats b);
INLINE Floats absolute(Floats v);
INLINE Floats lesser(Floats a, Floats b);
INLINE float sum_lanes(Floats v);
INLINE float least_lane(Floats v);

/* Bit i is set if lane i is above zero. */
INLINE unsigned positive_lanes(Floats v);

/* The unnormalized Walsh-Hadamard transform of one register. */
INLINE Floats hadamard_lanes(Floats v);

INLINE Doubles add_product_doubles(Doubles sum, Doubles a, Doubles b);
INLINE Doubles absolute_doubles(Doubles v);
INLINE double sum_lanes_doubles(Doubles v);

/* Lane i is a[2i] * b[2i] + a[2i + 1] * b[2i + 1], of signed words. */
INLINE Integers multiply_pairs(Words a, Words b);

/* In each segment, table[index] for an index below 16, and 0 from 128 up. */
INLINE Bytes lookup(Bytes table, Bytes index);

/* The same 16 bytes in every segment. */
INLINE Bytes load_repeated(const uint8_t *segment);

/* Segment s begins with q[8s] to q[8s + 7]. */
INLINE Bytes load_spread(const int8_t *q);

/*
 * Lane i of every segment holds a part of vector 2i's sum in `even`, and of vector 2i +
 * 1's in `odd`.  Adds the RI_BLOCK sums, which must fit 16 bits, to totals.
 */
INLINE void add_block_sums(Floats *totals, Words even, Words odd);

INLINE Floats
load(const float *x, int count)
{
	return load_filled(x, count, 0);
}

INLINE Bytes
load_bytes(const uint8_t *bytes)
{
	Bytes v;

	memcpy(&v, bytes, sizeof(v));
	return v;
}

INLINE uint32_t
load_uint32(const uint8_t *bytes)
{
	uint32_t word;

	memcpy(&word, bytes, sizeof(word));
	return word;
}

/* Starts fetching up to `limit` bytes, without the wait that loads would add. */
INLINE void
prefetch_range(const void *start, ptrdiff_t bytes, ptrdiff_t limit)
{
	for (ptrdiff_t i = 0; i < bytes && i < limit; i += CACHE_LINE)
		__builtin_prefetch((const char *) start + i);
}

INLINE Bytes
low_nibbles(Bytes v)
{
	return v & 15;
}

INLINE Bytes
high_nibbles(Bytes v)
{
	return v >> 4;
}

#endif
