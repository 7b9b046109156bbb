/*
 * Arguments and results of the SQL functions.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "api/api.h"
#include "type/vector.h"

Datum
ri_required_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
						errmsg("argument \"%s\" must not be null", name)));
	return PG_GETARG_DATUM(number);
}

const RiVectorList *
ri_vectors_argument(FunctionCallInfo fcinfo, int number, const char *name,
					const RiMeta *meta, int least)
{
	RiVectorList *list;
	ArrayType *array;
	Datum *elements;
	bool *nulls;

	if (PG_ARGISNULL(number))
		return NULL;
	if (meta->dims == 0)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("cannot use \"%s\" with an index that holds no vector", name),
				 errdetail("The index takes its dimensions from its first vector.")));
	list = palloc0(sizeof(RiVectorList));
	array = PG_GETARG_ARRAYTYPE_P(number);
	deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_INT, &elements,
					  &nulls, &list->count);
	list->vectors = palloc(list->count * sizeof(float *));

	for (int i = 0; i < list->count; i++)
	{
		RiVector *vector;

		CHECK_FOR_INTERRUPTS();
		if (nulls[i])
			ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
							errmsg("\"%s\" must not contain nulls", name),
							errdetail("Element %d is null.", i + 1)));
		vector = DatumGetRiVector(elements[i]);
		if (vector->dim != (int) meta->dims)
			ereport(ERROR,
					(errcode(ERRCODE_DATA_EXCEPTION),
					 errmsg("expected %u dimensions, not %d", meta->dims, vector->dim),
					 errdetail("Element %d of \"%s\" does not fit the index.", i + 1,
							   name)));
		if (meta->metric == RI_METRIC_COSINE &&
			ri_kernels.max_abs(vector->x, vector->dim) == 0)
			ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION),
							errmsg("\"%s\" must not contain zero vectors", name),
							errdetail("Element %d has no cosine distance to anything.",
									  i + 1)));
		list->vectors[i] = vector->x;
	}
	if (list->count < least)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("too few vectors in \"%s\"", name),
				 errdetail("It has %d, and needs at least %d.", list->count, least)));
	return list;
}

Datum
ri_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
	TupleDesc descriptor;

	if (get_call_result_type(fcinfo, NULL, &descriptor) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	return HeapTupleGetDatum(
		heap_form_tuple(BlessTupleDesc(descriptor), values, nulls));
}

ReturnSetInfo *
ri_result_set(FunctionCallInfo fcinfo)
{
	InitMaterializedSRF(fcinfo, 0);
	return (ReturnSetInfo *) fcinfo->resultinfo;
}
