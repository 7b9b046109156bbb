/*
 * Rounding floats to integers that share one unit.
 */
#include "postgres.h"

#include "model/model.h"

/* Zero if the values are too small for the inverse to be finite. */
static float
unit_for(const float *values, int n, int largest)
{
	float most = ri_kernels.max_abs(values, n);

	return most > 1e-20F ? most / (float) largest : 0;
}

float
ri_quantize_int16(const float *values, int n, int largest, int16 *out)
{
	float unit = unit_for(values, n, largest);

	ri_kernels.round_int16(values, n, unit > 0 ? 1 / unit : 0, out);
	return unit;
}

float
ri_quantize_int8(const float *values, int n, int largest, int8 *out)
{
	float unit = unit_for(values, n, largest);
	int16 wide[256];

	for (int start = 0; start < n; start += lengthof(wide))
	{
		int count = Min(n - start, (int) lengthof(wide));

		ri_kernels.round_int16(values + start, count, unit > 0 ? 1 / unit : 0, wide);
		for (int i = 0; i < count; i++)
			out[start + i] = (int8) wide[i];
	}
	return unit;
}
