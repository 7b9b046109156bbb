/*
 * Element-wise arithmetic.  It overflows and underflows as float4's does.
 */
#include "postgres.h"

#include "utils/float.h"

#include "type/check.h"

typedef float4 (*Operation)(float4 a, float4 b);

/* Applies an operation to each pair of elements of the call's two arguments. */
static pg_attribute_always_inline Datum
combine_arguments(FunctionCallInfo fcinfo, Operation operation)
{
	RiVector *a = PG_GETARG_RI_VECTOR(0);
	RiVector *b = PG_GETARG_RI_VECTOR(1);
	RiVector *result;

	ri_check_same_dimensions(a->dim, b->dim);
	result = ri_vector_new(a->dim);
	for (int i = 0; i < a->dim; i++)
		result->x[i] = operation(a->x[i], b->x[i]);
	if (ri_find_nonfinite(result) >= 0)
		float_overflow_error();

	PG_FREE_IF_COPY(a, 0);
	PG_FREE_IF_COPY(b, 1);
	PG_RETURN_POINTER(result);
}

/* Unlike float4_pl() and float4_mi(), these two let the loop be vectorized. */
static inline float4
add(float4 a, float4 b)
{
	return a + b;
}

static inline float4
subtract(float4 a, float4 b)
{
	return a - b;
}

PG_FUNCTION_INFO_V1(resinfer_vector_add);
Datum
resinfer_vector_add(PG_FUNCTION_ARGS)
{
	return combine_arguments(fcinfo, add);
}

PG_FUNCTION_INFO_V1(resinfer_vector_sub);
Datum
resinfer_vector_sub(PG_FUNCTION_ARGS)
{
	return combine_arguments(fcinfo, subtract);
}

PG_FUNCTION_INFO_V1(resinfer_vector_mul);
Datum
resinfer_vector_mul(PG_FUNCTION_ARGS)
{
	return combine_arguments(fcinfo, float4_mul);
}
