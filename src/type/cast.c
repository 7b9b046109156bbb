/*
 * Casts between the two types and arrays, and from jsonb.  Numbers round as they do
 * in the text form: one too small for the type becomes zero, and one too large
 * is an error.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"

#include "type/parse.h"

static float
element_from_float8(const RiVectorType *type, float8 number, int index)
{
	float value = (float) number;

	if (isinf(value) && !isinf(number))
	{
		char *digits = float8out_internal(number);

		ri_reject_out_of_range(type, digits, strlen(digits), index, NULL, NULL);
	}
	return value;
}

/* Goes through text, as numeric_float4() does, but lets a tiny value become zero. */
static float
element_from_numeric(const RiVectorType *type, Numeric number, int index)
{
	char *digits =
		DatumGetCString(DirectFunctionCall1(numeric_out, NumericGetDatum(number)));
	const char *end;
	float value = ri_parse_float(digits, &end);

	if (isinf(value) && !numeric_is_inf(number))
		ri_reject_out_of_range(type, digits, strlen(digits), index, NULL, NULL);
	pfree(digits);
	return value;
}

static float
element_from_datum(const RiVectorType *type, Datum number, Oid source, int index)
{
	switch (source)
	{
		case INT4OID:
			return (float) DatumGetInt32(number);
		case FLOAT4OID:
			return DatumGetFloat4(number);
		case FLOAT8OID:
			return element_from_float8(type, DatumGetFloat8(number), index);
		case NUMERICOID:
			return element_from_numeric(type, DatumGetNumeric(number), index);
		default:
			elog(ERROR, "cannot cast an array of type %u to %s", source, type->name);
	}
	pg_unreachable();
}

static Datum
from_array(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	ArrayType *array = PG_GETARG_ARRAYTYPE_P(0);
	Oid source = ARR_ELEMTYPE(array);
	int dim = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	int16 length;
	bool by_value;
	char alignment;
	Datum *numbers;
	bool *nulls;
	RiVector *result;

	if (ARR_NDIM(array) > 1)
		ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION), errmsg("array must be 1-D"),
						errdetail("The array is nested %d deep.", ARR_NDIM(array))));
	ri_check_dimensions(type, dim, PG_GETARG_INT32(1), NULL);

	get_typlenbyvalalign(source, &length, &by_value, &alignment);
	deconstruct_array(array, source, length, by_value, alignment, &numbers, &nulls,
					  &dim);

	result = ri_vector_new(dim);
	for (int i = 0; i < dim; i++)
	{
		if (nulls[i])
			ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
							errmsg("array must not contain nulls"),
							errdetail("Element %d is null.", i + 1)));
		result->x[i] = element_from_datum(type, numbers[i], source, i);
	}
	ri_check_elements(type, result, NULL);

	pfree(numbers);
	pfree(nulls);
	return ri_vector_write(type, result);
}

PG_FUNCTION_INFO_V1(resinfer_array_to_vector);
Datum
resinfer_array_to_vector(PG_FUNCTION_ARGS)
{
	return from_array(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_array_to_halfvec);
Datum
resinfer_array_to_halfvec(PG_FUNCTION_ARGS)
{
	return from_array(fcinfo, &ri_halfvec_type);
}

static Datum
from_other_type(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	const RiVector *given = PG_GETARG_RI_VECTOR(0);
	RiVector *result = ri_vector_new(given->dim);

	ri_check_dimensions(type, given->dim, PG_GETARG_INT32(1), NULL);
	ri_check_elements(type, given, NULL);
	memcpy(result->x, given->x, given->dim * sizeof(float));
	return ri_vector_write(type, result);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_to_vector);
Datum
resinfer_halfvec_to_vector(PG_FUNCTION_ARGS)
{
	return from_other_type(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_vector_to_halfvec);
Datum
resinfer_vector_to_halfvec(PG_FUNCTION_ARGS)
{
	return from_other_type(fcinfo, &ri_halfvec_type);
}

PG_FUNCTION_INFO_V1(resinfer_vector_to_float4);
Datum
resinfer_vector_to_float4(PG_FUNCTION_ARGS)
{
	const RiVector *vector = PG_GETARG_RI_VECTOR(0);
	Datum *numbers = palloc(vector->dim * sizeof(Datum));
	ArrayType *result;

	for (int i = 0; i < vector->dim; i++)
		numbers[i] = Float4GetDatum(vector->x[i]);
	result = construct_array(numbers, vector->dim, FLOAT4OID, sizeof(float4), true,
							 TYPALIGN_INT);

	pfree(numbers);
	PG_RETURN_ARRAYTYPE_P(result);
}

static void
reject_non_array(const RiVectorType *type, JsonbValue *value)
{
	ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("cannot cast jsonb %s to type %s", JsonbTypeName(value),
						   type->name),
					value->type == jbvString
						? errhint("Extract the string with ->> and cast that text.")
						: errhint("Cast an array of numbers, as in "
								  "(document -> 'embedding')::%s.",
								  type->name)));
}

/* JSON's null becomes SQL's, as in PostgreSQL 18's own casts from jsonb. */
static Datum
from_jsonb(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	Jsonb *json = PG_GETARG_JSONB_P(0);
	JsonbValue value;
	RiVector *result;

	if (JB_ROOT_IS_SCALAR(json) || !JB_ROOT_IS_ARRAY(json))
	{
		if (!JsonbExtractScalar(&json->root, &value))
			value.type = jbvObject;
		if (value.type == jbvNull)
			PG_RETURN_NULL();
		reject_non_array(type, &value);
	}

	/* Check the typmod last, so that a nested array is reported as nested. */
	ri_check_dimensions(type, (int) JB_ROOT_COUNT(json), -1, NULL);
	result = ri_vector_new((int) JB_ROOT_COUNT(json));
	for (int i = 0; i < result->dim; i++)
	{
		JsonbValue *element = getIthJsonbValueFromContainer(&json->root, i);

		if (element->type != jbvNumeric)
			ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
							errmsg("jsonb array must contain only numbers"),
							errdetail("Element %d is of type %s.", i + 1,
									  JsonbTypeName(element))));
		result->x[i] = element_from_numeric(type, element->val.numeric, i);
		pfree(element);
	}
	ri_check_dimensions(type, result->dim, PG_GETARG_INT32(1), NULL);
	ri_check_elements(type, result, NULL);
	return ri_vector_write(type, result);
}

PG_FUNCTION_INFO_V1(resinfer_jsonb_to_vector);
Datum
resinfer_jsonb_to_vector(PG_FUNCTION_ARGS)
{
	return from_jsonb(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_jsonb_to_halfvec);
Datum
resinfer_jsonb_to_halfvec(PG_FUNCTION_ARGS)
{
	return from_jsonb(fcinfo, &ri_halfvec_type);
}
