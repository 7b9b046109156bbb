/*
 * Holds the scalar table to the definitions, and every other table to the scalar
 * one.  Each kernel runs at every short length and some long ones, on fenced
 * buffers in each placement, with each kind of data.
 */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "definitions.h"
#include "fence.h"
#include "tap.h"

typedef enum Data
{
	DATA_RANDOM,  /* the whole range of each operand */
	DATA_SMALL,	  /* small integers, on which float arithmetic is exact */
	DATA_HIGHEST, /* integers at their upper limit, and floats near 1e20 if allowed */
	DATA_OPPOSED, /* one operand at its lower limit, and floats near 1e-25 if allowed */
	DATA_KINDS
} Data;

/* The case being run. */
static const RiKernels *tested;
static const RiKernels *reference;
static FencePlace place;
static Data data;

static uint64_t random_state = 1;

static int
random_between(int low, int high)
{
	random_state = random_state * 6364136223846793005U + 1442695040888963407U;
	return low + (int) ((uint32_t) (random_state >> 33) % (uint32_t) (high - low + 1));
}

#define BUFFER(type, count) ((type *) fence_alloc(place, (count), sizeof(type)))

/* An integer operand; `opposed` is its value under DATA_OPPOSED. */
static int
integer(int low, int high, int opposed)
{
	if (data == DATA_RANDOM)
		return random_between(low, high);
	if (data == DATA_SMALL)
		return random_between(low < 0 ? -3 : 0, 3);
	return data == DATA_HIGHEST ? high : opposed;
}

static int16_t *
int16s(int n, int low, int high)
{
	int16_t *x = BUFFER(int16_t, n);

	for (int i = 0; i < n; i++)
		x[i] = (int16_t) integer(low, high, low);
	return x;
}

static int8_t *
int8s(size_t n, int limit, int opposed)
{
	int8_t *x = BUFFER(int8_t, n);

	for (size_t i = 0; i < n; i++)
		x[i] = (int8_t) integer(-limit, limit, opposed);
	return x;
}

/* Codes or tables: any bytes, or all ones at the limits. */
static uint8_t *
code_bytes(size_t n)
{
	uint8_t *x = BUFFER(uint8_t, n);

	for (size_t i = 0; i < n; i++)
		x[i] = (uint8_t) integer(0, 255, 255);
	return x;
}

/* Floats within +-3 * scale. */
static float *
floats(int n, double scale)
{
	float *x = BUFFER(float, n);
	int grain = data == DATA_SMALL ? 1 : 1000003;

	for (int i = 0; i < n; i++)
		x[i] = (float) (random_between(-3 * grain, 3 * grain) * scale / grain);
	return x;
}

static float *
copy_of(const float *x, int n)
{
	return memcpy(BUFFER(float, n), x, n * sizeof(float));
}

/* The largest value of a compact copy. */
static double
copy_limit(void)
{
	return data == DATA_SMALL ? 3 : 32768;
}

/* A scale whose square no float holds. */
static double
extreme_scale(void)
{
	return data == DATA_HIGHEST ? 1e20 : data == DATA_OPPOSED ? 1e-25 : 1;
}

/*
 * What rounding may do to a sum of n terms, each up to `largest`.  Rounding errors
 * grow as a random walk.  Small integers get no slack, so no lost term can hide.
 */
static double
slack(int n, double largest, double epsilon)
{
	return data == DATA_SMALL ? 0 : epsilon * largest * n * (2 + sqrt(n));
}

static bool
near(double got, double expected, double tolerance)
{
	if (got == expected || fabs(got - expected) <= tolerance)
		return true;
	printf("# got %.17g, expected %.17g within %.3g\n", got, expected, tolerance);
	return false;
}

static bool
all_near(const float *got, const float *expected, int n, double tolerance)
{
	for (int i = 0; i < n; i++)
	{
		if (!near(got[i], expected[i], tolerance))
			return false;
	}
	return true;
}

#define SAME_RESULT(kernel, tolerance, ...)                                            \
	near(tested->kernel(__VA_ARGS__), reference->kernel(__VA_ARGS__), (tolerance))

static bool
check_exact_distances(int n)
{
	double scale = extreme_scale();
	float *a = floats(n, scale);
	float *b = floats(n, scale);

	return SAME_RESULT(exact_l2sq, slack(n, 36 * scale * scale, DBL_EPSILON), a, b,
					   n) &&
		   SAME_RESULT(exact_dot, slack(n, 9 * scale * scale, DBL_EPSILON), a, b, n) &&
		   SAME_RESULT(exact_l1, slack(n, 6 * scale, DBL_EPSILON), a, b, n);
}

static bool
check_exact_cosine_terms(int n)
{
	double scale = extreme_scale();
	double tolerance = slack(n, 9 * scale * scale, DBL_EPSILON);
	float *a = floats(n, scale);
	float *b = floats(n, scale);
	double *got = BUFFER(double, 3);
	double expected[3];

	tested->exact_cosine_terms(a, b, n, got);
	reference->exact_cosine_terms(a, b, n, expected);
	return near(got[0], expected[0], tolerance) &&
		   near(got[1], expected[1], tolerance) && near(got[2], expected[2], tolerance);
}

static bool
check_dot(int n)
{
	float *a = floats(n, 1);
	float *b = floats(n, 1);

	return SAME_RESULT(dot, slack(n, 9, FLT_EPSILON), a, b, n);
}

static bool
check_copy_distances(int n)
{
	float *q = floats(n, 1);
	int16_t *x = int16s(n, INT16_MIN, INT16_MAX);
	float step = (float) (6 / copy_limit());

	return SAME_RESULT(copy_l2sq, slack(n, 14 * 14, FLT_EPSILON), q, x, n, step, 5) &&
		   SAME_RESULT(copy_dot, slack(n, 3 * copy_limit(), FLT_EPSILON), q, x, n);
}

static bool
check_copy_decode(int n)
{
	int16_t *x = int16s(n, INT16_MIN, INT16_MAX);
	float step = data == DATA_SMALL ? 2 : 1e-4F;
	float *got = BUFFER(float, n);
	float *expected = BUFFER(float, n);

	tested->copy_decode(x, n, step, -5, got);
	reference->copy_decode(x, n, step, -5, expected);
	return all_near(got, expected, n, slack(1, 9, FLT_EPSILON));
}

static bool
check_copy8(int n)
{
	float *q = floats(n, 1);
	int8_t *x = BUFFER(int8_t, n);
	float step = data == DATA_SMALL ? 2 : 0.047F;
	float *got = BUFFER(float, n);
	float *expected = BUFFER(float, n);

	for (int i = 0; i < n; i++)
		x[i] = (int8_t) integer(INT8_MIN, INT8_MAX, INT8_MIN);
	tested->copy8_decode(x, n, step, -5, got);
	reference->copy8_decode(x, n, step, -5, expected);
	return all_near(got, expected, n, slack(1, 12, FLT_EPSILON)) &&
		   SAME_RESULT(copy8_l2sq, slack(n, 14 * 14, FLT_EPSILON), q, x, n, step, 5) &&
		   SAME_RESULT(copy8_dot, slack(n, 3 * 128, FLT_EPSILON), q, x, n);
}

static bool
check_project(int n)
{
	int rows = random_between(0, 10);
	int16_t *matrix = int16s(rows * n, INT16_MIN, INT16_MAX);
	float *x = floats(n, 1);
	float *got = BUFFER(float, rows);
	float *expected = BUFFER(float, rows);

	tested->project(matrix, rows, n, x, got);
	reference->project(matrix, rows, n, x, expected);
	return all_near(got, expected, rows, slack(n, 3 * copy_limit(), FLT_EPSILON));
}

static bool
check_project_rounded(int n)
{
	int rows = random_between(0, 10);
	int largest = (int) (INT16_MAX / sqrt(n > 0 ? n : 1));
	int16_t *matrix = int16s(rows * n, -largest, largest);
	int16_t *x = int16s(n, -largest, largest);
	float *got = BUFFER(float, rows);
	float *expected = BUFFER(float, rows);

	tested->project_rounded(matrix, rows, n, x, got);
	reference->project_rounded(matrix, rows, n, x, expected);
	return all_near(got, expected, rows, 0);
}

static bool
check_panel_products(int dims)
{
	int columns = RI_STRIP * random_between(0, 2);
	int count = random_between(0, 13);
	int largest = (int) (INT16_MAX / sqrt(dims > 0 ? dims : 1));
	int16_t *panel = int16s(columns * dims, -largest, largest);
	int16_t *x = int16s(count * dims, -largest, largest);
	float *got = BUFFER(float, (size_t) count *columns);
	float *expected = BUFFER(float, (size_t) count *columns);

	tested->panel_products(panel, columns, dims, x, count, got);
	reference->panel_products(panel, columns, dims, x, count, expected);
	return all_near(got, expected, count * columns, 0);
}

static bool
check_subtract_rows(int n)
{
	int rows = random_between(0, 10);
	int16_t *matrix = int16s(rows * n, INT16_MIN, INT16_MAX);
	float *weights = floats(rows, 1);
	float *got = floats(n, copy_limit());
	float *expected = copy_of(got, n);

	tested->subtract_rows(matrix, rows, n, weights, got);
	reference->subtract_rows(matrix, rows, n, weights, expected);
	return all_near(got, expected, n, slack(rows + 1, 3 * copy_limit(), FLT_EPSILON));
}

static bool
check_hadamard(int log_n)
{
	int n = 1 << log_n;
	float *signs = BUFFER(float, n);
	float *got = floats(n, 1);
	float *expected = copy_of(got, n);

	for (int i = 0; i < n; i++)
		signs[i] = random_between(0, 1) ? 1 : -1;
	tested->hadamard(got, signs, n);
	reference->hadamard(expected, signs, n);
	return all_near(got, expected, n, 8 * FLT_EPSILON * (log_n + 1));
}

static bool
check_extremes(int n)
{
	float *x = floats(n, extreme_scale());
	bool agree = SAME_RESULT(max_abs, 0, x, n) && SAME_RESULT(min, 0, x, n);

	/* With nothing at or below zero, a lane that was padded with zero would show. */
	for (int i = 0; i < n; i++)
		x[i] = random_between(0, 3) ? fabsf(x[i]) + FLT_MIN : INFINITY;
	return agree && SAME_RESULT(min, 0, x, n);
}

static bool
check_round_int16(int n)
{
	/* Halving small integers makes ties. */
	float scale = data == DATA_SMALL ? 0.5F : INT16_MAX / 3.0F;
	float *x = floats(n, 1);
	int16_t *got = BUFFER(int16_t, n);
	int16_t *expected = BUFFER(int16_t, n);

	for (int i = 0; i < n && data >= DATA_HIGHEST; i++)
		x[i] = (data == DATA_HIGHEST ? INT16_MAX : INT16_MIN) / scale;
	tested->round_int16(x, n, scale, got);
	reference->round_int16(x, n, scale, expected);
	return memcmp(got, expected, n * sizeof(int16_t)) == 0;
}

static bool
check_halves(int n)
{
	float *x = floats(n, 1);
	uint16_t *got = BUFFER(uint16_t, n);
	uint16_t *expected = BUFFER(uint16_t, n);
	float *widened = BUFFER(float, n);

	tested->narrow_to_halves(x, n, got);
	reference->narrow_to_halves(x, n, expected);
	tested->widen_halves(expected, n, widened);
	reference->widen_halves(expected, n, x);
	return memcmp(got, expected, n * sizeof(uint16_t)) == 0 &&
		   memcmp(widened, x, n * sizeof(float)) == 0;
}

static bool
check_dense_dot(int dims)
{
	int16_t *q = int16s(dims, -RI_DENSE_QUERY_MAX, RI_DENSE_QUERY_MAX);
	int8_t *code = BUFFER(int8_t, dims);

	for (int i = 0; i < dims; i++)
		code[i] = (int8_t) integer(INT8_MIN, INT8_MAX, INT8_MIN);

	return SAME_RESULT(dense_dot, 0, q, code, dims);
}

/* Some blocks of vectors, with gaps between them and none after the last. */
typedef struct Blocks
{
	int count;
	int vectors;
	size_t stride;
	size_t bytes;
} Blocks;

static Blocks
random_blocks(int row_bytes)
{
	size_t gap = random_between(0, 70);
	Blocks blocks;

	/* No blocks at all is tried in one placement, to leave the others their data. */
	blocks.count = random_between(place == FENCE_AT_START ? 0 : 1, 3);
	blocks.vectors = blocks.count * RI_BLOCK;
	blocks.stride = (size_t) row_bytes * RI_BLOCK + gap;
	blocks.bytes = blocks.count == 0 ? 0 : blocks.count * blocks.stride - gap;
	return blocks;
}

/* This leads past the fences, where only a prefetch may go. */
#define PREFETCHED_AHEAD 4096

static bool
check_dense_blocks(int dims)
{
	Blocks blocks = random_blocks(dims);
	int16_t *q = int16s(dims, -RI_DENSE_QUERY_MAX, RI_DENSE_QUERY_MAX);
	int8_t *codes = int8s(blocks.bytes, 127, 127);
	float *got = BUFFER(float, blocks.vectors);
	float *expected = BUFFER(float, blocks.vectors);

	tested->dense_blocks(q, codes, dims, blocks.count, blocks.stride, PREFETCHED_AHEAD,
						 got);
	reference->dense_blocks(q, codes, dims, blocks.count, blocks.stride,
							PREFETCHED_AHEAD, expected);
	return all_near(got, expected, blocks.vectors, 0);
}

static bool
check_nibble_sum(int bytes)
{
	uint8_t *tables = code_bytes(ri_table_offset(2 * bytes));
	uint8_t *code = code_bytes(bytes);

	return SAME_RESULT(nibble_sum, 0, tables, code, bytes);
}

static bool
check_nibble_blocks(int bytes)
{
	Blocks blocks = random_blocks(bytes);
	uint8_t *tables = code_bytes(ri_table_offset(2 * bytes));
	uint8_t *codes = code_bytes(blocks.bytes);
	float *got = BUFFER(float, blocks.vectors);
	float *expected = BUFFER(float, blocks.vectors);

	tested->nibble_blocks(tables, codes, bytes, blocks.count, blocks.stride,
						  PREFETCHED_AHEAD, got);
	reference->nibble_blocks(tables, codes, bytes, blocks.count, blocks.stride,
							 PREFETCHED_AHEAD, expected);
	return all_near(got, expected, blocks.vectors, 0);
}

static bool
check_sign_tables(int bits)
{
	size_t size = (size_t) bits * 4;
	int8_t *q = int8s(bits, 31, -31);
	uint8_t *got = BUFFER(uint8_t, size);
	uint8_t *expected = BUFFER(uint8_t, size);

	tested->sign_tables(q, bits, got);
	reference->sign_tables(q, bits, expected);
	return memcmp(got, expected, size) == 0;
}

static bool
check_sign_sum(int bits)
{
	int8_t *q = int8s(bits, 31, -31);
	uint8_t *code = code_bytes(bits / 8);

	return SAME_RESULT(sign_sum, 0, q, code, bits);
}

static bool
check_sign_pack(int bits)
{
	double scale = extreme_scale();
	float *x = floats(bits, scale);
	uint8_t *got = BUFFER(uint8_t, bits / 8);
	uint8_t *expected = BUFFER(uint8_t, bits / 8);

	return near(tested->sign_pack(x, bits, got),
				reference->sign_pack(x, bits, expected),
				slack(bits, 3 * scale, FLT_EPSILON)) &&
		   memcmp(got, expected, bits / 8) == 0;
}

static bool
check_codeword_dots(int width)
{
	int subspaces = random_between(0, 9);
	int dots = subspaces * 16;
	float *x = floats(subspaces * width, 1);
	float *codebooks = floats(dots * width, 1);
	float *got = BUFFER(float, dots);
	float *expected = BUFFER(float, dots);

	tested->codeword_dots(x, codebooks, subspaces, width, got);
	reference->codeword_dots(x, codebooks, subspaces, width, expected);
	return all_near(got, expected, dots, slack(width, 9, FLT_EPSILON));
}

/* Lengths are multiples of `unit`: all up to `all_to`, then a few up to `longest`. */
typedef struct Check
{
	const char *kernels;
	bool (*run)(int length);
	int unit;
	int all_to;
	int longest;
} Check;

static const Check checks[] = {
	{"exact_l2sq, exact_dot, exact_l1", check_exact_distances, 1, 130, 16000},
	{"exact_cosine_terms", check_exact_cosine_terms, 1, 130, 16000},
	{"dot", check_dot, 1, 130, 16000},
	{"copy_l2sq, copy_dot", check_copy_distances, 1, 130, 16000},
	{"copy_decode", check_copy_decode, 1, 130, 16000},
	{"copy8_l2sq, copy8_dot, copy8_decode", check_copy8, 1, 130, 16000},
	{"project", check_project, 1, 130, 2048},
	{"project_rounded", check_project_rounded, 1, 130, 2048},
	{"panel_products", check_panel_products, 2, 40, 2048},
	{"subtract_rows", check_subtract_rows, 1, 130, 2048},
	{"hadamard", check_hadamard, 1, 10, 10},
	{"max_abs, min", check_extremes, 1, 130, 16000},
	{"round_int16", check_round_int16, 1, 130, 16000},
	{"narrow_to_halves, widen_halves", check_halves, 1, 130, 16000},
	{"dense_dot", check_dense_dot, 4, 132, RI_DENSE_DIMS_MAX},
	{"dense_blocks", check_dense_blocks, 4, 132, RI_DENSE_DIMS_MAX},
	{"nibble_sum", check_nibble_sum, 4, 264, 1024},
	{"nibble_blocks", check_nibble_blocks, 4, 264, 1024},
	{"sign_tables", check_sign_tables, 32, 544, 8192},
	{"sign_sum", check_sign_sum, 32, 544, 8192},
	{"sign_pack", check_sign_pack, 32, 544, 8192},
	{"codeword_dots", check_codeword_dots, 1, 20, 64},
};

static bool
holds_at(const Check *check, int length)
{
	for (place = 0; place < FENCE_PLACES; place++)
	{
		for (data = 0; data < DATA_KINDS; data++)
		{
			bool agreed = check->run(length);

			if (!fence_release() || !agreed)
			{
				printf("# %s at length %d, placement %d, data %d\n",
					   agreed ? "wrote outside a buffer" : "differed", length, place,
					   data);
				return false;
			}
		}
	}
	return true;
}

static bool
holds(const Check *check)
{
	for (int length = 0; length <= check->all_to; length += check->unit)
	{
		if (!holds_at(check, length))
			return false;
	}
	return check->longest == check->all_to ||
		   (holds_at(check, check->longest / 2 + check->unit) &&
			holds_at(check, check->longest - check->unit) &&
			holds_at(check, check->longest));
}

int
main(void)
{
	const RiKernels *const *tables = ri_kernels_supported();
	int count = 0;

	while (tables[count] != NULL)
		count++;

	for (int t = count - 1; t >= 0; t--)
	{
		tested = tables[t];
		reference = t == count - 1 ? &kernel_definitions : tables[count - 1];
		for (size_t c = 0; c < sizeof(checks) / sizeof(checks[0]); c++)
			tap_ok(holds(&checks[c]), "%s agrees with %s and stays in bounds: %s",
				   tested->name, reference->name, checks[c].kernels);
	}
	return tap_done();
}
