/*
 * Explains why a text is not a vector.  Most bad input is an embedding as some
 * other program printed it, so the error says which form it looks like and how
 * to get the right one.
 */
#include "postgres.h"

#include "type/parse.h"

#define ANYWHERE                                                                       \
	(RI_EXPECT_OPEN | RI_EXPECT_NUMBER | RI_EXPECT_SEPARATOR | RI_EXPECT_END)
#define INSIDE (RI_EXPECT_NUMBER | RI_EXPECT_SEPARATOR)

#define NAME_CHARACTERS                                                                \
	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_."

#define HINT_FORM "Write a vector as [1,2.5,3]."
#define HINT_TOLIST "In Python, pass str(embedding.tolist())."
#define HINT_ONE "Pass one flat list for each vector."
#define HINT_ASCII "Use only ASCII digits, signs, commas and spaces."
#define HINT_UNQUOTE "Remove the quotation marks."
#define HINT_FILL "Every element must be a number."

typedef struct Diagnosis
{
	const char *detail;
	const char *hint;
} Diagnosis;

/* A cause that shows in the first bytes that the parser could not take. */
typedef struct Symptom
{
	int expected; /* a mask of RiExpected */
	const char *prefix;
	Diagnosis diagnosis;
} Symptom;

/* The first match wins.  Bytes beyond ASCII are UTF-8. */
static const Symptom symptoms[] = {
	{RI_EXPECT_OPEN,
	 "{\"",
	 {"The text is a JSON object.",
	  "Extract its array, as in (document -> 'embedding')::vector."}},
	{RI_EXPECT_OPEN,
	 "{",
	 {"The text is in braces, like an array.",
	  "Use square brackets, or cast an array, as in '{1,2}'::real[]::vector."}},
	{RI_EXPECT_OPEN,
	 "(",
	 {"The text is in parentheses, not square brackets.", HINT_FORM}},
	{RI_EXPECT_OPEN, "\"", {"The text is in quotation marks.", HINT_UNQUOTE}},
	{RI_EXPECT_OPEN, "'", {"The text is in quotation marks.", HINT_UNQUOTE}},
	{RI_EXPECT_NUMBER, "\"", {"An element is in quotation marks.", HINT_UNQUOTE}},
	{RI_EXPECT_NUMBER, "'", {"An element is in quotation marks.", HINT_UNQUOTE}},
	{RI_EXPECT_NUMBER, "[", {"The brackets are nested, as in a matrix.", HINT_ONE}},
	{RI_EXPECT_NUMBER,
	 "]",
	 {"A comma follows the last element.", "Remove that comma."}},
	{RI_EXPECT_SEPARATOR,
	 ";",
	 {"The elements are separated by semicolons.",
	  "Separate elements with commas, and write decimals with a point."}},
	{ANYWHERE,
	 RI_BYTE_ORDER_MARK,
	 {"The text contains a byte-order mark (U+FEFF).", HINT_ASCII}},
	{ANYWHERE,
	 "\xC2\xA0",
	 {"The text contains a no-break space (U+00A0).", HINT_ASCII}},
	{ANYWHERE,
	 "\xE2\x80\x8B",
	 {"The text contains a zero-width space (U+200B).", HINT_ASCII}},
	{ANYWHERE,
	 "\xE2\x88\x92",
	 {"The text contains a typographic minus sign (U+2212).", HINT_ASCII}},
};

static bool
is_one_of(char c, const char *set)
{
	return c != '\0' && strchr(set, c) != NULL;
}

static bool
starts_number(const char *p)
{
	const char *end;

	(void) ri_parse_float(p, &end);
	return end != p;
}

/* The length of the name, if a call such as np.float32(1) starts here; or 0. */
static size_t
call_name_length(const char *p)
{
	size_t length = strspn(p, NAME_CHARACTERS);

	return p[length] == '(' ? length : 0;
}

static Diagnosis
diagnose_element(const RiParser *parser, RiExpected expected)
{
	const char *next = parser->next;

	if (*next == '\0')
		return (Diagnosis){"The text ends before the closing \"]\".",
						   "Check whether it was cut short, or split at a comma for "
						   "lack of quoting."};
	if (*next == ',')
		return (Diagnosis){psprintf("Element %d is empty.", parser->count), HINT_FILL};
	if (expected == RI_EXPECT_SEPARATOR && is_one_of(next[-1], RI_WHITE_SPACE) &&
		starts_number(next))
	{
		const char *hint = ri_comma_hint_for_text(parser->input);

		if (hint != NULL)
			return (Diagnosis){
				"The numbers are separated by white space, and seem to have decimal commas.",
				hint};
		return (Diagnosis){psprintf("Elements %d and %d are separated by white space, "
									"as NumPy prints them, not by a comma.",
									parser->count, parser->count + 1),
						   HINT_TOLIST};
	}
	return (Diagnosis){
		psprintf("Element %d is \"%s\", which is not a number.", parser->count,
				 ri_excerpt(parser->element, strcspn(parser->element, ",]"))),
		NULL};
}

static Diagnosis
diagnose(const RiParser *parser, RiExpected expected)
{
	const char *next = parser->next;
	size_t name_length = call_name_length(next);

	/* This comes first because mending anything else would not help. */
	if ((expected & INSIDE) &&
		(strstr(parser->element, "...") || strstr(parser->element, "\xE2\x80\xA6")))
		return (Diagnosis){"An ellipsis stands for elements that were left out when "
						   "the vector was printed.",
						   HINT_TOLIST};

	for (size_t i = 0; i < lengthof(symptoms); i++)
	{
		const Symptom *symptom = &symptoms[i];

		if ((symptom->expected & expected) &&
			strncmp(next, symptom->prefix, strlen(symptom->prefix)) == 0)
			return symptom->diagnosis;
	}

	if (IS_HIGHBIT_SET(*next))
		return (Diagnosis){psprintf("A character outside ASCII starts at byte %d.",
									(int) (next - parser->input) + 1),
						   HINT_ASCII};
	if ((expected & (RI_EXPECT_OPEN | RI_EXPECT_NUMBER)) && name_length > 0)
		return (Diagnosis){
			psprintf("%s is wrapped in \"%s(...)\", as NumPy or PyTorch prints it.",
					 expected == RI_EXPECT_OPEN ? "The list" : "An element",
					 ri_excerpt(next, name_length)),
			HINT_TOLIST};
	if (expected & INSIDE)
		return diagnose_element(parser, expected);
	if (expected == RI_EXPECT_END)
		return (Diagnosis){psprintf("The closing \"]\" is followed by \"%s\".",
									ri_excerpt(next, strlen(next))),
						   strchr(next, '[') ? HINT_ONE : NULL};
	if (*next == '\0')
		return (Diagnosis){"The text is empty.", "Use NULL for a missing vector."};
	return (Diagnosis){"The text does not start with a square bracket.", HINT_FORM};
}

bool
ri_reject_syntax(const RiParser *parser, RiExpected expected, struct Node *escontext)
{
	Diagnosis diagnosis = diagnose(parser, expected);

	ereturn(escontext, false,
			(errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
			 errmsg("invalid input syntax for type %s: \"%s\"", parser->type->name,
					ri_excerpt(parser->input, strlen(parser->input))),
			 errdetail("%s", diagnosis.detail),
			 diagnosis.hint ? errhint("%s", diagnosis.hint) : 0));
}
