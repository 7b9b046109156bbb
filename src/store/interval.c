/*
 * The interval that a compact copy gives for a distance, and the error analysis that
 * makes it rigorous.  The executor raises an error if a bound that it is told is off by
 * a single bit.
 */
#include "postgres.h"

#include <math.h>

#include "store/rounding.h"

/* Outside this range a float sum of squares may have overflowed or underflowed. */
#define LEAST_SAFE_SQUARE 1e-25
#define GREATEST_SAFE_SQUARE 1e37

void
ri_copy_prepare(RiCopyQuery *query, const RiStore *store, const float *vector)
{
	int dims = (int) store->meta.dims;
	float *unit;
	double scale;

	*query = (RiCopyQuery){.index = store->index,
						   .metric = (RiMetric) store->meta.metric,
						   .layout = store->layout,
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

static inline int
value_at(const RiCopyLayout *layout, const RiCopy *copy, int i)
{
	return layout->bits == 8 ? copy->values[i] : ((const int16 *) copy->values)[i];
}

static pg_noinline double
square_in_double(const RiCopyQuery *query, const RiCopy *copy)
{
	double square = 0;

	for (int i = 0; i < query->layout.dims; i++)
	{
		double difference = ((double) query->values[i] - copy->offset) -
							(double) copy->step * value_at(&query->layout, copy, i);

		square += difference * difference;
	}
	return square;
}

/* Bounds the Euclidean distance, by the triangle inequality through the copy. */
static inline RiInterval
euclidean_interval(const RiCopyQuery *query, const RiCopyReading *reading)
{
	double distance = sqrt(reading->sum);
	double slack = reading->error + distance * kernel_slack(query->layout.dims) / 2;

	return (RiInterval){Max(distance - slack, 0), distance + slack};
}

static inline double
dot_with_values(const RiCopyQuery *query, const RiCopy *copy)
{
	if (query->layout.bits == 8)
		return ri_kernels.copy8_dot(query->values, copy->values, query->layout.dims);
	return ri_kernels.copy_dot(query->values, (const int16 *) copy->values,
							   query->layout.dims);
}

/* The errors of an operator that sums in float. */
static inline double
float32_relative(const RiCopyQuery *query)
{
	return (query->layout.dims + 8) * UNIT_ROUNDOFF * 1.01;
}

static inline double
float32_absolute(const RiCopyQuery *query)
{
	return query->layout.dims * (double) FLT_MIN;
}

static inline bool
float32_cosine_is_safe(const RiCopyQuery *query, double norm)
{
	double least = Min(query->norm, norm);
	double most = Max(query->norm, norm);

	return least * least >= LEAST_SAFE_SQUARE && most * most <= GREATEST_SAFE_SQUARE;
}

static inline double
cosine_slack(const RiCopyQuery *query)
{
	return (query->layout.dims + 8) * DBL_EPSILON;
}

/* If the operator may give NaN, which sorts at either end, nothing is known. */
RiInterval
ri_widen_for_float32(const RiCopyQuery *query, double norm, RiInterval in)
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
		if (!float32_cosine_is_safe(query, norm))
			return (RiInterval){-INFINITY, INFINITY};
		return (RiInterval){Max(in.low - 2 * relative, 0), in.high + 2 * relative};
	}
	if (!(query->norm * norm < GREATEST_SAFE_SQUARE))
		return (RiInterval){-INFINITY, INFINITY};
	slack = relative * query->norm * norm + absolute;
	return (RiInterval){in.low - slack, in.high + slack};
}

RiCopyReading
ri_copy_read(const RiCopyQuery *query, const RiCopy *copy)
{
	double sum;

	if (unlikely(!ri_copy_is_sound(copy)))
		ri_report_damage(query->index, "A row's header holds an impossible value.");
	if (query->metric == RI_METRIC_IP)
		sum = dot_with_values(query, copy) * query->norm * copy->step +
			  copy->offset * query->sum;
	else
	{
		sum = ri_copy_l2sq(&query->layout, copy, query->values, query->layout.dims);
		if (unlikely(!(sum > LEAST_SAFE_SQUARE && sum < GREATEST_SAFE_SQUARE)))
			sum = square_in_double(query, copy);
	}
	return (RiCopyReading){sum, copy->error, copy->norm};
}

RiInterval
ri_reading_interval(const RiCopyQuery *query, const RiCopyReading *reading)
{
	RiInterval result;

	if (query->metric == RI_METRIC_IP)
	{
		double slack = query->norm * reading->error;

		result = (RiInterval){-reading->sum - slack, -reading->sum + slack};
	}
	else
		result = euclidean_interval(query, reading);

	/* Between unit vectors, the cosine distance is half the squared distance. */
	if (query->metric == RI_METRIC_COSINE)
	{
		double slack = cosine_slack(query);

		result.low = Min(Max(result.low * result.low / 2 - slack, 0), 2);
		result.high = result.high * result.high / 2 + slack;
	}
	return query->float32 ? ri_widen_for_float32(query, reading->norm, result) : result;
}

/* The Euclidean distance beyond which ri_copy_interval() would lie above the radius. */
double
ri_copy_cutoff(const RiCopyQuery *query, double radius)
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
ri_copy_is_beyond(const RiCopyQuery *query, const RiCopy *copy, int dims, double cutoff)
{
	double square = ri_copy_l2sq(&query->layout, copy, query->values, dims);
	double least = (cutoff + copy->error) * (1 + kernel_slack(dims));

	return square > least * least && square > LEAST_SAFE_SQUARE &&
		   square < GREATEST_SAFE_SQUARE &&
		   (!query->float32 || query->metric != RI_METRIC_COSINE ||
			float32_cosine_is_safe(query, copy->norm));
}
