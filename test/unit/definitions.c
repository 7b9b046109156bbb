/*
 * Each kernel's result, computed one output at a time from its description.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "definitions.h"
#include "kernel/tables.h"

/* Returns the sum of `term` over i below n. */
#define RETURN_SUM(type, n, term)                                                      \
	do                                                                                 \
	{                                                                                  \
		double sum = 0;                                                                \
                                                                                       \
		for (ptrdiff_t i = (n); i-- > 0;)                                              \
			sum += (term);                                                             \
		return (type) sum;                                                             \
	} while (0)

static double
square(double x)
{
	return x * x;
}

static double
exact_l2sq(const float *a, const float *b, int n)
{
	RETURN_SUM(double, n, square((double) a[i] - (double) b[i]));
}

static double
exact_dot(const float *a, const float *b, int n)
{
	RETURN_SUM(double, n, (double) a[i] * (double) b[i]);
}

static double
exact_l1(const float *a, const float *b, int n)
{
	RETURN_SUM(double, n, fmax(a[i], b[i]) - fmin(a[i], b[i]));
}

static void
exact_cosine_terms(const float *a, const float *b, int n, double *terms)
{
	terms[0] = exact_dot(a, b, n);
	terms[1] = exact_dot(a, a, n);
	terms[2] = exact_dot(b, b, n);
}

static float
dot(const float *a, const float *b, int n)
{
	return (float) exact_dot(a, b, n);
}

static float
copy_l2sq(const float *q, const int16_t *x, int n, float step, float offset)
{
	RETURN_SUM(float, n, square(q[i] - (offset + (double) step * x[i])));
}

static float
copy_dot(const float *q, const int16_t *x, int n)
{
	RETURN_SUM(float, n, (double) q[i] * x[i]);
}

static void
copy_decode(const int16_t *x, int n, float step, float offset, float *out)
{
	for (int i = 0; i < n; i++)
		out[i] = (float) (offset + (double) step * x[i]);
}

static float
copy8_l2sq(const float *q, const int8_t *x, int n, float step, float offset)
{
	RETURN_SUM(float, n, square(q[i] - (offset + (double) step * x[i])));
}

static float
copy8_dot(const float *q, const int8_t *x, int n)
{
	RETURN_SUM(float, n, (double) q[i] * x[i]);
}

static void
copy8_decode(const int8_t *x, int n, float step, float offset, float *out)
{
	for (int i = 0; i < n; i++)
		out[i] = (float) (offset + (double) step * x[i]);
}

static void
project(const int16_t *matrix, int rows, int n, const float *x, float *out)
{
	for (ptrdiff_t r = 0; r < rows; r++)
		out[r] = copy_dot(x, &matrix[r * n], n);
}

static float
rounded_product(const int16_t *a, const int16_t *b, int n)
{
	RETURN_SUM(float, n, (double) a[i] * b[i]);
}

static void
project_rounded(const int16_t *matrix, int rows, int n, const int16_t *x, float *out)
{
	for (ptrdiff_t r = 0; r < rows; r++)
		out[r] = rounded_product(x, &matrix[r * n], n);
}

static float
column_product(const int16_t *panel, int column, int dims, const int16_t *x)
{
	RETURN_SUM(float, dims,
			   (double) x[i] * panel[ri_panel_offset(column, (int) i, dims)]);
}

static void
panel_products(const int16_t *panel, int columns, int dims, const int16_t *x, int count,
			   float *out)
{
	for (ptrdiff_t v = 0; v < count; v++)
		for (int column = 0; column < columns; column++)
			*out++ = column_product(panel, column, dims, &x[v * dims]);
}

static float
weighted_column(const int16_t *column, int rows, int n, const float *weights)
{
	RETURN_SUM(float, rows, (double) weights[i] * column[i * n]);
}

static void
subtract_rows(const int16_t *matrix, int rows, int n, const float *weights, float *x)
{
	for (int i = 0; i < n; i++)
		x[i] -= weighted_column(&matrix[i], rows, n, weights);
}

/* Hadamard element (r, i) is -1 if r and i share an odd number of bits. */
static double
hadamard_row(const float *x, const float *signs, int n, int r)
{
	RETURN_SUM(double, n, (__builtin_parity(r & i) ? -x[i] : x[i]) * signs[i]);
}

static void
hadamard(float *x, const float *signs, int n)
{
	float *result = malloc(n * sizeof(float));

	if (result == NULL)
		abort();
	for (int r = 0; r < n; r++)
		result[r] = (float) (hadamard_row(x, signs, n, r) / sqrt(n));
	memcpy(x, result, n * sizeof(float));
	free(result);
}

static float
max_abs(const float *x, int n)
{
	float result = 0;

	while (n-- > 0)
		result = fmaxf(result, fmaxf(x[n], -x[n]));
	return result;
}

static float
min(const float *x, int n)
{
	float result = INFINITY;

	while (n-- > 0)
		result = fminf(result, x[n]);
	return result;
}

static void
round_int16(const float *x, int n, float scale, int16_t *out)
{
	for (int i = 0; i < n; i++)
	{
		float scaled = x[i] * scale;
		int below = (int) floorf(scaled);
		double halfway = below + 0.5;

		out[i] = (int16_t) (below + (scaled > halfway ||
									 (scaled == halfway && below % 2 != 0)));
	}
}

/* These two take only finite halves; test_kernel_halves.c tries the rest. */
static void
widen_halves(const uint16_t *x, int n, float *out)
{
	for (int i = 0; i < n; i++)
	{
		int exponent = x[i] / 1024 % 32;
		int steps = x[i] % 1024 + (exponent > 0 ? 1024 : 0);

		out[i] = ldexpf((float) steps, (exponent > 0 ? exponent : 1) - 25) *
				 (x[i] >= 0x8000 ? -1.0F : 1.0F);
	}
}

static void
narrow_to_halves(const float *x, int n, uint16_t *out)
{
	for (int i = 0; i < n; i++)
	{
		int exponent = ilogbf(fmaxf(fabsf(x[i]), 0x1p-14F));
		long steps = lrintf(ldexpf(fabsf(x[i]), 10 - exponent));

		out[i] =
			(uint16_t) ((exponent + 14) * 1024L + steps + (signbit(x[i]) ? 0x8000 : 0));
	}
}

static int32_t
dense_dot(const int16_t *q, const int8_t *code, int dims)
{
	RETURN_SUM(int32_t, dims, (double) q[i] * code[i]);
}

static float
dense_vector(const int16_t *q, const int8_t (*block)[RI_BLOCK][4], int dims, int vector)
{
	RETURN_SUM(float, dims, (double) q[i] * block[i / 4][vector][i % 4]);
}

static void
dense_blocks(const int16_t *q, const int8_t *codes, int dims, int blocks, size_t stride,
			 ptrdiff_t ahead, float *out)
{
	(void) ahead;
	for (int vector = 0; vector < blocks * RI_BLOCK; vector++)
		out[vector] = dense_vector(q, (const void *) &codes[vector / RI_BLOCK * stride],
								   dims, vector % RI_BLOCK);
}

/* The sum for a vector whose bytes lie `apart` from one another. */
static int32_t
nibble_vector(const uint8_t *tables, const uint8_t *code, int bytes, int apart)
{
	int codes = 2 * bytes;

	RETURN_SUM(
		int32_t, codes,
		tables[ri_table_offset((int) i) + code[i / 2 * apart] / (i % 2 ? 16 : 1) % 16]);
}

static int32_t
nibble_sum(const uint8_t *tables, const uint8_t *code, int bytes)
{
	return nibble_vector(tables, code, bytes, 1);
}

static void
nibble_blocks(const uint8_t *tables, const uint8_t *codes, int bytes, int blocks,
			  size_t stride, ptrdiff_t ahead, float *out)
{
	(void) ahead;
	for (int vector = 0; vector < blocks * RI_BLOCK; vector++)
		out[vector] = (float) nibble_vector(
			tables, &codes[vector / RI_BLOCK * stride + vector % RI_BLOCK], bytes,
			RI_BLOCK);
}

static int32_t
sign_sum(const int8_t *q, const uint8_t *code, int bits)
{
	RETURN_SUM(int32_t, bits, code[i / 8] & (1 << i % 8) ? q[i] : 0);
}

static void
sign_tables(const int8_t *q, int bits, uint8_t *tables)
{
	for (int i = 0; i < bits; i += 4)
	{
		for (uint8_t e = 0; e < 16; e++)
			tables[ri_table_offset(i / 4) + e] =
				(uint8_t) (128 + sign_sum(&q[i], &e, 4));
	}
}

static float
sign_pack(const float *x, int bits, uint8_t *code)
{
	memset(code, 0, bits / 8);
	for (int i = 0; i < bits; i++)
	{
		if (x[i] > 0)
			code[i / 8] += 1 << i % 8;
	}
	RETURN_SUM(float, bits, fabsf(x[i]));
}

static float
codeword_dot(const float *x, const float (*codebook)[16], int width, int word)
{
	RETURN_SUM(float, width, (double) x[i] * codebook[i][word]);
}

static void
codeword_dots(const float *x, const float *codebooks, int subspaces, int width,
			  float *out)
{
	for (ptrdiff_t s = 0; s < subspaces; s++)
	{
		for (int word = 0; word < 16; word++)
			out[s * 16 + word] = codeword_dot(
				&x[s * width], (const void *) &codebooks[s * width * 16], width, word);
	}
}

const RiKernels kernel_definitions = RI_KERNEL_TABLE("its definition");
