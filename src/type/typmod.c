/*
 * A vector's number of dimensions, and the n of vector(n) that constrains it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "utils/array.h"

#include "type/check.h"

/* The size tells the dimensions, so a value in TOAST need not be fetched. */
static int
datum_dimensions(const RiVectorType *type, Datum vector)
{
	return (int) ((toast_raw_datum_size(vector) - offsetof(RiStored, elements)) /
				  type->element_size);
}

PG_FUNCTION_INFO_V1(resinfer_vector_dims);
Datum
resinfer_vector_dims(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(datum_dimensions(&ri_vector_type, PG_GETARG_DATUM(0)));
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_dims);
Datum
resinfer_halfvec_dims(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(datum_dimensions(&ri_halfvec_type, PG_GETARG_DATUM(0)));
}

static Datum
read_typmod(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	int count;
	const int32 *modifiers = ArrayGetIntegerTypmods(PG_GETARG_ARRAYTYPE_P(0), &count);

	if (count != 1)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("invalid type modifier"),
				 errdetail("Type %s takes one modifier, its dimensions.", type->name)));
	if (modifiers[0] < 1)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("dimensions for type %s must be at least 1", type->name)));
	if (modifiers[0] > RI_MAX_DIMENSIONS)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("dimensions for type %s cannot exceed %d", type->name,
							   RI_MAX_DIMENSIONS),
						errdetail("The type was declared with %d.", modifiers[0])));
	PG_RETURN_INT32(modifiers[0]);
}

PG_FUNCTION_INFO_V1(resinfer_vector_typmod_in);
Datum
resinfer_vector_typmod_in(PG_FUNCTION_ARGS)
{
	return read_typmod(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_typmod_in);
Datum
resinfer_halfvec_typmod_in(PG_FUNCTION_ARGS)
{
	return read_typmod(fcinfo, &ri_halfvec_type);
}

/* The cast to vector(n) or halfvec(n), which neither pads nor truncates. */
static Datum
coerce(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	int dim = datum_dimensions(type, PG_GETARG_DATUM(0));
	int32 typmod = PG_GETARG_INT32(1);

	if (typmod != -1 && dim != typmod)
		ri_reject_dimensions(dim, typmod,
							 ri_comma_hint_for_values(PG_GETARG_RI_VECTOR(0), typmod),
							 NULL);
	PG_RETURN_DATUM(PG_GETARG_DATUM(0));
}

PG_FUNCTION_INFO_V1(resinfer_vector_coerce);
Datum
resinfer_vector_coerce(PG_FUNCTION_ARGS)
{
	return coerce(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_coerce);
Datum
resinfer_halfvec_coerce(PG_FUNCTION_ARGS)
{
	return coerce(fcinfo, &ri_halfvec_type);
}
