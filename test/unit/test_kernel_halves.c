/*
 * Tests each table's conversions of half-precision numbers against the format's
 * definition: every number, and the floats at and beside every tie.
 */
#include <float.h>
#include <math.h>

#include "kernel/kernel.h"
#include "tap.h"

#define SIGN 0x8000
#define HALF_INFINITY 0x7C00

/* Of bits without a sign.  Infinity's give 65536, the next number if there were one. */
static float
value_of(int half)
{
	int exponent = half / 1024;
	int fraction = half % 1024;

	return exponent == 0 ? ldexpf((float) fraction, -24)
						 : ldexpf((float) (1024 + fraction), exponent - 25);
}

static bool
widens(const RiKernels *k, int half, float expected)
{
	const uint16_t x[] = {(uint16_t) half, (uint16_t) (half | SIGN)};
	float got[2];

	k->widen_halves(x, 2, got);
	if (isnan(expected))
		return isnan(got[0]) && isnan(got[1]);
	return got[0] == expected && !signbit(got[0]) && got[1] == -expected &&
		   signbit(got[1]);
}

static bool
narrows(const RiKernels *k, float value, int expected)
{
	const float x[] = {value, -value};
	uint16_t got[2];

	k->narrow_to_halves(x, 2, got);
	return got[0] == expected && got[1] == (expected | SIGN);
}

static bool
every_half_widens(const RiKernels *k)
{
	bool right = widens(k, HALF_INFINITY, INFINITY);

	for (int half = 0; half < HALF_INFINITY; half++)
		right &= widens(k, half, value_of(half));
	for (int half = HALF_INFINITY + 1; half < SIGN; half++)
		right &= widens(k, half, NAN);
	return right;
}

static bool
rounds_to_nearest_even(const RiKernels *k)
{
	bool right = true;

	for (int half = 0; half < HALF_INFINITY; half++)
	{
		float tie = (value_of(half) + value_of(half + 1)) / 2;

		right &= narrows(k, value_of(half), half) &&
				 narrows(k, nextafterf(tie, 0), half) &&
				 narrows(k, tie, half + half % 2) &&
				 narrows(k, nextafterf(tie, INFINITY), half + 1);
	}
	return right;
}

static bool
extremes_narrow(const RiKernels *k)
{
	const float nan = NAN;
	uint16_t got;

	k->narrow_to_halves(&nan, 1, &got);
	return (got & ~SIGN) > HALF_INFINITY && narrows(k, FLT_TRUE_MIN, 0) &&
		   narrows(k, FLT_MAX, HALF_INFINITY) && narrows(k, INFINITY, HALF_INFINITY);
}

int
main(void)
{
	for (const RiKernels *const *tables = ri_kernels_supported(); *tables != NULL;
		 tables++)
	{
		const RiKernels *k = *tables;

		tap_ok(every_half_widens(k), "%s: every half widens exactly", k->name);
		tap_ok(rounds_to_nearest_even(k),
			   "%s: floats narrow to the nearest half, ties to even", k->name);
		tap_ok(extremes_narrow(k), "%s: extremes narrow to zero, infinity and NaN",
			   k->name);
	}
	return tap_done();
}
