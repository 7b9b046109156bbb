/*
 * Makes vectors, and checks the rules that every vector obeys.
 *
 * Applications match on messages and SQLSTATEs, so those are pgvector's; what
 * we have to add goes in DETAIL.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "mb/pg_wchar.h"

#include "type/check.h"

/* Enough to recognise a value by; a whole embedding would flood the log. */
#define EXCERPT_BYTES 60

StaticAssertDecl(offsetof(RiVector, x) == 8, "the stored form has an 8-byte header");

RiVector *
ri_vector_new(int dim)
{
	RiVector *vector = palloc0(RI_VECTOR_SIZE(dim));

	SET_VARSIZE(vector, RI_VECTOR_SIZE(dim));
	vector->dim = (int16) dim;
	return vector;
}

void
ri_check_same_dimensions(int a, int b)
{
	if (a != b)
		ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION),
						errmsg("different vector dimensions %d and %d", a, b)));
}

bool
ri_check_dimensions(int dim, int32 typmod, struct Node *escontext)
{
	if (dim < 1)
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("vector must have at least 1 dimension"),
				 errdetail("The value has no elements.")));
	if (dim > RI_MAX_DIMENSIONS)
		ereturn(
			escontext, false,
			(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			 errmsg("vector cannot have more than %d dimensions", RI_MAX_DIMENSIONS),
			 errdetail("The value has %d elements.", dim)));
	if (typmod != -1 && dim != typmod)
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("expected %d dimensions, not %d", typmod, dim)));
	return true;
}

int
ri_find_nonfinite(const RiVector *vector)
{
	int finite = 0;
	int index = 0;

	/* Counting has no early exit, so the compiler can vectorize it. */
	for (int i = 0; i < vector->dim; i++)
		finite += fabsf(vector->x[i]) <= FLT_MAX;
	if (finite == vector->dim)
		return -1;

	while (isfinite(vector->x[index]))
		index++;
	return index;
}

bool
ri_check_finite(const RiVector *vector, struct Node *escontext)
{
	int index = ri_find_nonfinite(vector);

	if (index < 0)
		return true;
	if (isnan(vector->x[index]))
		ereturn(escontext, false,
				(errcode(ERRCODE_DATA_EXCEPTION), errmsg("NaN not allowed in vector"),
				 errdetail("Element %d is NaN.", index + 1)));
	ereturn(escontext, false,
			(errcode(ERRCODE_DATA_EXCEPTION),
			 errmsg("infinite value not allowed in vector"),
			 errdetail("Element %d is %s.", index + 1,
					   vector->x[index] < 0 ? "-Infinity" : "Infinity")));
}

bool
ri_reject_out_of_range(const char *number, size_t length, int index,
					   struct Node *escontext)
{
	ereturn(
		escontext, false,
		(errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
		 errmsg("\"%s\" is out of range for type vector", ri_excerpt(number, length)),
		 errdetail("Element %d exceeds %g in magnitude.", index + 1, FLT_MAX)));
}

char *
ri_excerpt(const char *start, size_t length)
{
	if (length <= EXCERPT_BYTES)
		return pnstrdup(start, length);
	return psprintf("%s...",
					pnstrdup(start, pg_mbcliplen(start, (int) length, EXCERPT_BYTES)));
}
