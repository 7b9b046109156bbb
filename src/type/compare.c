/*
 * The B-tree order of vectors: by the first element that differs, and a prefix
 * before the longer vector.  No element is NaN, so the order is total.
 */
#include "postgres.h"

#include "type/vector.h"

static int
compare(const RiVector *a, const RiVector *b)
{
	int common = Min(a->dim, b->dim);

	for (int i = 0; i < common; i++)
	{
		if (a->x[i] != b->x[i])
			return a->x[i] < b->x[i] ? -1 : 1;
	}
	return (a->dim > b->dim) - (a->dim < b->dim);
}

/* Sorts and B-trees call this many times in one memory context: it must not leak. */
static int
compare_arguments(FunctionCallInfo fcinfo)
{
	RiVector *a = PG_GETARG_RI_VECTOR(0);
	RiVector *b = PG_GETARG_RI_VECTOR(1);
	int result = compare(a, b);

	PG_FREE_IF_COPY(a, 0);
	PG_FREE_IF_COPY(b, 1);
	return result;
}

PG_FUNCTION_INFO_V1(resinfer_vector_cmp);
Datum
resinfer_vector_cmp(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(compare_arguments(fcinfo));
}

PG_FUNCTION_INFO_V1(resinfer_vector_lt);
Datum
resinfer_vector_lt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) < 0);
}

PG_FUNCTION_INFO_V1(resinfer_vector_le);
Datum
resinfer_vector_le(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) <= 0);
}

PG_FUNCTION_INFO_V1(resinfer_vector_eq);
Datum
resinfer_vector_eq(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) == 0);
}

PG_FUNCTION_INFO_V1(resinfer_vector_ne);
Datum
resinfer_vector_ne(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) != 0);
}

PG_FUNCTION_INFO_V1(resinfer_vector_ge);
Datum
resinfer_vector_ge(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) >= 0);
}

PG_FUNCTION_INFO_V1(resinfer_vector_gt);
Datum
resinfer_vector_gt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) > 0);
}
