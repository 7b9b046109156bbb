/*
 * avg() of either type.  Its state is a float8[]: the number of rows, then a sum for
 * each dimension.  Before the first row it is {0}.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "type/check.h"

typedef struct State
{
	ArrayType *array;
	float8 *rows; /* these two point into the array */
	float8 *sums;
	int dim;
} State;

/* Anyone may call the support functions, with any array. */
static State
open_state(ArrayType *array)
{
	State state = {.array = array};

	if (ARR_NDIM(array) != 1 || ARR_DIMS(array)[0] < 1 || ARR_HASNULL(array) ||
		ARR_ELEMTYPE(array) != FLOAT8OID)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("invalid state for the average of vectors"),
						errdetail("The state is a flat array of a count and sums, "
								  "without nulls.")));

	state.rows = (float8 *) ((char *) array + ARR_OVERHEAD_NONULLS(1));
	state.sums = state.rows + 1;
	state.dim = ARR_DIMS(array)[0] - 1;
	return state;
}

static State
new_state(int dim)
{
	Datum *zeros = palloc((dim + 1) * sizeof(Datum));

	for (int i = 0; i <= dim; i++)
		zeros[i] = Float8GetDatum(0);
	return open_state(construct_array(zeros, dim + 1, FLOAT8OID, sizeof(float8),
									  FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

/*
 * The first argument, ready to have `dim` values added to it.  Only an
 * aggregate's own state may be changed in place.
 */
static State
writable_state(FunctionCallInfo fcinfo, int dim)
{
	State state =
		open_state(AggCheckCallContext(fcinfo, NULL) ? PG_GETARG_ARRAYTYPE_P(0)
													 : PG_GETARG_ARRAYTYPE_P_COPY(0));

	if (state.dim == 0)
		return new_state(dim);
	ri_check_dimensions(&ri_vector_type, dim, state.dim, NULL);
	return state;
}

PG_FUNCTION_INFO_V1(resinfer_vector_accum);
Datum
resinfer_vector_accum(PG_FUNCTION_ARGS)
{
	const RiVector *vector = PG_GETARG_RI_VECTOR(1);
	State state = writable_state(fcinfo, vector->dim);

	/* No number of floats that a table can hold overflows a double. */
	*state.rows += 1;
	for (int i = 0; i < state.dim; i++)
		state.sums[i] += vector->x[i];
	PG_RETURN_ARRAYTYPE_P(state.array);
}

PG_FUNCTION_INFO_V1(resinfer_vector_combine);
Datum
resinfer_vector_combine(PG_FUNCTION_ARGS)
{
	State other = open_state(PG_GETARG_ARRAYTYPE_P(1));
	State state;

	if (other.dim == 0)
		PG_RETURN_DATUM(PG_GETARG_DATUM(0));
	ri_check_dimensions(&ri_vector_type, other.dim, -1, NULL);

	state = writable_state(fcinfo, other.dim);
	*state.rows += *other.rows;
	for (int i = 0; i < state.dim; i++)
		state.sums[i] += other.sums[i];
	PG_RETURN_ARRAYTYPE_P(state.array);
}

static Datum
average(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	State state = open_state(PG_GETARG_ARRAYTYPE_P(0));
	RiVector *result;

	if (*state.rows == 0)
		PG_RETURN_NULL();

	ri_check_dimensions(type, state.dim, -1, NULL);
	result = ri_vector_new(state.dim);
	for (int i = 0; i < state.dim; i++)
		result->x[i] = (float) (state.sums[i] / *state.rows);
	ri_check_elements(type, result, NULL);
	return ri_vector_write(type, result);
}

PG_FUNCTION_INFO_V1(resinfer_vector_avg);
Datum
resinfer_vector_avg(PG_FUNCTION_ARGS)
{
	return average(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_avg);
Datum
resinfer_halfvec_avg(PG_FUNCTION_ARGS)
{
	return average(fcinfo, &ri_halfvec_type);
}
