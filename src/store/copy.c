/*
 * Compact copies of vectors, in 8 or 16 bits a component, and the error analysis
 * that makes their intervals rigorous.  The executor raises an error if a
 * bound that it is told is off by a single bit.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "store/copy.h"

/* Short of INT16_MAX, so that rounding the offset seldom pushes a value out. */
#define LARGEST_VALUE 32700

/* From the least level of 8 bits to the greatest. */
#define BYTE_STEPS (PG_INT8_MAX - PG_INT8_MIN)

/* The relative error of one float operation. */
#define UNIT_ROUNDOFF (FLT_EPSILON / 2.0)

/* Covers a sum of up to 16,000 terms in double, here or in the operator. */
#define DOUBLE_SLACK 4e-12

/* Outside this range a float sum of squares may have overflowed or underflowed. */
#define LEAST_SAFE_SQUARE 1e-25
#define GREATEST_SAFE_SQUARE 1e37

/* Below this, a step times a value cannot overflow, whether or not a sum is fused. */
#define GREATEST_RESTORED_STEP 1e30F

/* Loops work on runs this long, in arrays of their own, so that they vectorize. */
#define RUN 256

/* Of a vector's components. */
typedef struct Range
{
	double least;
	double most;
} Range;

static inline int
value_at(const RiCopyLayout *layout, const RiCopy *copy, int i)
{
	return layout->bits == 8 ? copy->values[i] : ((const int16 *) copy->values)[i];
}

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
quantize(const float *vector, int dims, int bits, double scale, RiCopy *copy)
{
	double offset = copy->offset;
	double step = copy->step;
	double per_step = step > 0 ? 1 / step : 0;
	double steps_lost = 0;

	for (int start = 0; start < dims; start += RUN)
	{
		int count = Min(dims - start, RUN);
		const float *given = vector + start;
		int8 *bytes = copy->values + start;
		int16 *words = (int16 *) copy->values + start;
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
		if (bits == 8)
			for (int i = 0; i < count; i++)
				bytes[i] = (int8) wide[i];
		else
			for (int i = 0; i < count; i++)
				words[i] = (int16) wide[i];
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
quantize_exactly(const float *vector, int dims, int bits, RiCopy *copy)
{
	return quantize(vector, Min(dims, 16), bits, 1, copy) == 0 &&
		   quantize(vector, dims, bits, 1, copy) == 0;
}

static float
power_of_two_above(float value)
{
	int exponent;

	frexpf(value, &exponent);
	return ldexpf(1, exponent);
}

/* How far the scaled components lie from the copy's offset, at most. */
static double
span_of(Range range, double scale, const RiCopy *copy)
{
	return Max(range.most * scale - copy->offset, copy->offset - range.least * scale);
}

/* This and fill_8_bits() return the square of the norm of what the copy loses. */
static double
fill_16_bits(const float *vector, int dims, Range range, double scale, RiCopy *copy)
{
	double span;

	copy->offset = (float) ((range.least + range.most) * scale / 2);
	span = span_of(range, scale, copy);
	copy->step = span > 0 ? round_up(span / LARGEST_VALUE) : 0;
	if (scale == 1 && span > 0)
	{
		float finest = copy->step;

		copy->step = power_of_two_above(finest);
		if (quantize_exactly(vector, dims, 16, copy))
			return 0;
		copy->step = finest;
	}
	return quantize(vector, dims, 16, scale, copy);
}

/* The offset lies on a level, so that the range may take up all 256. */
static bool
fill_8_bits_exactly(const float *vector, int dims, Range range, RiCopy *copy)
{
	double width = range.most - range.least;
	double step = power_of_two_above((float) (width / BYTE_STEPS) * (1 - FLT_EPSILON));

	copy->step = (float) step;
	copy->offset = (float) (range.least + ceil(width / step / 2) * step);
	return range.least - copy->offset >= PG_INT8_MIN * step &&
		   range.most - copy->offset <= PG_INT8_MAX * step &&
		   quantize_exactly(vector, dims, 8, copy);
}

static double
fill_8_bits(const float *vector, int dims, Range range, double scale, RiCopy *copy)
{
	double width = range.most - range.least;
	double step;

	if (width / BYTE_STEPS > FLT_MIN && fill_8_bits_exactly(vector, dims, range, copy))
	{
		copy->exact = 1;
		if (scale == 1)
			return 0;

		/* A unit vector on the same levels loses only the rounding of these two. */
		copy->offset = (float) (copy->offset * scale);
		copy->step = (float) (copy->step * scale);
		if (range.least * scale - copy->offset > (PG_INT8_MIN - 0.25) * copy->step &&
			range.most * scale - copy->offset < (PG_INT8_MAX + 0.25) * copy->step)
			return quantize(vector, dims, 8, scale, copy);
		copy->exact = 0;
	}

	/* The step is found from the rounded offset, so that no value is pushed out. */
	copy->offset = (float) ((range.least - PG_INT8_MIN * width / BYTE_STEPS) * scale);
	step = Max((range.least * scale - copy->offset) / PG_INT8_MIN,
			   (range.most * scale - copy->offset) / PG_INT8_MAX);
	copy->step = step > 0 ? round_up(step) : 0;
	return quantize(vector, dims, 8, scale, copy);
}

/*
 * A lossless copy was made with a step that is a power of two.  So the sum is the only
 * rounding, and every CPU gets the same.  Under cosine distance the step and the
 * offset, a multiple of it, were then divided by the norm, and rounding recovers both.
 *
 * Part of the format: a lossless copy was checked against exactly this.
 */
static void
restore_run(const RiStore *store, const RiCopy *copy, int start, int count, float *out)
{
	bool is_unit = store->meta.metric == RI_METRIC_COSINE;
	double norm = is_unit ? copy->norm : 1;
	float step = power_of_two_above((float) (copy->step * norm * M_SQRT1_2));
	float offset =
		is_unit ? (float) (rint(copy->offset * norm / step) * step) : copy->offset;

	if (store->layout.bits == 8)
		ri_kernels.copy8_decode(copy->values + start, count, step, offset, out);
	else
		ri_kernels.copy_decode((const int16 *) copy->values + start, count, step,
							   offset, out);
}

void
ri_copy_restore(const RiStore *store, const RiCopy *copy, float *vector)
{
	restore_run(store, copy, 0, store->layout.dims, vector);
}

/* A loss of zero is no proof: a component may vanish beside the offset. */
static bool
is_restorable(const RiStore *store, const RiCopy *copy, const float *vector)
{
	int dims = store->layout.dims;

	if (!(copy->step < GREATEST_RESTORED_STEP && copy->norm < GREATEST_RESTORED_STEP))
		return false;
	for (int start = 0; start < dims; start += RUN)
	{
		int count = Min(dims - start, RUN);
		float restored[RUN];
		int equal = 0;

		restore_run(store, copy, start, count, restored);
		for (int i = 0; i < count; i++)
			equal += restored[i] == vector[start + i];
		if (equal < count)
			return false;
	}
	return true;
}

void
ri_copy_encode(const RiStore *store, const float *vector, RiCopy *copy)
{
	const RiMeta *meta = &store->meta;
	int dims = store->layout.dims;
	double norm = sqrt(ri_kernels.exact_dot(vector, vector, dims));
	Range range = {ri_kernels.min(vector, dims), greatest(vector, dims)};
	double scale = 1;
	double error;
	double span;

	memset(copy, 0, store->layout.size);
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
	error = store->layout.bits == 8 ? fill_8_bits(vector, dims, range, scale, copy)
									: fill_16_bits(vector, dims, range, scale, copy);
	copy->lossless = (copy->exact || error == 0) && is_restorable(store, copy, vector);
	span = span_of(range, scale, copy);

	/*
	 * The kernels round each term in proportion to step * value, whose norm is
	 * at most span * sqrt(dims), and at 8 bits also what was lost, which is then
	 * too much to neglect.  For an inner product the terms may cancel, so the
	 * error of their sum is in proportion to that too.
	 */
	span = Min(span * sqrt(dims), norm * scale + fabsf(copy->offset) * sqrt(dims));
	if (store->layout.bits == 8)
		span += sqrt(error);
	error = sqrt(error) * (1 + DOUBLE_SLACK) + 4 * UNIT_ROUNDOFF * span;
	if (meta->metric == RI_METRIC_IP)
		error += kernel_slack(dims) * span + DOUBLE_SLACK * (norm + span);
	else if (meta->metric == RI_METRIC_COSINE)
		error += 1.01 * UNIT_ROUNDOFF; /* the query's unit vector is rounded */
	copy->error = error > 0 ? round_up(error) : 0;
}

void
ri_copy_decode(const RiCopyLayout *layout, const RiCopy *copy, float *vector)
{
	for (int i = 0; i < layout->dims; i++)
	{
		double value = copy->offset + (double) copy->step * value_at(layout, copy, i);

		vector[i] = (float) Max(Min(value, FLT_MAX), -FLT_MAX);
	}
}

bool
ri_copy_equals(const RiCopyLayout *layout, const RiCopy *a, const RiCopy *b)
{
	return a->offset == b->offset && a->step == b->step &&
		   memcmp(a->values, b->values, layout->dims * layout->bits / BITS_PER_BYTE) ==
			   0;
}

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
	double square = ri_copy_l2sq(&query->layout, copy, query->values, dims);
	double least = (reach + copy->error) * (1 + kernel_slack(dims));

	return square > least * least && square > LEAST_SAFE_SQUARE &&
		   square < GREATEST_SAFE_SQUARE &&
		   (!query->float32 || query->metric != RI_METRIC_COSINE ||
			float32_cosine_is_safe(query, copy->norm));
}
