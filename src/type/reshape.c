/*
 * Functions that join, slice or quantize a vector's elements.
 */
#include "postgres.h"

#include "utils/varbit.h"

#include "type/check.h"

PG_FUNCTION_INFO_V1(resinfer_vector_concat);
Datum
resinfer_vector_concat(PG_FUNCTION_ARGS)
{
	const RiVectorType *type;
	const RiVector *a = ri_vector_read(PG_GETARG_DATUM(0), &type);
	const RiVector *b = PG_GETARG_RI_VECTOR(1);
	RiVector *result;

	ri_check_dimensions(type, a->dim + b->dim, -1, NULL);
	result = ri_vector_new(a->dim + b->dim);
	memcpy(result->x, a->x, a->dim * sizeof(float));
	memcpy(result->x + a->dim, b->x, b->dim * sizeof(float));
	return ri_vector_write(type, result);
}

/* As in substring(), positions count from 1 and the range is cut to fit. */
PG_FUNCTION_INFO_V1(resinfer_subvector);
Datum
resinfer_subvector(PG_FUNCTION_ARGS)
{
	const RiVectorType *type;
	const RiVector *vector = ri_vector_read(PG_GETARG_DATUM(0), &type);
	int32 start = PG_GETARG_INT32(1);
	int32 count = PG_GETARG_INT32(2);
	int64 first = Max(start, 1);
	int64 last = Min((int64) start + count - 1, vector->dim);
	RiVector *result;

	if (last < first)
		ereport(
			ERROR,
			(errcode(ERRCODE_DATA_EXCEPTION),
			 errmsg("%s must have at least 1 dimension", type->name),
			 errdetail("Start %d and count %d select nothing from positions 1 to %d.",
					   start, count, vector->dim)));

	result = ri_vector_new((int) (last - first + 1));
	memcpy(result->x, vector->x + first - 1, result->dim * sizeof(float));
	return ri_vector_write(type, result);
}

/* One bit for each element, set if it is positive. */
PG_FUNCTION_INFO_V1(resinfer_binary_quantize);
Datum
resinfer_binary_quantize(PG_FUNCTION_ARGS)
{
	const RiVector *vector = PG_GETARG_RI_VECTOR(0);
	Size size = VARBITTOTALLEN(vector->dim);
	VarBit *result = palloc0(size);

	SET_VARSIZE(result, size);
	VARBITLEN(result) = vector->dim;
	for (int i = 0; i < vector->dim; i++)
		VARBITS(result)
	[i / BITS_PER_BYTE] |= (vector->x[i] > 0) * (HIGHBIT >> (i % BITS_PER_BYTE));
	PG_RETURN_VARBIT_P(result);
}
