/*
 * The floating-point kernels, written once over the primitives of simd.h.
 */
#ifndef RI_KERNEL_SIMD_FLOAT_H
#define RI_KERNEL_SIMD_FLOAT_H

#include <math.h>

#include "kernel/simd.h"

/* Registers that one sum is spread over, to hide the latency of an addition. */
#define PARTS 4
#define SUM_PARTS(parts) (((parts)[0] + (parts)[1]) + ((parts)[2] + (parts)[3]))

/* Matrix rows that share one pass over a vector; each one more costs registers. */
#define ROWS_AT_ONCE 4

/*
 * Runs a statement over n elements, `lanes` at a time.  The statement sees `at`,
 * the first element; `count`, how many there are; and `part`, which of PARTS
 * accumulators to use.  Only the last, short step has a count that is not constant.
 */
#define FOR_EACH_STEP(n, lanes, statement)                                             \
	do                                                                                 \
	{                                                                                  \
		ptrdiff_t at = 0;                                                              \
                                                                                       \
		while (at + (ptrdiff_t) PARTS * (lanes) <= (n))                                \
		{                                                                              \
			STEP(0, lanes, statement);                                                 \
			STEP(1, lanes, statement);                                                 \
			STEP(2, lanes, statement);                                                 \
			STEP(3, lanes, statement);                                                 \
		}                                                                              \
		while (at + (lanes) <= (n))                                                    \
			STEP(0, lanes, statement);                                                 \
		if (at < (n))                                                                  \
			STEP(1, (unsigned) (n) % (lanes), statement);                              \
	} while (0)

#define STEP(which_part, how_many, statement)                                          \
	do                                                                                 \
	{                                                                                  \
		const int part __attribute__((unused)) = (which_part);                         \
		const int count = (int) (how_many);                                            \
                                                                                       \
		statement;                                                                     \
		at += count;                                                                   \
	} while (0)

KERNEL double
exact_l2sq(const float *a, const float *b, int n)
{
	Doubles sums[PARTS] = {0};

	FOR_EACH_STEP(n, DOUBLES, {
		Doubles diff = load_doubles(a + at, count) - load_doubles(b + at, count);

		sums[part] = add_product_doubles(sums[part], diff, diff);
	});
	return sum_lanes_doubles(SUM_PARTS(sums));
}

KERNEL double
exact_dot(const float *a, const float *b, int n)
{
	Doubles sums[PARTS] = {0};

	FOR_EACH_STEP(n, DOUBLES, {
		sums[part] = add_product_doubles(sums[part], load_doubles(a + at, count),
										 load_doubles(b + at, count));
	});
	return sum_lanes_doubles(SUM_PARTS(sums));
}

KERNEL double
exact_l1(const float *a, const float *b, int n)
{
	Doubles sums[PARTS] = {0};

	FOR_EACH_STEP(n, DOUBLES, {
		Doubles diff = load_doubles(a + at, count) - load_doubles(b + at, count);

		sums[part] += absolute_doubles(diff);
	});
	return sum_lanes_doubles(SUM_PARTS(sums));
}

KERNEL void
exact_cosine_terms(const float *a, const float *b, int n, double *terms)
{
	Doubles ab[PARTS] = {0};
	Doubles aa[PARTS] = {0};
	Doubles bb[PARTS] = {0};

	FOR_EACH_STEP(n, DOUBLES, {
		Doubles va = load_doubles(a + at, count);
		Doubles vb = load_doubles(b + at, count);

		ab[part] = add_product_doubles(ab[part], va, vb);
		aa[part] = add_product_doubles(aa[part], va, va);
		bb[part] = add_product_doubles(bb[part], vb, vb);
	});
	terms[0] = sum_lanes_doubles(SUM_PARTS(ab));
	terms[1] = sum_lanes_doubles(SUM_PARTS(aa));
	terms[2] = sum_lanes_doubles(SUM_PARTS(bb));
}

KERNEL float
dot(const float *a, const float *b, int n)
{
	Floats sums[PARTS] = {0};

	FOR_EACH_STEP(n, FLOATS, {
		sums[part] = add_product(sums[part], load(a + at, count), load(b + at, count));
	});
	return sum_lanes(SUM_PARTS(sums));
}

/* Whether a step is the one in each cache line that prefetches. */
INLINE bool
step_prefetches(int part, int width)
{
	return part * FLOATS * width % CACHE_LINE == 0;
}

/* The values of a compact copy have `width` bytes, which is a constant 1 or 2. */
INLINE Floats
load_values(const void *x, int width, ptrdiff_t at, int count)
{
	return width == 1 ? load_int8((const int8_t *) x + at, count)
					  : load_int16((const int16_t *) x + at, count);
}

/* Loads one step's values of a copy of n, and prefetches later ones. */
INLINE Floats
load_copy(const void *x, int width, int n, ptrdiff_t at, int count, int part)
{
	if (step_prefetches(part, width) && (n - at) * width > COPY_PREFETCH)
		__builtin_prefetch((const char *) x + at * width + COPY_PREFETCH);
	return load_values(x, width, at, count);
}

INLINE float
l2sq_of_width(const float *q, const void *x, int width, int n, float step, float offset)
{
	Floats sums[PARTS] = {0};

	prefetch_range(x, (ptrdiff_t) n * width, COPY_PREFETCH);
	FOR_EACH_STEP(n, FLOATS, {
		/* Lanes past the end are filled with the offset, so that they add nothing. */
		Floats shifted = load_filled(q + at, count, offset) - splat(offset);
		Floats diff =
			add_product(shifted, splat(-step), load_copy(x, width, n, at, count, part));

		sums[part] = add_product(sums[part], diff, diff);
	});
	return sum_lanes(SUM_PARTS(sums));
}

INLINE float
dot_of_width(const float *q, const void *x, int width, int n)
{
	Floats sums[PARTS] = {0};

	prefetch_range(x, (ptrdiff_t) n * width, COPY_PREFETCH);
	FOR_EACH_STEP(n, FLOATS, {
		Floats v = load_copy(x, width, n, at, count, part);

		sums[part] = add_product(sums[part], load(q + at, count), v);
	});
	return sum_lanes(SUM_PARTS(sums));
}

INLINE void
decode_of_width(const void *x, int width, int n, float step, float offset, float *out)
{
	FOR_EACH_STEP(n, FLOATS, {
		Floats v = load_values(x, width, at, count);

		store(out + at, add_product(splat(offset), splat(step), v), count);
	});
}

KERNEL float
copy_l2sq(const float *q, const int16_t *x, int n, float step, float offset)
{
	return l2sq_of_width(q, x, sizeof(*x), n, step, offset);
}

KERNEL float
copy_dot(const float *q, const int16_t *x, int n)
{
	return dot_of_width(q, x, sizeof(*x), n);
}

KERNEL void
copy_decode(const int16_t *x, int n, float step, float offset, float *out)
{
	decode_of_width(x, sizeof(*x), n, step, offset, out);
}

KERNEL float
copy8_l2sq(const float *q, const int8_t *x, int n, float step, float offset)
{
	return l2sq_of_width(q, x, sizeof(*x), n, step, offset);
}

KERNEL float
copy8_dot(const float *q, const int8_t *x, int n)
{
	return dot_of_width(q, x, sizeof(*x), n);
}

KERNEL void
copy8_decode(const int8_t *x, int n, float step, float offset, float *out)
{
	decode_of_width(x, sizeof(*x), n, step, offset, out);
}

/*
 * One step's values of a matrix row.  A matrix is read once a query and is seldom in
 * cache, so this also prefetches `ahead` values on: the next group of matrix rows.
 */
INLINE Floats
load_matrix_row(const int16_t *values, int count, int part, ptrdiff_t ahead)
{
	if (step_prefetches(part, sizeof(*values)))
		__builtin_prefetch(values + ahead);
	return load_int16(values, count);
}

/* How far the group after matrix row r's lies, or 0 if no whole one is left. */
INLINE ptrdiff_t
next_group(ptrdiff_t r, int rows, int n)
{
	return rows - r >= 2L * ROWS_AT_ONCE ? (ptrdiff_t) ROWS_AT_ONCE * n : 0;
}

/* project() for ROWS_AT_ONCE matrix rows, whose sums hide one another's latency. */
INLINE void
project_group(const int16_t *matrix, int n, ptrdiff_t ahead, const float *x, float *out)
{
	Floats sums[ROWS_AT_ONCE] = {0};

	FOR_EACH_STEP(n, FLOATS, {
		Floats v = load(x + at, count);

		UNROLL
		for (ptrdiff_t r = 0; r < ROWS_AT_ONCE; r++)
			sums[r] = add_product(
				sums[r], v, load_matrix_row(matrix + r * n + at, count, part, ahead));
	});
	UNROLL
	for (int r = 0; r < ROWS_AT_ONCE; r++)
		out[r] = sum_lanes(sums[r]);
}

KERNEL void
project(const int16_t *matrix, int rows, int n, const float *x, float *out)
{
	ptrdiff_t r = 0;

	for (; r + ROWS_AT_ONCE <= rows; r += ROWS_AT_ONCE)
		project_group(matrix + r * n, n, next_group(r, rows, n), x, out + r);
	for (; r < rows; r++)
		out[r] = copy_dot(x, matrix + r * n, n);
}

/* subtract_rows() for a constant number of matrix rows, up to ROWS_AT_ONCE. */
INLINE void
subtract_group(const int16_t *matrix, int rows, int n, ptrdiff_t ahead,
			   const float *weights, float *x)
{
	Floats negated[ROWS_AT_ONCE];

	UNROLL
	for (int r = 0; r < rows; r++)
		negated[r] = splat(-weights[r]);

	FOR_EACH_STEP(n, FLOATS, {
		Floats v = load(x + at, count);

		UNROLL
		for (ptrdiff_t r = 0; r < rows; r++)
			v = add_product(v, negated[r],
							load_matrix_row(matrix + r * n + at, count, part, ahead));
		store(x + at, v, count);
	});
}

KERNEL void
subtract_rows(const int16_t *matrix, int rows, int n, const float *weights, float *x)
{
	ptrdiff_t r = 0;

	for (; r + ROWS_AT_ONCE <= rows; r += ROWS_AT_ONCE)
		subtract_group(matrix + r * n, ROWS_AT_ONCE, n, next_group(r, rows, n),
					   weights + r, x);
	for (; r < rows; r++)
		subtract_group(matrix + r * n, 1, n, 0, weights + r, x);
}

/* The most registers that one pass of the Hadamard transform combines. */
#define MAX_RADIX 8

/*
 * The levels of the Hadamard transform that pair elements from `span` to span * radix /
 * 2 apart, in one pass over memory.  radix is a constant.
 */
INLINE void
hadamard_pass(float *x, int n, ptrdiff_t span, int radix)
{
	for (float *group = x; group < x + n; group += span * radix)
	{
		for (float *column = group; column < group + span; column += FLOATS)
		{
			Floats v[MAX_RADIX];

			UNROLL
			for (int i = 0; i < radix; i++)
				v[i] = load(column + i * span, FLOATS);

			/* Each round combines neighbours and sorts them into sums, differences. */
			UNROLL
			for (int round = 0; round < __builtin_ctz(radix); round++)
			{
				Floats next[MAX_RADIX];

				UNROLL
				for (int i = 0; i < radix; i += 2)
				{
					next[i / 2] = v[i] + v[i + 1];
					next[(radix + i) / 2] = v[i] - v[i + 1];
				}
				UNROLL
				for (int i = 0; i < radix; i++)
					v[i] = next[i];
			}

			UNROLL
			for (int i = 0; i < radix; i++)
				store(column + i * span, v[i], FLOATS);
		}
	}
}

KERNEL void
hadamard(float *x, const float *signs, int n)
{
	Floats scale = splat(1 / sqrtf((float) n));
	ptrdiff_t span = FLOATS;

	if (n < FLOATS)
	{
		ri_kernels_scalar.hadamard(x, signs, n);
		return;
	}

	for (int i = 0; i < n; i += FLOATS)
	{
		Floats v = load(x + i, FLOATS) * (load(signs + i, FLOATS) * scale);

		store(x + i, hadamard_lanes(v), FLOATS);
	}
	for (; span * MAX_RADIX <= n; span *= MAX_RADIX)
		hadamard_pass(x, n, span, MAX_RADIX);
	if (span * 4 == n)
		hadamard_pass(x, n, span, 4);
	else if (span * 2 == n)
		hadamard_pass(x, n, span, 2);
}

INLINE float
least_of_parts(const Floats *parts)
{
	return least_lane(lesser(lesser(parts[0], parts[1]), lesser(parts[2], parts[3])));
}

KERNEL float
max_abs(const float *x, int n)
{
	Floats negated[PARTS] = {0};

	FOR_EACH_STEP(n, FLOATS, {
		negated[part] = lesser(negated[part], -absolute(load(x + at, count)));
	});
	return fabsf(least_of_parts(negated));
}

KERNEL float
min(const float *x, int n)
{
	Floats none = splat(INFINITY);
	Floats least[PARTS] = {none, none, none, none};

	FOR_EACH_STEP(n, FLOATS, {
		least[part] = lesser(least[part], load_filled(x + at, count, INFINITY));
	});
	return least_of_parts(least);
}

KERNEL void
round_int16(const float *x, int n, float scale, int16_t *out)
{
	FOR_EACH_STEP(n, FLOATS, {
		Floats scaled = load(x + at, count) * splat(scale);

		store_rounded(out + at, scaled, count);
	});
}

KERNEL void
widen_halves(const uint16_t *x, int n, float *out)
{
	FOR_EACH_STEP(n, FLOATS, {
		uint16_t halves[FLOATS] = {0};

		memcpy(halves, x + at, count * sizeof(uint16_t));
		store(out + at, load_halves(halves), count);
	});
}

KERNEL void
narrow_to_halves(const float *x, int n, uint16_t *out)
{
	FOR_EACH_STEP(n, FLOATS, {
		uint16_t halves[FLOATS];

		store_halves(halves, load(x + at, count));
		memcpy(out + at, halves, count * sizeof(uint16_t));
	});
}

KERNEL float
sign_pack(const float *x, int bits, uint8_t *code)
{
	Floats sums[PARTS] = {0};

	for (int i = 0; i < bits; i += 32)
	{
		uint32_t word = 0;

		UNROLL
		for (int lane = 0; lane < 32; lane += FLOATS)
		{
			Floats v = load(x + i + lane, FLOATS);

			word |= positive_lanes(v) << lane;
			sums[lane / FLOATS % PARTS] += absolute(v);
		}
		/* Every CPU with a SIMD table is little-endian. */
		memcpy(code + i / 8, &word, sizeof(word));
	}
	return sum_lanes(SUM_PARTS(sums));
}

KERNEL void
codeword_dots(const float *x, const float *codebooks, int subspaces, int width,
			  float *out)
{
	for (int s = 0; s < subspaces; s++)
	{
		Floats sums[16 / FLOATS] = {0};

		for (int i = 0; i < width; i++, x++)
		{
			UNROLL
			for (int j = 0; j < 16 / FLOATS; j++, codebooks += FLOATS)
				sums[j] = add_product(sums[j], splat(*x), load(codebooks, FLOATS));
		}
		UNROLL
		for (int j = 0; j < 16 / FLOATS; j++, out += FLOATS)
			store(out, sums[j], FLOATS);
	}
}

#endif
