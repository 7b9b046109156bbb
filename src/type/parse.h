/*
 * The text form: '[', numbers separated by commas, ']', with white space
 * allowed around each.  A number is whatever strtof() takes.
 */
#ifndef RI_PARSE_H
#define RI_PARSE_H

#include "type/check.h"

/* What the parser wanted where it stopped. */
typedef enum RiExpected
{
	RI_EXPECT_OPEN = 1 << 0,	  /* the opening bracket */
	RI_EXPECT_NUMBER = 1 << 1,	  /* an element */
	RI_EXPECT_SEPARATOR = 1 << 2, /* a comma or the closing bracket */
	RI_EXPECT_END = 1 << 3,		  /* nothing more */
} RiExpected;

typedef struct RiParser
{
	const RiVectorType *type;
	const char *input;
	const char *next;	 /* the first unread byte that is not white space */
	const char *element; /* where the current element starts */
	int count;			 /* the current element's number, from 1 */
} RiParser;

#define RI_WHITE_SPACE " \t\n\v\f\r"
#define RI_BYTE_ORDER_MARK "\xEF\xBB\xBF"

/* The elements fit the type, but are not yet rounded to it. */
extern RiVector *ri_vector_parse(const RiVectorType *type, const char *input,
								 int32 typmod, struct Node *escontext);

/* strtof(), to the bit, but quicker on ordinary decimals. */
extern float ri_parse_float(const char *start, const char **end);

/* Reports a syntax error with its likely cause. */
extern bool ri_reject_syntax(const RiParser *parser, RiExpected expected,
							 struct Node *escontext);

#endif
