/*
 * The kernels in portable C: what runs on a CPU without a table of its own, and
 * what the other tables are tested against.
 */
#include <math.h>
#include <string.h>

#include "kernel/tables.h"

/* Partial sums of a float kernel: they shorten the chain of rounding errors. */
#define PARTS 16

/* A half-precision number has a sign bit, 5 bits of exponent and 10 of fraction. */
#define HALF_SIGN 0x8000U
#define HALF_INFINITY 0x7C00U
#define HALF_NAN 0x7E00U
#define HALF_LEAST_NORMAL 0x0400U

/* A float's fraction has this many more bits, and its exponent this much more bias. */
#define EXTRA_BITS 13
#define EXTRA_BIAS ((127U - 15U) << 23)

/* The spacing of subnormal halves, and the least float that rounds to infinity. */
#define HALF_STEP 0x1p-24F
#define HALF_OVERFLOW 65520.0F

/* Adds `term`, for each i below n, to parts[i % PARTS], in a form that vectorizes. */
#define ADD_TERMS(parts, n, term)                                                      \
	do                                                                                 \
	{                                                                                  \
		ptrdiff_t i = 0;                                                               \
                                                                                       \
		while (i + PARTS <= (n))                                                       \
		{                                                                              \
			for (int part = 0; part < PARTS; part++, i++)                              \
				(parts)[part] += (term);                                               \
		}                                                                              \
		for (; i < (n); i++)                                                           \
			(parts)[i % PARTS] += (term);                                              \
	} while (0)

static float
sum_parts(const float *parts)
{
	float fours[4];

	for (int i = 0; i < 4; i++)
		fours[i] = (parts[i] + parts[i + 4]) + (parts[i + 8] + parts[i + 12]);
	return (fours[0] + fours[1]) + (fours[2] + fours[3]);
}

static double
exact_l2sq(const float *a, const float *b, int n)
{
	double sum = 0;

	for (int i = 0; i < n; i++)
	{
		double diff = (double) a[i] - b[i];

		sum += diff * diff;
	}
	return sum;
}

static double
exact_dot(const float *a, const float *b, int n)
{
	double sum = 0;

	for (int i = 0; i < n; i++)
		sum += (double) a[i] * b[i];
	return sum;
}

static double
exact_l1(const float *a, const float *b, int n)
{
	double sum = 0;

	for (int i = 0; i < n; i++)
		sum += fabs((double) a[i] - b[i]);
	return sum;
}

static void
exact_cosine_terms(const float *a, const float *b, int n, double *terms)
{
	double ab = 0;
	double aa = 0;
	double bb = 0;

	for (int i = 0; i < n; i++)
	{
		ab += (double) a[i] * b[i];
		aa += (double) a[i] * a[i];
		bb += (double) b[i] * b[i];
	}
	terms[0] = ab;
	terms[1] = aa;
	terms[2] = bb;
}

static float
dot(const float *a, const float *b, int n)
{
	float parts[PARTS] = {0};

	ADD_TERMS(parts, n, a[i] * b[i]);
	return sum_parts(parts);
}

static inline float
square(float x)
{
	return x * x;
}

static float
copy_l2sq(const float *q, const int16_t *x, int n, float step, float offset)
{
	float parts[PARTS] = {0};

	/* The offset goes first, or a large one would round the small terms away. */
	ADD_TERMS(parts, n, square((q[i] - offset) - step * (float) x[i]));
	return sum_parts(parts);
}

static float
copy_dot(const float *q, const int16_t *x, int n)
{
	float parts[PARTS] = {0};

	ADD_TERMS(parts, n, q[i] * (float) x[i]);
	return sum_parts(parts);
}

static void
copy_decode(const int16_t *x, int n, float step, float offset, float *out)
{
	for (int i = 0; i < n; i++)
		out[i] = offset + step * (float) x[i];
}

static float
copy8_l2sq(const float *q, const int8_t *x, int n, float step, float offset)
{
	float parts[PARTS] = {0};

	ADD_TERMS(parts, n, square((q[i] - offset) - step * (float) x[i]));
	return sum_parts(parts);
}

static float
copy8_dot(const float *q, const int8_t *x, int n)
{
	float parts[PARTS] = {0};

	ADD_TERMS(parts, n, q[i] * (float) x[i]);
	return sum_parts(parts);
}

static void
copy8_decode(const int8_t *x, int n, float step, float offset, float *out)
{
	for (int i = 0; i < n; i++)
		out[i] = offset + step * (float) x[i];
}

static void
project(const int16_t *matrix, int rows, int n, const float *x, float *out)
{
	for (int r = 0; r < rows; r++)
		out[r] = copy_dot(x, matrix + (size_t) r * n, n);
}

static void
project_rounded(const int16_t *matrix, int rows, int n, const int16_t *x, float *out)
{
	for (int r = 0; r < rows; r++, matrix += n)
	{
		int32_t sum = 0;

		for (int i = 0; i < n; i++)
			sum += matrix[i] * x[i];
		out[r] = (float) sum;
	}
}

static void
panel_products(const int16_t *panel, int columns, int dims, const int16_t *x, int count,
			   float *out)
{
	for (int v = 0; v < count; v++, x += dims)
	{
		const int16_t *pair = panel;

		for (int column = 0; column < columns; column += RI_STRIP)
		{
			int32_t sums[RI_STRIP] = {0};

			for (int i = 0; i < dims; i += 2)
				for (int lane = 0; lane < RI_STRIP; lane++, pair += 2)
					sums[lane] += x[i] * pair[0] + x[i + 1] * pair[1];
			for (int lane = 0; lane < RI_STRIP; lane++)
				*out++ = (float) sums[lane];
		}
	}
}

static void
subtract_rows(const int16_t *matrix, int rows, int n, const float *weights, float *x)
{
	for (int r = 0; r < rows; r++)
	{
		const int16_t *values = matrix + (size_t) r * n;
		float weight = weights[r];

		for (int i = 0; i < n; i++)
			x[i] -= weight * (float) values[i];
	}
}

static void
hadamard(float *x, const float *signs, int n)
{
	float scale = 1 / sqrtf((float) n);

	for (int i = 0; i < n; i++)
		x[i] *= signs[i] * scale;

	for (int span = 1; span < n; span *= 2)
	{
		for (int start = 0; start < n; start += 2 * span)
		{
			for (int i = start; i < start + span; i++)
			{
				float low = x[i];
				float high = x[i + span];

				x[i] = low + high;
				x[i + span] = low - high;
			}
		}
	}
}

static float
max_abs(const float *x, int n)
{
	float largest = 0;

	for (int i = 0; i < n; i++)
		largest = fabsf(x[i]) > largest ? fabsf(x[i]) : largest;
	return largest;
}

static float
min(const float *x, int n)
{
	float least = INFINITY;

	for (int i = 0; i < n; i++)
		least = x[i] < least ? x[i] : least;
	return least;
}

static void
round_int16(const float *x, int n, float scale, int16_t *out)
{
	for (int i = 0; i < n; i++)
		out[i] = (int16_t) lrintf(x[i] * scale);
}

static float
widen_magnitude(uint32_t half)
{
	uint32_t bits = (half << EXTRA_BITS) + EXTRA_BIAS;
	float value;

	if (half >= HALF_INFINITY)
		return half == HALF_INFINITY ? INFINITY : NAN;
	if (half < HALF_LEAST_NORMAL)
		return (float) half * HALF_STEP;
	memcpy(&value, &bits, sizeof(value));
	return value;
}

static void
widen_halves(const uint16_t *x, int n, float *out)
{
	for (int i = 0; i < n; i++)
		out[i] = copysignf(widen_magnitude(x[i] & ~HALF_SIGN),
						   x[i] & HALF_SIGN ? -1.0F : 1.0F);
}

static uint32_t
narrow_magnitude(float value)
{
	uint32_t bits;

	if (!(value < HALF_OVERFLOW))
		return isnan(value) ? HALF_NAN : HALF_INFINITY;
	if (value < HALF_LEAST_NORMAL * HALF_STEP)
		return (uint32_t) lrintf(value / HALF_STEP);

	/* A tie carries only into an odd fraction.  A carry may go on into the exponent. */
	memcpy(&bits, &value, sizeof(bits));
	bits += (1U << (EXTRA_BITS - 1)) - 1 + (bits >> EXTRA_BITS & 1);
	return (bits - EXTRA_BIAS) >> EXTRA_BITS;
}

static void
narrow_to_halves(const float *x, int n, uint16_t *out)
{
	for (int i = 0; i < n; i++)
		out[i] = (uint16_t) (narrow_magnitude(fabsf(x[i])) |
							 (signbit(x[i]) ? HALF_SIGN : 0));
}

static int32_t
dense_dot(const int16_t *q, const int8_t *code, int dims)
{
	int32_t sum = 0;

	for (int i = 0; i < dims; i++)
		sum += q[i] * code[i];
	return sum;
}

static void
dense_blocks(const int16_t *q, const int8_t *codes, int dims, int blocks, size_t stride,
			 ptrdiff_t ahead, float *out)
{
	(void) ahead;
	for (int b = 0; b < blocks; b++)
	{
		const int8_t *code = codes + b * stride;
		int32_t sums[RI_BLOCK] = {0};

		for (int i = 0; i < dims; i += 4)
		{
			for (int lane = 0; lane < RI_BLOCK; lane++, code += 4)
				sums[lane] += dense_dot(q + i, code, 4);
		}
		for (int lane = 0; lane < RI_BLOCK; lane++)
			*out++ = (float) sums[lane];
	}
}

/* The sum of the two table values that byte b of a code selects. */
static inline int32_t
byte_values(const uint8_t *tables, int b, uint8_t byte)
{
	return tables[ri_table_offset(2 * b) + (byte & 15)] +
		   tables[ri_table_offset(2 * b + 1) + (byte >> 4)];
}

static int32_t
nibble_sum(const uint8_t *tables, const uint8_t *code, int bytes)
{
	int32_t sum = 0;

	for (int b = 0; b < bytes; b++)
		sum += byte_values(tables, b, code[b]);
	return sum;
}

static void
nibble_blocks(const uint8_t *tables, const uint8_t *codes, int bytes, int blocks,
			  size_t stride, ptrdiff_t ahead, float *out)
{
	(void) ahead;
	for (int b = 0; b < blocks; b++)
	{
		const uint8_t *code = codes + b * stride;
		int32_t sums[RI_BLOCK] = {0};

		for (int i = 0; i < bytes; i++)
		{
			for (int lane = 0; lane < RI_BLOCK; lane++)
				sums[lane] += byte_values(tables, i, *code++);
		}
		for (int lane = 0; lane < RI_BLOCK; lane++)
			*out++ = (float) sums[lane];
	}
}

static void
sign_tables(const int8_t *q, int bits, uint8_t *tables)
{
	for (int code = 0; code < bits / 4; code++, q += 4)
	{
		uint8_t *table = tables + ri_table_offset(code);

		/* Each dimension doubles the values that are known. */
		table[0] = 128;
		for (int bit = 0; bit < 4; bit++)
		{
			for (int e = 0; e < 1 << bit; e++)
				table[e + (1 << bit)] = (uint8_t) (table[e] + q[bit]);
		}
	}
}

static int32_t
sign_sum(const int8_t *q, const uint8_t *code, int bits)
{
	int32_t sum = 0;

	for (int i = 0; i < bits; i++)
		sum += q[i] * (code[i / 8] >> i % 8 & 1);
	return sum;
}

static float
sign_pack(const float *x, int bits, uint8_t *code)
{
	float parts[PARTS] = {0};

	for (int b = 0; b < bits / 8; b++, x += 8)
	{
		int byte = 0;

		for (int i = 0; i < 8; i++)
		{
			byte |= (x[i] > 0) << i;
			parts[i % PARTS] += fabsf(x[i]);
		}
		code[b] = (uint8_t) byte;
	}
	return sum_parts(parts);
}

static void
codeword_dots(const float *x, const float *codebooks, int subspaces, int width,
			  float *out)
{
	for (int s = 0; s < subspaces; s++)
	{
		float sums[16] = {0};

		for (int i = 0; i < width; i++, x++)
		{
			for (int word = 0; word < 16; word++)
				sums[word] += *x * *codebooks++;
		}
		for (int word = 0; word < 16; word++)
			*out++ = sums[word];
	}
}

const RiKernels ri_kernels_scalar = RI_KERNEL_TABLE("scalar");

/* Defined here, where it can be filled before any code has run. */
RiKernels ri_kernels = RI_KERNEL_TABLE("scalar");
