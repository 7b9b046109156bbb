/*
 * Text input accepts exactly what a plain parser built on strtof() accepts,
 * and gives the same bits.
 */
#include "postgres.h"

#include <ctype.h>
#include <math.h>

#include "mb/pg_wchar.h"

#include "backend.h"

static char *
after_space(char *p)
{
	while (isspace((unsigned char) *p))
		p++;
	return p;
}

/* The number of elements, or 0 if the text is no vector. */
static int
parse_plainly(char *text, float *x)
{
	char *p = after_space(strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? text + 3 : text);
	int dim = 0;

	if (*p != '[')
		return 0;
	do
	{
		char *end;
		float value = strtof(p + 1, &end);

		if (end == p + 1 || !isfinite(value) || dim == RI_MAX_DIMENSIONS)
			return 0;
		x[dim++] = value;
		p = after_space(end);
	} while (*p == ',');
	return *p == ']' && *after_space(p + 1) == '\0' ? dim : 0;
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	static float expected[RI_MAX_DIMENSIONS];

	/* The server passes on only valid text, without NULs. */
	int length = pg_encoding_verifymbstr(PG_UTF8, (const char *) data, (int) size);
	char *text = pnstrdup((const char *) data, length);
	int dim = parse_plainly(text, expected);
	const RiVector *vector = ri_fuzz_from_text(text, -1);

	RI_REQUIRE((vector != NULL) == (dim > 0));
	if (vector != NULL)
	{
		RI_REQUIRE(vector->dim == dim);
		RI_REQUIRE(memcmp(vector->x, expected, dim * sizeof(float)) == 0);
		ri_fuzz_require_round_trips(vector);
	}
	ri_fuzz_require_halfvec(text, vector);
	ri_fuzz_reset();
	return 0;
}
