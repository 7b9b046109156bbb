/*
 * Checks the rules that every vector obeys.
 *
 * Applications match on messages and SQLSTATEs, so those are pgvector's; what
 * we have to add goes in DETAIL.
 */
#include "postgres.h"

#include <math.h>

#include "common/shortest_dec.h"
#include "mb/pg_wchar.h"

#include "type/check.h"

/* Enough to recognise a value by; a whole embedding would flood the log. */
#define EXCERPT_BYTES 60

static void
reject_operands(const RiVectorType *type, int a, int b, const char *hint)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION),
					errmsg("different %s dimensions %d and %d", type->name, a, b),
					hint ? errhint("%s", hint) : 0));
}

void
ri_check_same_dimensions(int a, int b)
{
	if (a != b)
		reject_operands(&ri_vector_type, a, b, NULL);
}

void
ri_check_query(const RiVectorType *type, int dim, const RiVector *query)
{
	if (dim != query->dim)
		reject_operands(type, dim, query->dim, ri_comma_hint_for_values(query, dim));
}

void
ri_check_operands(const RiVectorType *type, const RiVector *a, const RiVector *b)
{
	if (a->dim != b->dim)
		reject_operands(type, a->dim, b->dim,
						a->dim > b->dim ? ri_comma_hint_for_values(a, b->dim)
										: ri_comma_hint_for_values(b, a->dim));
}

bool
ri_reject_dimensions(int dim, int32 typmod, const char *hint, struct Node *escontext)
{
	ereturn(escontext, false,
			(errcode(ERRCODE_DATA_EXCEPTION),
			 errmsg("expected %d dimensions, not %d", typmod, dim),
			 hint ? errhint("%s", hint) : 0));
}

bool
ri_check_dimensions(const RiVectorType *type, int dim, int32 typmod,
					struct Node *escontext)
{
	if (dim < 1)
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("%s must have at least 1 dimension", type->name),
				 errdetail("The value has no elements.")));
	if (dim > RI_MAX_DIMENSIONS)
		ereturn(escontext, false,
				(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				 errmsg("%s cannot have more than %d dimensions", type->name,
						RI_MAX_DIMENSIONS),
				 errdetail("The value has %d elements.", dim)));
	if (typmod != -1 && dim != typmod)
		return ri_reject_dimensions(dim, typmod, NULL, escontext);
	return true;
}

int
ri_find_unfit(const RiVectorType *type, const RiVector *vector)
{
	int fitting = 0;
	int index = 0;

	/* Counting has no early exit, so the compiler can vectorize it. */
	for (int i = 0; i < vector->dim; i++)
		fitting += fabsf(vector->x[i]) <= type->overflow;
	if (fitting == vector->dim)
		return -1;

	while (fabsf(vector->x[index]) <= type->overflow)
		index++;
	return index;
}

bool
ri_check_elements(const RiVectorType *type, const RiVector *vector,
				  struct Node *escontext)
{
	int index = ri_find_unfit(type, vector);
	char digits[FLOAT_SHORTEST_DECIMAL_LEN];
	int length;

	if (index < 0)
		return true;
	if (isnan(vector->x[index]))
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("NaN not allowed in %s", type->name),
				 errdetail("Element %d is NaN.", index + 1)));
	if (isinf(vector->x[index]))
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("infinite value not allowed in %s", type->name),
				 errdetail("Element %d is %s.", index + 1,
						   vector->x[index] < 0 ? "-Infinity" : "Infinity")));
	length = float_to_shortest_decimal_buf(vector->x[index], digits);
	return ri_reject_out_of_range(type, digits, length, index, NULL, escontext);
}

bool
ri_reject_out_of_range(const RiVectorType *type, const char *number, size_t length,
					   int index, const char *hint, struct Node *escontext)
{
	ereturn(escontext, false,
			(errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			 errmsg("\"%s\" is out of range for type %s", ri_excerpt(number, length),
					type->name),
			 errdetail("Element %d exceeds %g in magnitude.", index + 1, type->largest),
			 hint ? errhint("%s", hint) : 0));
}

char *
ri_excerpt(const char *start, size_t length)
{
	if (length <= EXCERPT_BYTES)
		return pnstrdup(start, length);
	return psprintf("%s...",
					pnstrdup(start, pg_mbcliplen(start, (int) length, EXCERPT_BYTES)));
}
