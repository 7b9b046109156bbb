/*
 * Compact copies of vectors, in 16 bits a component, and the error analysis
 * that makes their intervals rigorous.  The executor raises an error if a
 * bound that it is told is off by a single bit.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "kernel/kernel.h"
#include "store/copy.h"

/* Short of INT16_MAX, so that rounding the offset seldom pushes a value out. */
#define LARGEST_VALUE 32700

/* The relative error of one float operation. */
#define UNIT_ROUNDOFF (FLT_EPSILON / 2.0)

/* Covers a sum of up to 16,000 terms in double, here or in the operator. */
#define DOUBLE_SLACK 4e-12

/* Outside this range a float sum of squares may have overflowed or underflowed. */
#define LEAST_SAFE_SQUARE 1e-25
#define GREATEST_SAFE_SQUARE 1e37

/* Loops work on runs this long, in arrays of their own, so that they vectorize. */
#define RUN 256

static float
round_up(double value)
{
	return value >= FLT_MAX ? INFINITY : nextafterf((float) value, INFINITY);
}

/* The relative error of a kernel's sum, which it keeps in at least 16 parts. */
static inline double
kernel_slack(int dims)
{
	return (dims / 16.0 + 16) * UNIT_ROUNDOFF;
}

static float
greatest(const float *vector, int dims)
{
	float least = INFINITY;

	for (int start = 0; start < dims; start += RUN)
	{
		int count = Min(dims - start, RUN);
		const float *given = vector + start;
		float negated[RUN];

		for (int i = 0; i < count; i++)
			negated[i] = -given[i];
		least = fminf(least, ri_kernels.min(negated, count));
	}
	return -least;
}

/* Fills in the values, and returns the square of the norm of what that loses. */
static double
quantize(const float *vector, int dims, double scale, RiCopy *copy)
{
	double offset = copy->offset;
	double step = copy->step;
	double per_step = step > 0 ? 1 / step : 0;
	double steps_lost = 0;

	for (int start = 0; start < dims; start += RUN)
	{
		int count = Min(dims - start, RUN);
		const float *given = vector + start;
		int16 *values = copy->values + start;
		int wide[RUN];
		float residuals[RUN]; /* in steps, so that they cannot underflow */

		for (int i = 0; i < count; i++)
		{
			double steps = (given[i] * scale - offset) * per_step;

			/* Truncating a positive number rounds it without a call. */
			int value = (int) (steps + 32768.5) - 32768;

			wide[i] = value;
			residuals[i] = (float) (steps - value);
		}
		for (int i = 0; i < count; i++)
			values[i] = (int16) wide[i];
		steps_lost += ri_kernels.exact_dot(residuals, residuals, count);
	}
	return steps_lost * (1 + 4 * UNIT_ROUNDOFF) * step * step;
}

/*
 * Vectors of small integers, such as pixels or quantized embeddings, lose nothing if
 * the step is a power of two, and then few need a recheck.  Others fail within a few
 * values.
 */
static bool
quantize_exactly(const float *vector, int dims, RiCopy *copy)
{
	float finest = copy->step;
	int exponent;

	if (finest == 0)
		return false;
	frexpf(finest, &exponent);
	copy->step = ldexpf(1, exponent);
	if (quantize(vector, Min(dims, 16), 1, copy) == 0 &&
		quantize(vector, dims, 1, copy) == 0)
		return true;
	copy->step = finest;
	return false;
}

void
ri_copy_encode(const RiMeta *meta, const float *vector, RiCopy *copy)
{
	int dims = (int) meta->dims;
	double norm = sqrt(ri_kernels.exact_dot(vector, vector, dims));
	double scale = 1;
	double error;
	double span;
	float least = ri_kernels.min(vector, dims);
	float most = greatest(vector, dims);

	memset(copy, 0, RI_COPY_SIZE(dims));
	copy->tag.row_class = RI_ROW_VECTOR;
	copy->norm = round_up(norm);
	if (meta->metric == RI_METRIC_COSINE)
	{
		if (norm == 0)
		{
			copy->tag.row_class = RI_ROW_NAN;
			return;
		}
		scale = 1 / norm;
	}

	copy->offset = (float) (((double) least + most) * scale / 2);
	span = Max(most * scale - copy->offset, copy->offset - least * scale);
	copy->step = span > 0 ? round_up(span / LARGEST_VALUE) : 0;

	error = scale == 1 && quantize_exactly(vector, dims, copy)
				? 0
				: quantize(vector, dims, scale, copy);

	/*
	 * The kernels round each term in proportion to step * value, whose norm is
	 * at most span * sqrt(dims).  For an inner product the terms may cancel, so
	 * the error of their sum is in proportion to that too.
	 */
	span = Min(span * sqrt(dims), norm * scale + fabsf(copy->offset) * sqrt(dims));
	error = sqrt(error) * (1 + DOUBLE_SLACK) + 4 * UNIT_ROUNDOFF * span;
	if (meta->metric == RI_METRIC_IP)
		error += kernel_slack(dims) * span + DOUBLE_SLACK * (norm + span);
	else if (meta->metric == RI_METRIC_COSINE)
		error += 1.01 * UNIT_ROUNDOFF; /* the query's unit vector is rounded */
	copy->error = error > 0 ? round_up(error) : 0;
}

void
ri_copy_decode(const RiCopy *copy, int dims, float *vector)
{
	for (int i = 0; i < dims; i++)
	{
		double value = copy->offset + (double) copy->step * copy->values[i];

		vector[i] = (float) Max(Min(value, FLT_MAX), -FLT_MAX);
	}
}

bool
ri_copy_is_sound(const RiCopy *copy)
{
	return copy->tag.row_class == RI_ROW_VECTOR && ri_tag_is_valid(&copy->tag) &&
		   isfinite(copy->offset) && isfinite(copy->step) && copy->step >= 0 &&
		   isfinite(copy->error) && copy->error >= 0 && copy->norm >= 0;
}

void
ri_copy_prepare(RiCopyQuery *query, const RiStore *store, const float *vector)
{
	int dims = (int) store->meta.dims;
	float *unit;
	double scale;

	*query = (RiCopyQuery){.index = store->index,
						   .metric = (RiMetric) store->meta.metric,
						   .dims = dims,
						   .float32 = store->meta.float32,
						   .values = vector};
	if (query->metric == RI_METRIC_L2)
		return;

	query->norm = sqrt(ri_kernels.exact_dot(vector, vector, dims));
	scale = query->norm > 0 ? 1 / query->norm : 0;
	unit = palloc(dims * sizeof(float));
	for (int i = 0; i < dims; i++)
		unit[i] = (float) (vector[i] * scale);
	query->values = unit;
	if (query->metric == RI_METRIC_IP)
		for (int i = 0; i < dims; i++)
			query->sum += vector[i];
}

/* Bounds the Euclidean distance, by the triangle inequality through the copy. */
static inline RiInterval
euclidean_interval(const RiCopyQuery *query, const RiCopy *copy)
{
	const float *values = query->values;
	double square = ri_kernels.copy_l2sq(values, copy->values, query->dims, copy->step,
										 copy->offset);
	double distance;
	double slack;

	if (unlikely(!(square > LEAST_SAFE_SQUARE && square < GREATEST_SAFE_SQUARE)))
	{
		square = 0;
		for (int i = 0; i < query->dims; i++)
		{
			double difference = ((double) values[i] - copy->offset) -
								(double) copy->step * copy->values[i];

			square += difference * difference;
		}
	}
	distance = sqrt(square);
	slack = copy->error + distance * kernel_slack(query->dims) / 2;
	return (RiInterval){Max(distance - slack, 0), distance + slack};
}

/* The errors of an operator that sums in float. */
static inline double
float32_relative(const RiCopyQuery *query)
{
	return (query->dims + 8) * UNIT_ROUNDOFF * 1.01;
}

static inline double
float32_absolute(const RiCopyQuery *query)
{
	return query->dims * (double) FLT_MIN;
}

static inline bool
float32_cosine_is_safe(const RiCopyQuery *query, const RiCopy *copy)
{
	double least = Min(query->norm, copy->norm);
	double most = Max(query->norm, copy->norm);

	return least * least >= LEAST_SAFE_SQUARE && most * most <= GREATEST_SAFE_SQUARE;
}

static inline double
cosine_slack(const RiCopyQuery *query)
{
	return (query->dims + 8) * DBL_EPSILON;
}

/*
 * Widens an interval for an operator that sums in float, in any order, and may
 * overflow or underflow.  If it may give NaN, which sorts at either end, nothing is
 * known.
 */
static RiInterval
widen_for_float32(const RiCopyQuery *query, const RiCopy *copy, RiInterval in)
{
	double relative = float32_relative(query);
	double absolute = float32_absolute(query);
	double slack;

	if (query->metric == RI_METRIC_L2)
	{
		double low = in.low * in.low * (1 - relative) - absolute;
		double high = in.high * in.high * (1 + relative) + absolute;

		return (RiInterval){sqrt(Max(low, 0)), high < FLT_MAX ? sqrt(high) : INFINITY};
	}
	if (query->metric == RI_METRIC_COSINE)
	{
		if (!float32_cosine_is_safe(query, copy))
			return (RiInterval){-INFINITY, INFINITY};
		return (RiInterval){Max(in.low - 2 * relative, 0), in.high + 2 * relative};
	}
	if (!(query->norm * copy->norm < GREATEST_SAFE_SQUARE))
		return (RiInterval){-INFINITY, INFINITY};
	slack = relative * query->norm * copy->norm + absolute;
	return (RiInterval){in.low - slack, in.high + slack};
}

RiInterval
ri_copy_interval(const RiCopyQuery *query, const RiCopy *copy)
{
	RiInterval result;

	if (unlikely(!ri_copy_is_sound(copy)))
		ri_report_damage(query->index, "A row's header holds an impossible value.");

	if (query->metric == RI_METRIC_IP)
	{
		double dot = ri_kernels.copy_dot(query->values, copy->values, query->dims);
		double value = -(dot * query->norm * copy->step + copy->offset * query->sum);
		double slack = query->norm * copy->error;

		result = (RiInterval){value - slack, value + slack};
	}
	else
		result = euclidean_interval(query, copy);

	/* Between unit vectors, the cosine distance is half the squared distance. */
	if (query->metric == RI_METRIC_COSINE)
	{
		double slack = cosine_slack(query);

		result.low = Min(Max(result.low * result.low / 2 - slack, 0), 2);
		result.high = result.high * result.high / 2 + slack;
	}
	return query->float32 ? widen_for_float32(query, copy, result) : result;
}

/* The Euclidean distance beyond which ri_copy_interval() would lie above the radius. */
double
ri_copy_reach(const RiCopyQuery *query, double radius)
{
	double relative = query->float32 ? float32_relative(query) : 0;
	double absolute = query->float32 ? float32_absolute(query) : 0;

	Assert(query->metric != RI_METRIC_IP);
	radius = Max(radius, 0);
	return sqrt(query->metric == RI_METRIC_COSINE
					? 2 * (radius + cosine_slack(query) + 2 * relative)
					: (radius * radius + absolute) / (1 - relative));
}

/* Further dimensions can only add to the distance.  A sweep spends its time here. */
bool
ri_copy_is_beyond(const RiCopyQuery *query, const RiCopy *copy, int dims, double reach)
{
	double square = ri_kernels.copy_l2sq(query->values, copy->values, dims, copy->step,
										 copy->offset);
	double least = (reach + copy->error) * (1 + kernel_slack(dims));

	return square > least * least && square > LEAST_SAFE_SQUARE &&
		   square < GREATEST_SAFE_SQUARE &&
		   (!query->float32 || query->metric != RI_METRIC_COSINE ||
			float32_cosine_is_safe(query, copy));
}
