/*
 * A vector's number of dimensions, and the n of vector(n) that constrains it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "utils/array.h"

#include "type/check.h"

/* The size tells the dimensions, so a value in TOAST need not be fetched. */
static int
datum_dimensions(Datum vector)
{
	return (int) ((toast_raw_datum_size(vector) - RI_VECTOR_SIZE(0)) / sizeof(float));
}

PG_FUNCTION_INFO_V1(resinfer_vector_dims);
Datum
resinfer_vector_dims(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(datum_dimensions(PG_GETARG_DATUM(0)));
}

PG_FUNCTION_INFO_V1(resinfer_vector_typmod_in);
Datum
resinfer_vector_typmod_in(PG_FUNCTION_ARGS)
{
	int count;
	const int32 *modifiers = ArrayGetIntegerTypmods(PG_GETARG_ARRAYTYPE_P(0), &count);

	if (count != 1)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("invalid type modifier"),
						errdetail("Type vector takes one modifier, its dimensions.")));
	if (modifiers[0] < 1)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("dimensions for type vector must be at least 1")));
	if (modifiers[0] > RI_MAX_DIMENSIONS)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("dimensions for type vector cannot exceed %d",
							   RI_MAX_DIMENSIONS),
						errdetail("The type was declared with %d.", modifiers[0])));
	PG_RETURN_INT32(modifiers[0]);
}

/* The cast to vector(n), which neither pads nor truncates. */
PG_FUNCTION_INFO_V1(resinfer_vector_coerce);
Datum
resinfer_vector_coerce(PG_FUNCTION_ARGS)
{
	ri_check_dimensions(datum_dimensions(PG_GETARG_DATUM(0)), PG_GETARG_INT32(1), NULL);
	PG_RETURN_DATUM(PG_GETARG_DATUM(0));
}
