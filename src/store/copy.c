/*
 * Making compact copies of vectors, in 8 or 16 bits a component, each with a rigorous
 * bound on its error.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "store/rounding.h"

/* Short of INT16_MAX, so that rounding the offset seldom pushes a value out. */
#define LARGEST_VALUE 32700

/* From the least level of 8 bits to the greatest. */
#define BYTE_STEPS (PG_INT8_MAX - PG_INT8_MIN)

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

static float
round_up(double value)
{
	return value >= FLT_MAX ? INFINITY : nextafterf((float) value, INFINITY);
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
	double offset = copy->offset;
	double step = copy->step;
	int dims = layout->dims;

	ri_copy_scale(layout, copy, 1, vector);
	for (int i = 0; i < dims; i++)
		vector[i] = (float) (offset + step * vector[i]);
	if (ri_kernels.max_abs(vector, dims) > FLT_MAX)
		for (int i = 0; i < dims; i++)
			vector[i] = Max(Min(vector[i], FLT_MAX), -FLT_MAX);
}

bool
ri_copy_equals(const RiCopyLayout *layout, const RiCopy *a, const RiCopy *b)
{
	return a->offset == b->offset && a->step == b->step &&
		   memcmp(a->values, b->values, layout->dims * layout->bits / BITS_PER_BYTE) ==
			   0;
}
