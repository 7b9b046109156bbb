/*
 * Element-wise arithmetic.  It overflows and underflows as float4's does, at the limits
 * of the operands' type.  A float has enough bits that rounding a result to it, and
 * then to a half, is the same as rounding once.
 */
#include "postgres.h"

#include <math.h>

#include "utils/float.h"

#include "type/check.h"

typedef float4 (*Operation)(const RiVectorType *type, float4 a, float4 b);

/* Applies an operation to each pair of elements of the call's two arguments. */
static pg_attribute_always_inline Datum
combine_arguments(FunctionCallInfo fcinfo, Operation operation)
{
	const RiVectorType *type;
	RiVector *a = ri_vector_read(PG_GETARG_DATUM(0), &type);
	RiVector *b = PG_GETARG_RI_VECTOR(1);
	RiVector *result;

	ri_check_operands(type, a, b);
	result = ri_vector_new(a->dim);
	for (int i = 0; i < a->dim; i++)
		result->x[i] = operation(type, a->x[i], b->x[i]);
	if (ri_find_unfit(type, result) >= 0)
		float_overflow_error();

	PG_FREE_IF_COPY(a, 0);
	PG_FREE_IF_COPY(b, 1);
	return ri_vector_write(type, result);
}

/* Unlike float4_pl() and float4_mi(), these two let the loop be vectorized. */
static inline float4
add(const RiVectorType *type, float4 a, float4 b)
{
	return a + b;
}

static inline float4
subtract(const RiVectorType *type, float4 a, float4 b)
{
	return a - b;
}

static inline float4
multiply(const RiVectorType *type, float4 a, float4 b)
{
	float4 product = a * b;

	if (unlikely(fabsf(product) > type->overflow))
		float_overflow_error();
	if (unlikely(fabsf(product) <= type->underflow) && a != 0 && b != 0)
		float_underflow_error();
	return product;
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
	return combine_arguments(fcinfo, multiply);
}
