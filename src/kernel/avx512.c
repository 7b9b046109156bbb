/*
 * The kernels for x86-64 with AVX-512 F, BW, DQ and VL.
 */
#include "kernel/tables.h"

#ifdef RI_KERNELS_X86

#include <immintrin.h>

#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl")))

#include "kernel/simd_float.h"
#include "kernel/simd_nibble.h"
#include "kernel/simd_panel.h"

/* The mask of the first `count` lanes, below 32.  Masked lanes never fault. */
INLINE uint32_t
first_lanes(int count)
{
	return (1U << count) - 1;
}

INLINE Floats
load_filled(const float *x, int count, float fill)
{
	if (count == FLOATS)
		return _mm512_loadu_ps(x);
	return _mm512_mask_loadu_ps(splat(fill), first_lanes(count), x);
}

INLINE Floats
load_int8(const int8_t *x, int count)
{
	__m128i v = count == FLOATS ? _mm_loadu_si128((const void *) x)
								: _mm_maskz_loadu_epi8(first_lanes(count), x);

	return _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(v));
}

INLINE Floats
load_int16(const int16_t *x, int count)
{
	__m256i v = count == FLOATS ? _mm256_loadu_si256((const void *) x)
								: _mm256_maskz_loadu_epi16(first_lanes(count), x);

	return _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(v));
}

INLINE Doubles
load_doubles(const float *x, int count)
{
	if (count == DOUBLES)
		return _mm512_cvtps_pd(_mm256_loadu_ps(x));
	return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(first_lanes(count), x));
}

INLINE void
store(float *out, Floats v, int count)
{
	if (count == FLOATS)
		_mm512_storeu_ps(out, v);
	else
		_mm512_mask_storeu_ps(out, first_lanes(count), v);
}

INLINE void
store_rounded(int16_t *out, Floats v, int count)
{
	_mm256_mask_storeu_epi16(out, first_lanes(count),
							 _mm512_cvtepi32_epi16(_mm512_cvtps_epi32(v)));
}

INLINE Floats
load_halves(const uint16_t *x)
{
	return _mm512_cvtph_ps(_mm256_loadu_si256((const void *) x));
}

INLINE void
store_halves(uint16_t *out, Floats v)
{
	_mm256_storeu_si256((void *) out, _mm512_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
}

INLINE Floats
splat(float value)
{
	return _mm512_set1_ps(value);
}

INLINE Floats
add_product(Floats sum, Floats a, Floats b)
{
	return _mm512_fmadd_ps(a, b, sum);
}

INLINE Floats
absolute(Floats v)
{
	return _mm512_abs_ps(v);
}

INLINE Floats
lesser(Floats a, Floats b)
{
	return _mm512_min_ps(a, b);
}

INLINE float
sum_lanes(Floats v)
{
	return _mm512_reduce_add_ps(v);
}

INLINE float
least_lane(Floats v)
{
	return _mm512_reduce_min_ps(v);
}

INLINE unsigned
positive_lanes(Floats v)
{
	return _mm512_cmp_ps_mask(v, splat(0), _CMP_GT_OQ);
}

/* partner + v in the lower lane of each pair, and partner - v in the upper. */
INLINE Floats
butterfly(Floats v, Floats partner, __mmask16 upper)
{
	return add_product(partner, v, _mm512_mask_blend_ps(upper, splat(1), splat(-1)));
}

INLINE Floats
hadamard_lanes(Floats v)
{
	v = butterfly(v, _mm512_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1)), 0xAAAA);
	v = butterfly(v, _mm512_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2)), 0xCCCC);
	v = butterfly(v, _mm512_shuffle_f32x4(v, v, _MM_SHUFFLE(2, 3, 0, 1)), 0xF0F0);
	return butterfly(v, _mm512_shuffle_f32x4(v, v, _MM_SHUFFLE(1, 0, 3, 2)), 0xFF00);
}

INLINE Doubles
add_product_doubles(Doubles sum, Doubles a, Doubles b)
{
	return _mm512_fmadd_pd(a, b, sum);
}

INLINE Doubles
absolute_doubles(Doubles v)
{
	return _mm512_abs_pd(v);
}

INLINE double
sum_lanes_doubles(Doubles v)
{
	return _mm512_reduce_add_pd(v);
}

INLINE Integers
multiply_pairs(Words a, Words b)
{
	return (Integers) _mm512_madd_epi16((__m512i) a, (__m512i) b);
}

INLINE Bytes
lookup(Bytes table, Bytes index)
{
	return (Bytes) _mm512_shuffle_epi8((__m512i) table, (__m512i) index);
}

INLINE Bytes
load_repeated(const uint8_t *segment)
{
	return (Bytes) _mm512_broadcast_i32x4(_mm_loadu_si128((const void *) segment));
}

INLINE Bytes
load_spread(const int8_t *q)
{
	__m512i v = _mm512_castsi256_si512(_mm256_loadu_si256((const void *) q));

	return (Bytes) _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 0, 1, 1, 2, 2, 3, 3),
											v);
}

INLINE void
add_block_sums(Floats *totals, Words even, Words odd)
{
	__m512i first = _mm512_unpacklo_epi16((__m512i) even, (__m512i) odd);
	__m512i last = _mm512_unpackhi_epi16((__m512i) even, (__m512i) odd);
	__m512i halves =
		_mm512_add_epi16(_mm512_shuffle_i32x4(first, last, _MM_SHUFFLE(1, 0, 1, 0)),
						 _mm512_shuffle_i32x4(first, last, _MM_SHUFFLE(3, 2, 3, 2)));
	__m512i ordered = _mm512_shuffle_i32x4(halves, halves, _MM_SHUFFLE(3, 1, 2, 0));
	__m256i sums = _mm256_add_epi16(_mm512_castsi512_si256(ordered),
									_mm512_extracti64x4_epi64(ordered, 1));

	totals[0] += _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(sums));
}

/* Adds q[2i] * code[2i] + q[2i + 1] * code[2i + 1] to lane i of sums. */
INLINE __m512i
add_pair_products(__m512i sums, __m512i q, __m256i code)
{
	return _mm512_add_epi32(sums, _mm512_madd_epi16(q, _mm512_cvtepi8_epi16(code)));
}

KERNEL int32_t
dense_dot(const int16_t *q, const int8_t *code, int dims)
{
	__m512i sums = _mm512_setzero_si512();
	ptrdiff_t i = 0;

	for (; i + 32 <= dims; i += 32)
		sums = add_pair_products(sums, _mm512_loadu_si512(q + i),
								 _mm256_loadu_si256((const void *) (code + i)));
	if (i < dims)
	{
		__mmask32 rest = first_lanes(dims % 32);

		sums = add_pair_products(sums, _mm512_maskz_loadu_epi16(rest, q + i),
								 _mm256_maskz_loadu_epi8(rest, code + i));
	}
	return _mm512_reduce_add_epi32(sums);
}

KERNEL void
dense_blocks(const int16_t *q, const int8_t *codes, int dims, int blocks, size_t stride,
			 ptrdiff_t ahead, float *out)
{
	const __m512i even =
		_mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
	const __m512i odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));

	for (int block = 0; block < blocks; block++, out += RI_BLOCK)
	{
		const int8_t *current = codes + block * stride;

		/* Eight vectors each, in two lanes a vector. */
		__m512i first = _mm512_setzero_si512();
		__m512i last = _mm512_setzero_si512();
		__m512i sums;

#pragma GCC unroll 4
		for (ptrdiff_t i = 0; i < dims; i += 4)
		{
			const __m256i *code = (const void *) (current + i * RI_BLOCK);
			__m512i four =
				_mm512_broadcastq_epi64(_mm_loadl_epi64((const void *) (q + i)));

			__builtin_prefetch(current + ahead + i * RI_BLOCK);
			first = add_pair_products(first, four, _mm256_loadu_si256(code));
			last = add_pair_products(last, four, _mm256_loadu_si256(code + 1));
		}
		sums = _mm512_add_epi32(_mm512_permutex2var_epi32(first, even, last),
								_mm512_permutex2var_epi32(first, odd, last));
		_mm512_storeu_ps(out, _mm512_cvtepi32_ps(sums));
	}
}

/*
 * Adds the table values of 4 * groups code bytes, with which every segment of `code`
 * begins, to 16-bit sums.  The table of byte 4g + s lies in segment s of group g's
 * register, so each lookup keeps just those four lanes.
 */
INLINE __m512i
add_table_values(__m512i sums, const uint8_t *tables, Bytes code, int groups)
{
	__m512i low = _mm512_setzero_si512();
	__m512i high = _mm512_setzero_si512();

	UNROLL
	for (int g = 0; g < groups; g++, tables += ri_table_offset(8))
	{
		__mmask64 keep = UINT64_C(0x0008000400020001) << 4 * g;

		low = _mm512_mask_shuffle_epi8(low, keep, _mm512_loadu_si512(tables),
									   (__m512i) low_nibbles(code));
		high = _mm512_mask_shuffle_epi8(high, keep,
										_mm512_loadu_si512(tables + ri_table_offset(1)),
										(__m512i) high_nibbles(code));
	}
	sums = _mm512_add_epi16(sums, _mm512_maddubs_epi16(low, _mm512_set1_epi8(1)));
	return _mm512_add_epi16(sums, _mm512_maddubs_epi16(high, _mm512_set1_epi8(1)));
}

KERNEL int32_t
nibble_sum(const uint8_t *tables, const uint8_t *code, int bytes)
{
	__m512i sums = _mm512_setzero_si512();

	for (; bytes >= 16; bytes -= 16, code += 16, tables += ri_table_offset(32))
		sums = add_table_values(sums, tables, load_repeated(code), 4);
	for (; bytes > 0; bytes -= 4, code += 4, tables += ri_table_offset(8))
		sums = add_table_values(sums, tables,
								(Bytes) _mm512_set1_epi32((int) load_uint32(code)), 1);

	/* A lane takes up to 510 in each of up to 66 steps, so it is added as unsigned. */
	return _mm512_reduce_add_epi32(
		_mm512_add_epi32(_mm512_srli_epi32(sums, 16),
						 _mm512_and_si512(sums, _mm512_set1_epi32(0xFFFF))));
}

/* Adds the q[i] whose bits are set to 16-bit sums, and reads no other. */
INLINE __m512i
add_selected(__m512i sums, const int8_t *q, __mmask64 bits)
{
	return _mm512_add_epi16(
		sums,
		_mm512_maddubs_epi16(_mm512_set1_epi8(1), _mm512_maskz_loadu_epi8(bits, q)));
}

KERNEL int32_t
sign_sum(const int8_t *q, const uint8_t *code, int bits)
{
	__m512i sums = _mm512_setzero_si512();

	for (; bits >= 64; bits -= 64, q += 64, code += 8)
	{
		uint64_t word;

		memcpy(&word, code, sizeof(word));
		sums = add_selected(sums, q, word);
	}
	if (bits > 0)
		sums = add_selected(sums, q, load_uint32(code));
	return _mm512_reduce_add_epi32(_mm512_madd_epi16(sums, _mm512_set1_epi16(1)));
}

const RiKernels ri_kernels_avx512 = RI_KERNEL_TABLE("avx512");

#endif
