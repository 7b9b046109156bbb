/*
 * Parses the text form.  Most clients send their query vector as text, so this
 * is on the path of a search.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "type/parse.h"

/* The powers of ten that a double holds exactly. */
static const double powers_of_ten[] = {1e0,	 1e1,  1e2,	 1e3,  1e4,	 1e5,  1e6,	 1e7,
									   1e8,	 1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
									   1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* Below this, one more digit still fits a uint64. */
#define SIGNIFICAND_LIMIT UINT64CONST(1000000000000000000)

/* This only keeps an exponent's arithmetic within an int. */
#define EXPONENT_LIMIT 1000

/* A double's significand has this many more bits than a float's. */
#define EXTRA_BITS (DBL_MANT_DIG - FLT_MANT_DIG)

/* Two roundings move a double by less than this many units in the last place. */
#define ROUNDING_ULPS 4

static inline bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static inline const char *
skip_space(const char *p)
{
	while (*p == ' ' || (*p >= '\t' && *p <= '\r'))
		p++;
	return p;
}

/*
 * Windows starts a UTF-8 file with a byte-order mark, and COPY leaves it in the first
 * value.
 */
static const char *
skip_byte_order_mark(const char *p)
{
	size_t length = strlen(RI_BYTE_ORDER_MARK);

	return strncmp(p, RI_BYTE_ORDER_MARK, length) == 0 ? p + length : p;
}

/* Appends digits to *value for as long as it is below the limit. */
static inline const char *
read_digits(const char *p, uint64 limit, uint64 *value)
{
	uint64 sum = *value;

	for (; is_digit(*p) && sum < limit; p++)
		sum = sum * 10 + (*p - '0');
	*value = sum;
	return p;
}

/* Might a slight error in x change the float that it rounds to? */
static inline bool
is_near_float_tie(double x)
{
	const int64 half = INT64CONST(1) << (EXTRA_BITS - 1);
	int64 bits;
	int64 from_tie;

	memcpy(&bits, &x, sizeof(bits));
	from_tie = (bits & (2 * half - 1)) - half;
	return from_tie >= -ROUNDING_ULPS && from_tie <= ROUNDING_ULPS;
}

/*
 * Converts a decimal of up to 19 significant digits and a modest exponent by
 * one double operation.  Returns where it ends, or NULL if it is anything else
 * or if the result might not be the correctly rounded one.
 */
static inline const char *
read_plain_decimal(const char *p, float *result)
{
	bool negative = *p == '-';
	uint64 significand = 0;
	int64 scale = 0;
	double value;

	p += negative;
	if (!is_digit(*p))
		return NULL;
	p = read_digits(p, SIGNIFICAND_LIMIT, &significand);
	if (*p == '.')
	{
		const char *fraction = p + 1;

		p = read_digits(fraction, SIGNIFICAND_LIMIT, &significand);
		scale = fraction - p;
	}
	if (*p == 'e' || *p == 'E')
	{
		bool down = p[1] == '-';
		uint64 exponent = 0;

		p += (down || p[1] == '+') ? 2 : 1;
		if (!is_digit(*p))
			return NULL;
		p = read_digits(p, EXPONENT_LIMIT, &exponent);
		scale += down ? -(int64) exponent : (int64) exponent;
	}

	/* Digits left over, or a hexadecimal number. */
	if (is_digit(*p) || *p == 'x' || *p == 'X')
		return NULL;
	if (Max(scale, -scale) >= (int64) lengthof(powers_of_ten))
		return NULL;

	value = scale < 0 ? (double) significand / powers_of_ten[-scale]
					  : (double) significand * powers_of_ten[scale];
	if (value > FLT_MAX || is_near_float_tie(value))
		return NULL;
	*result = copysignf((float) value, negative ? -1.0f : 1.0f);
	return p;
}

float
ri_parse_float(const char *start, const char **end)
{
	float value;
	char *stop;

	*end = read_plain_decimal(start, &value);
	if (*end != NULL)
		return value;

	value = strtof(start, &stop);
	*end = stop;
	return value;
}

/* The number of elements, if the text is well formed. */
static int
count_elements(const char *input)
{
	size_t length = strlen(input);
	int commas = 0;

	for (size_t i = 0; i < length; i++)
		commas += input[i] == ',';
	return commas + 1;
}

/* Reads the element at parser->next, and stops at the separator after it. */
static bool
read_element(RiParser *parser, float *value, struct Node *escontext)
{
	const char *end;

	parser->element = parser->next;
	parser->count++;

	errno = 0;
	*value = ri_parse_float(parser->element, &end);
	if (end == parser->element)
		return ri_reject_syntax(parser, RI_EXPECT_NUMBER, escontext);

	/* Underflow is no error: the nearest float is a denormal or zero. */
	if (fabsf(*value) > parser->type->overflow && (!isinf(*value) || errno == ERANGE))
		return ri_reject_out_of_range(parser->type, parser->element,
									  end - parser->element, parser->count - 1,
									  ri_comma_hint_for_text(parser->input), escontext);

	parser->next = skip_space(end);
	if (*parser->next != ',' && *parser->next != ']')
		return ri_reject_syntax(parser, RI_EXPECT_SEPARATOR, escontext);
	return true;
}

/*
 * Fills a vector that has room for every element, or the most that any vector
 * may have, in which case the rest goes unread.
 */
static bool
read_vector(RiParser *parser, RiVector *vector, struct Node *escontext)
{
	if (*parser->next != '[')
		return ri_reject_syntax(parser, RI_EXPECT_OPEN, escontext);
	if (*skip_space(parser->next + 1) == ']')
		return ri_check_dimensions(parser->type, 0, -1, escontext);

	while (*parser->next != ']')
	{
		if (parser->count == vector->dim)
			return true;
		parser->next = skip_space(parser->next + 1);
		if (!read_element(parser, &vector->x[parser->count], escontext))
			return false;
	}

	parser->next = skip_space(parser->next + 1);
	if (*parser->next != '\0')
		return ri_reject_syntax(parser, RI_EXPECT_END, escontext);
	return true;
}

RiVector *
ri_vector_parse(const RiVectorType *type, const char *input, int32 typmod,
				struct Node *escontext)
{
	RiParser parser = {
		.type = type, .input = input, .next = skip_space(skip_byte_order_mark(input))};
	int dim = count_elements(input);
	RiVector *vector = ri_vector_new(Min(dim, RI_MAX_DIMENSIONS));
	const char *hint = NULL;

	if (!read_vector(&parser, vector, escontext) ||
		!ri_check_elements(type, vector, escontext) ||
		!ri_check_dimensions(type, dim, -1, escontext))
		return NULL;
	if (typmod == -1 || dim == typmod)
		return vector;

	if (dim > typmod && dim <= 2 * typmod)
		hint = ri_comma_hint_for_text(input);
	ri_reject_dimensions(
		dim, typmod, hint ? hint : ri_comma_hint_for_values(vector, typmod), escontext);
	return NULL;
}
