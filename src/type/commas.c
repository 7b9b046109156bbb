/*
 * Recognises numbers that were written with decimal commas.  "[1,5, 2,5]" is a sound
 * vector of four dimensions, so this only adds a hint to an error that follows from it.
 */
#include "postgres.h"

#include <ctype.h>
#include <math.h>

#include "type/parse.h"

static const char hint[] =
	"If the numbers have decimal commas, as in 1,5, each was read as two elements. Write decimals with a point.";

static inline bool
is_digit(char c)
{
	return isdigit((unsigned char) c);
}

/*
 * The signs are a comma between digits where other numbers are parted by white space,
 * or one that is followed by a leading zero.
 */
const char *
ri_comma_hint_for_text(const char *text)
{
	bool joined = false;
	bool spaced = false;

	if (strchr(text, '.') != NULL)
		return NULL;
	for (const char *p = text; *p != '\0'; p++)
	{
		const char *gap = p[1] == ',' ? p + 2 : p + 1;
		const char *next;

		if (!is_digit(*p))
			continue;
		next = gap + strspn(gap, RI_WHITE_SPACE);
		if (next > gap)
			spaced |= is_digit(*next) || *next == '-';
		else if (p[1] == ',' && is_digit(*next))
		{
			if (*next == '0' && is_digit(next[1]))
				return hint;
			joined = true;
		}
	}
	return joined && spaced ? hint : NULL;
}

/*
 * The sign is pairs of a whole number and a fraction, which is not negative, but may
 * have had an exponent.  One such pair alone shows nothing.
 */
const char *
ri_comma_hint_for_values(const RiVector *vector, int expected)
{
	if (expected < 2 || vector->dim != 2 * expected)
		return NULL;
	for (int i = 0; i < vector->dim; i += 2)
	{
		if (vector->x[i] != truncf(vector->x[i]) || signbit(vector->x[i + 1]))
			return NULL;
	}
	return hint;
}
