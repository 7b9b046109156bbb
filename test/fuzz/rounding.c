/*
 * A decimal near the midpoint of two floats rounds as strtof() rounds it.
 * Mutating text would seldom find such numbers, so the input is a float.
 */
#include "postgres.h"

#include <math.h>

#include "backend.h"

/* From the digits that tell floats apart, to past the most that a uint64 holds. */
#define FEWEST_DIGITS 9
#define MOST_DIGITS 21

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	float x;
	double midpoint;

	if (size < sizeof(x))
		return 0;
	memcpy(&x, data, sizeof(x));
	midpoint = ((double) x + nextafterf(x, 0)) / 2;
	if (!isfinite(midpoint))
		return 0;

	for (int digits = FEWEST_DIGITS; digits <= MOST_DIGITS; digits++)
	{
		const char *text = psprintf("[%.*g]", digits, midpoint);
		const RiVector *vector = ri_fuzz_from_text(text, 1);

		RI_REQUIRE(vector != NULL && vector->x[0] == strtof(text + 1, NULL));
	}
	ri_fuzz_reset();
	return 0;
}
