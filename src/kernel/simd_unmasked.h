/*
 * The loads and stores of simd.h for instruction sets that cannot mask them by
 * element: a short one goes through a copy on the stack.
 */
#ifndef RI_KERNEL_SIMD_UNMASKED_H
#define RI_KERNEL_SIMD_UNMASKED_H

#include "kernel/simd.h"

/* What the including file defines instead: conversions of a whole register. */
INLINE Floats widen_int8(const int8_t *x);
INLINE Floats widen_int16(const int16_t *x);
INLINE Doubles widen_floats(const float *x);
INLINE void narrow_to_int16(int16_t *out, Floats v);

INLINE Floats
load_filled(const float *x, int count, float fill)
{
	Floats padded = splat(fill);

	memcpy(&padded, x, count * sizeof(float));
	return padded;
}

INLINE Floats
load_int8(const int8_t *x, int count)
{
	if (count < FLOATS)
	{
		int8_t padded[FLOATS] = {0};

		memcpy(padded, x, count);
		return widen_int8(padded);
	}
	return widen_int8(x);
}

INLINE Floats
load_int16(const int16_t *x, int count)
{
	if (count < FLOATS)
	{
		int16_t padded[FLOATS] = {0};

		memcpy(padded, x, count * sizeof(int16_t));
		return widen_int16(padded);
	}
	return widen_int16(x);
}

INLINE Doubles
load_doubles(const float *x, int count)
{
	if (count < DOUBLES)
	{
		float padded[DOUBLES] = {0};

		memcpy(padded, x, count * sizeof(float));
		return widen_floats(padded);
	}
	return widen_floats(x);
}

INLINE void
store(float *out, Floats v, int count)
{
	memcpy(out, &v, count * sizeof(float));
}

INLINE void
store_rounded(int16_t *out, Floats v, int count)
{
	int16_t rounded[FLOATS];

	narrow_to_int16(rounded, v);
	memcpy(out, rounded, count * sizeof(int16_t));
}

#endif
