/*
 * Holds every table to values worked out on paper, at the edges of the contract.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"
#include "tap.h"

/* Long enough for every loop of a kernel, with a short step at the end. */
#define LENGTH 83

/* The widest vector's length, rounded up to a power of two. */
#define LONGEST 16384

static float a[LONGEST];
static float b[LONGEST];

static void
fill(float *x, int n, float value)
{
	for (int i = 0; i < n; i++)
		x[i] = value;
}

static bool
about(double got, double expected)
{
	return fabs(got / expected - 1) < 1e-13;
}

/* The operators on (v, v, ...) and its negation. */
static bool
exact_at(const RiKernels *k, float v)
{
	double norm = (double) v * v * LENGTH;
	double terms[3];

	fill(a, LENGTH, v);
	fill(b, LENGTH, -v);
	k->exact_cosine_terms(a, b, LENGTH, terms);
	return about(k->exact_l2sq(a, b, LENGTH), 4 * norm) &&
		   about(k->exact_dot(a, b, LENGTH), -norm) &&
		   about(k->exact_l1(a, b, LENGTH), 2.0 * v * LENGTH) &&
		   about(terms[0], -norm) && about(terms[1], norm) && about(terms[2], norm);
}

static bool
own_distance_is_zero(const RiKernels *k)
{
	double terms[3];

	for (int i = 0; i < LENGTH; i++)
		a[i] = b[i + 1] = sinf((float) i);
	k->exact_cosine_terms(a, b + 1, LENGTH, terms);
	return k->exact_l2sq(a, b + 1, LENGTH) == 0 && k->exact_l1(a, b + 1, LENGTH) == 0 &&
		   terms[0] == terms[1] && terms[0] == terms[2];
}

/* Floats near 1e6 are 1/16 apart, which is much more than this copy's step. */
static bool
offset_keeps_small_steps(const RiKernels *k)
{
	int16_t x[LENGTH];
	int8_t narrow[LENGTH];

	for (int i = 0; i < LENGTH; i++)
		x[i] = 1;
	memset(narrow, 1, sizeof(narrow));
	fill(a, LENGTH, 1e6F);
	return k->copy_l2sq(a, x, LENGTH, 0x1p-10F, 1e6F) == LENGTH * 0x1p-20F &&
		   k->copy8_l2sq(a, narrow, LENGTH, 0x1p-10F, 1e6F) == LENGTH * 0x1p-20F;
}

static bool
ties_round_to_even(const RiKernels *k)
{
	const float x[] = {1, 3, 5, -1, -3, -5, 65533, 65534, -65535, -65536};
	const int16_t expected[] = {0, 2, 2, 0, -2, -2, 32766, 32767, -32768, -32768};
	int16_t got[10];

	k->round_int16(x, 10, 0.5F, got);
	return memcmp(got, expected, sizeof(got)) == 0;
}

/* Unit vector j becomes row j of the matrix, and the transform undoes itself. */
static bool
hadamard_is_orthonormal(const RiKernels *k)
{
	bool right = true;

	fill(b, LONGEST, 1);
	for (int n = 1; n <= LONGEST; n *= 2)
	{
		int j = 0x2D6B & (n - 1);

		fill(a, n, 0);
		a[j] = sqrtf((float) n);
		k->hadamard(a, b, n);
		for (int i = 0; i < n; i++)
			right &= fabsf(a[i] - (__builtin_parity(i & j) ? -1.0F : 1.0F)) < 1e-6;
		k->hadamard(a, b, n);
		for (int i = 0; i < n; i++)
			right &= fabsf(a[i] / sqrtf((float) n) - (i == j ? 1.0F : 0.0F)) < 1e-6;
	}
	return right;
}

static bool
only_positives_set_bits(const RiKernels *k)
{
	const float x[32] = {
		1, -1, 0, -0.0F, FLT_TRUE_MIN, -FLT_TRUE_MIN, [9] = 2, [31] = 3};
	uint8_t code[4];

	return k->sign_pack(x, 32, code) == 7 && memcmp(code, "\x11\x02\x00\x80", 4) == 0;
}

static bool
sign_tables_give_sign_sum(const RiKernels *k)
{
	int8_t q[160];
	uint8_t tables[160 * 4];
	uint8_t code[160 / 8];
	int32_t expected = 0;

	for (int i = 0; i < 160; i++)
	{
		q[i] = (int8_t) (i * 11 % 63 - 31);
		a[i] = sinf((float) (i * i));
		expected += a[i] > 0 ? q[i] : 0;
	}
	k->sign_pack(a, 160, code);
	k->sign_tables(q, 160, tables);
	return k->sign_sum(q, code, 160) == expected &&
		   k->nibble_sum(tables, code, 160 / 8) == expected + 128 * 160 / 4;
}

int
main(void)
{
	for (const RiKernels *const *tables = ri_kernels_supported(); *tables != NULL;
		 tables++)
	{
		const RiKernels *k = *tables;

		tap_ok(exact_at(k, 1e20F) && exact_at(k, FLT_MAX),
			   "%s: exact distances do not overflow", k->name);
		tap_ok(exact_at(k, 1e-25F) && exact_at(k, FLT_TRUE_MIN),
			   "%s: exact distances do not underflow", k->name);
		tap_ok(own_distance_is_zero(k), "%s: a vector is at zero from itself", k->name);
		tap_ok(offset_keeps_small_steps(k),
			   "%s: a large offset does not swallow a copy's steps", k->name);
		tap_ok(k->max_abs(a, 0) == 0 && k->min(a, 0) == INFINITY,
			   "%s: the extremes of nothing are 0 and infinity", k->name);
		tap_ok(ties_round_to_even(k), "%s: ties round to even", k->name);
		tap_ok(hadamard_is_orthonormal(k), "%s: hadamard is orthonormal at every size",
			   k->name);
		tap_ok(only_positives_set_bits(k), "%s: only positive values set sign bits",
			   k->name);
		tap_ok(sign_tables_give_sign_sum(k),
			   "%s: a sign code scores the same with tables and without", k->name);
	}
	return tap_done();
}
