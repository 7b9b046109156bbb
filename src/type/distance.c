/*
 * Distances and norms.  The kernels work in double, so every finite vector has
 * its true distance.  These run once for each row that a search returns.
 */
#include "postgres.h"

#include <math.h>

#include "utils/float.h"

#include "kernel/kernel.h"
#include "type/check.h"

typedef double (*Measure)(const float *a, const float *b, int n);

/* Applies a measure to the call's two arguments. */
static inline double
measure_arguments(FunctionCallInfo fcinfo, Measure measure)
{
	const RiVectorType *type;
	RiVector *a = ri_vector_read(PG_GETARG_DATUM(0), &type);
	RiVector *b = PG_GETARG_RI_VECTOR(1);
	double result;

	ri_check_operands(type, a, b);
	result = measure(a->x, b->x, a->dim);

	PG_FREE_IF_COPY(a, 0);
	PG_FREE_IF_COPY(b, 1);
	return result;
}

/* Rounding can carry a cosine just outside its range. */
static inline double
clamp_cosine(double cosine)
{
	return Max(-1.0, Min(cosine, 1.0));
}

static double
cosine_distance(const float *a, const float *b, int n)
{
	double terms[3];
	double norms;

	ri_kernels.exact_cosine_terms(a, b, n, terms);

	/* A fourth power of a float is still well within a double's range. */
	norms = sqrt(terms[1] * terms[2]);
	if (norms == 0)
		return get_float8_nan();
	return 1.0 - clamp_cosine(terms[0] / norms);
}

static double
norm(const RiVector *vector)
{
	return sqrt(ri_kernels.exact_dot(vector->x, vector->x, vector->dim));
}

PG_FUNCTION_INFO_V1(resinfer_l2_distance);
Datum
resinfer_l2_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(sqrt(measure_arguments(fcinfo, ri_kernels.exact_l2sq)));
}

PG_FUNCTION_INFO_V1(resinfer_l2_squared_distance);
Datum
resinfer_l2_squared_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, ri_kernels.exact_l2sq));
}

PG_FUNCTION_INFO_V1(resinfer_l1_distance);
Datum
resinfer_l1_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, ri_kernels.exact_l1));
}

PG_FUNCTION_INFO_V1(resinfer_inner_product);
Datum
resinfer_inner_product(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, ri_kernels.exact_dot));
}

PG_FUNCTION_INFO_V1(resinfer_negative_inner_product);
Datum
resinfer_negative_inner_product(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(-measure_arguments(fcinfo, ri_kernels.exact_dot));
}

PG_FUNCTION_INFO_V1(resinfer_cosine_distance);
Datum
resinfer_cosine_distance(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(measure_arguments(fcinfo, cosine_distance));
}

/* The angle between two unit vectors, as a fraction of a half turn. */
PG_FUNCTION_INFO_V1(resinfer_spherical_distance);
Datum
resinfer_spherical_distance(PG_FUNCTION_ARGS)
{
	double cosine = clamp_cosine(measure_arguments(fcinfo, ri_kernels.exact_dot));

	PG_RETURN_FLOAT8(acos(cosine) / M_PI);
}

PG_FUNCTION_INFO_V1(resinfer_vector_norm);
Datum
resinfer_vector_norm(PG_FUNCTION_ARGS)
{
	RiVector *vector = PG_GETARG_RI_VECTOR(0);
	double result = norm(vector);

	PG_FREE_IF_COPY(vector, 0);
	PG_RETURN_FLOAT8(result);
}

/* A zero vector has no direction, and stays zero. */
PG_FUNCTION_INFO_V1(resinfer_l2_normalize);
Datum
resinfer_l2_normalize(PG_FUNCTION_ARGS)
{
	const RiVectorType *type;
	RiVector *vector = ri_vector_read(PG_GETARG_DATUM(0), &type);
	RiVector *result = ri_vector_new(vector->dim);
	double length = norm(vector);

	if (length > 0)
	{
		for (int i = 0; i < vector->dim; i++)
			result->x[i] = (float) (vector->x[i] / length);
	}

	PG_FREE_IF_COPY(vector, 0);
	return ri_vector_write(type, result);
}
