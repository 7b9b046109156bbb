/*
 * Binary input accepts exactly the well-formed messages, and output gives the
 * same bytes back.
 */
#include "postgres.h"

#include "backend.h"

#define HEADER_BYTES 4

static bool
is_well_formed(const uint8 *data, size_t size)
{
	size_t dim;

	if (size < HEADER_BYTES || data[2] != 0 || data[3] != 0)
		return false;
	dim = data[0] * 256 + data[1];
	if (dim < 1 || dim > RI_MAX_DIMENSIONS || size < HEADER_BYTES + dim * sizeof(float))
		return false;

	/* NaN and infinity have every bit of the exponent set. */
	for (size_t i = 0; i < dim; i++)
	{
		const uint8 *element = data + HEADER_BYTES + i * sizeof(float);

		if ((element[0] & 0x7f) == 0x7f && (element[1] & 0x80) != 0)
			return false;
	}
	return true;
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	size_t used;
	const RiVector *vector = ri_fuzz_from_binary(data, size, -1, &used);

	RI_REQUIRE((vector != NULL) == is_well_formed(data, size));
	if (vector != NULL)
	{
		bytea *sent = ri_fuzz_to_binary(vector);

		RI_REQUIRE(VARSIZE(sent) == VARHDRSZ + used);
		RI_REQUIRE(memcmp(VARDATA(sent), data, used) == 0);
		ri_fuzz_require_round_trips(vector);
	}
	ri_fuzz_reset();
	return 0;
}
