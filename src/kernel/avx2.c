/*
 * The kernels for x86-64 with AVX2, FMA and F16C.
 */
#include "kernel/tables.h"

#ifdef RI_KERNELS_X86

#include <immintrin.h>

#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma,f16c")))

#include "kernel/simd_float.h"
#include "kernel/simd_nibble.h"
#include "kernel/simd_panel.h"
#include "kernel/simd_unmasked.h"

INLINE Floats
widen_int8(const int8_t *x)
{
	return _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64((const void *) x)));
}

INLINE Floats
widen_int16(const int16_t *x)
{
	return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128((const void *) x)));
}

INLINE Doubles
widen_floats(const float *x)
{
	return _mm256_cvtps_pd(_mm_loadu_ps(x));
}

INLINE void
narrow_to_int16(int16_t *out, Floats v)
{
	__m256i rounded = _mm256_cvtps_epi32(v);

	_mm_storeu_si128((void *) out,
					 _mm_packs_epi32(_mm256_castsi256_si128(rounded),
									 _mm256_extracti128_si256(rounded, 1)));
}

INLINE Floats
load_halves(const uint16_t *x)
{
	return _mm256_cvtph_ps(_mm_loadu_si128((const void *) x));
}

INLINE void
store_halves(uint16_t *out, Floats v)
{
	_mm_storeu_si128((void *) out, _mm256_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
}

INLINE Floats
splat(float value)
{
	return _mm256_set1_ps(value);
}

INLINE Floats
add_product(Floats sum, Floats a, Floats b)
{
	return _mm256_fmadd_ps(a, b, sum);
}

INLINE Floats
absolute(Floats v)
{
	return _mm256_andnot_ps(splat(-0.0F), v);
}

INLINE Floats
lesser(Floats a, Floats b)
{
	return _mm256_min_ps(a, b);
}

INLINE float
sum_lanes(Floats v)
{
	__m128 sum = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);

	sum += _mm_movehl_ps(sum, sum);
	return sum[0] + sum[1];
}

INLINE float
least_lane(Floats v)
{
	__m128 least = _mm_min_ps(_mm256_castps256_ps128(v), _mm256_extractf128_ps(v, 1));

	least = _mm_min_ps(least, _mm_movehl_ps(least, least));
	return least[0] < least[1] ? least[0] : least[1];
}

INLINE unsigned
positive_lanes(Floats v)
{
	return _mm256_movemask_ps(_mm256_cmp_ps(v, splat(0), _CMP_GT_OQ));
}

INLINE Floats
hadamard_lanes(Floats v)
{
	v = add_product(_mm256_permute_ps(v, _MM_SHUFFLE(2, 3, 0, 1)), v,
					_mm256_setr_ps(1, -1, 1, -1, 1, -1, 1, -1));
	v = add_product(_mm256_permute_ps(v, _MM_SHUFFLE(1, 0, 3, 2)), v,
					_mm256_setr_ps(1, 1, -1, -1, 1, 1, -1, -1));
	return add_product(_mm256_permute2f128_ps(v, v, 1), v,
					   _mm256_setr_ps(1, 1, 1, 1, -1, -1, -1, -1));
}

INLINE Doubles
add_product_doubles(Doubles sum, Doubles a, Doubles b)
{
	return _mm256_fmadd_pd(a, b, sum);
}

INLINE Doubles
absolute_doubles(Doubles v)
{
	return _mm256_andnot_pd(_mm256_set1_pd(-0.0), v);
}

INLINE double
sum_lanes_doubles(Doubles v)
{
	__m128d sum = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);

	return sum[0] + sum[1];
}

INLINE Integers
multiply_pairs(Words a, Words b)
{
	return (Integers) _mm256_madd_epi16((__m256i) a, (__m256i) b);
}

INLINE Bytes
lookup(Bytes table, Bytes index)
{
	return (Bytes) _mm256_shuffle_epi8((__m256i) table, (__m256i) index);
}

INLINE Bytes
load_repeated(const uint8_t *segment)
{
	return (Bytes) _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *) segment));
}

INLINE Bytes
load_spread(const int8_t *q)
{
	__m256i v = _mm256_castsi128_si256(_mm_loadu_si128((const void *) q));

	return (Bytes) _mm256_permute4x64_epi64(v, _MM_SHUFFLE(1, 1, 0, 0));
}

/* The sums of the two segments' 16-bit lanes. */
INLINE Floats
sum_segments(__m256i v)
{
	__m128i sums =
		_mm_add_epi16(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));

	return _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(sums));
}

INLINE void
add_block_sums(Floats *totals, Words even, Words odd)
{
	totals[0] += sum_segments(_mm256_unpacklo_epi16((__m256i) even, (__m256i) odd));
	totals[1] += sum_segments(_mm256_unpackhi_epi16((__m256i) even, (__m256i) odd));
}

INLINE int32_t
sum_int32_lanes(__m256i v)
{
	__m128i sum =
		_mm_add_epi32(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));

	sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
	return _mm_cvtsi128_si32(sum) + _mm_extract_epi32(sum, 1);
}

/* Adds q[2i] * code[2i] + q[2i + 1] * code[2i + 1] to lane i of sums. */
INLINE __m256i
add_pair_products(__m256i sums, __m256i q, const int8_t *code)
{
	__m256i wide = _mm256_cvtepi8_epi16(_mm_loadu_si128((const void *) code));

	return _mm256_add_epi32(sums, _mm256_madd_epi16(q, wide));
}

KERNEL int32_t
dense_dot(const int16_t *q, const int8_t *code, int dims)
{
	__m256i sums = _mm256_setzero_si256();
	int32_t rest = 0;
	ptrdiff_t i = 0;

#pragma GCC unroll 4
	for (; i + 16 <= dims; i += 16)
		sums = add_pair_products(sums, _mm256_loadu_si256((const void *) (q + i)),
								 code + i);
	for (; i < dims; i++)
		rest += q[i] * code[i];
	return sum_int32_lanes(sums) + rest;
}

KERNEL void
dense_blocks(const int16_t *q, const int8_t *codes, int dims, int blocks, size_t stride,
			 ptrdiff_t ahead, float *out)
{
	for (int block = 0; block < blocks; block++)
	{
		const int8_t *current = codes + block * stride;

		/* Four vectors each, in two lanes a vector. */
		__m256i sums[4] = {0};

		for (ptrdiff_t i = 0; i < dims; i += 4)
		{
			__m256i four =
				_mm256_broadcastq_epi64(_mm_loadl_epi64((const void *) (q + i)));

			__builtin_prefetch(current + ahead + i * RI_BLOCK);
			UNROLL
			for (ptrdiff_t j = 0; j < 4; j++)
				sums[j] =
					add_pair_products(sums[j], four, current + i * RI_BLOCK + j * 16);
		}
		UNROLL
		for (int j = 0; j < 4; j += 2, out += FLOATS)
		{
			__m256i totals = _mm256_permute4x64_epi64(
				_mm256_hadd_epi32(sums[j], sums[j + 1]), _MM_SHUFFLE(3, 1, 2, 0));

			_mm256_storeu_ps(out, _mm256_cvtepi32_ps(totals));
		}
	}
}

/*
 * Four code bytes are looked up in the tables of all four, and the lanes where a
 * byte met its own table are kept.  Those are spread over the first eight bytes
 * of each segment, the low nibbles' before the high ones'.
 */
KERNEL int32_t
nibble_sum(const uint8_t *tables, const uint8_t *code, int bytes)
{
	const __m256i shifts = _mm256_setr_epi32(0, 4, 0, 0, 8, 12, 0, 0);
	const __m256i keep =
		_mm256_setr_epi64x(0x00FF00FF00FF00FF, 0, 0x00FF00FF00FF00FF, 0);
	__m256i sums = _mm256_setzero_si256();

	for (; bytes > 0; bytes -= 4, code += 4, tables += ri_table_offset(8))
	{
		__m256i word = _mm256_set1_epi32((int) load_uint32(code));
		Bytes index = low_nibbles((Bytes) _mm256_srlv_epi32(word, shifts));
		__m256i found[4];

		UNROLL
		for (int i = 0; i < 4; i++)
			found[i] = (__m256i) lookup(load_bytes(tables + i * sizeof(Bytes)), index);

		found[0] = _mm256_blend_epi32(found[0], found[2], 0xAA);
		found[1] = _mm256_blend_epi32(found[1], found[3], 0xAA);
		sums = _mm256_add_epi16(
			sums, _mm256_and_si256(_mm256_blend_epi16(found[0], found[1], 0xAA), keep));
	}

	/* A lane takes up to 255 in each of up to 256 steps, so it is added as unsigned. */
	return sum_int32_lanes(
		_mm256_add_epi32(_mm256_srli_epi32(sums, 16),
						 _mm256_and_si256(sums, _mm256_set1_epi32(0xFFFF))));
}

KERNEL int32_t
sign_sum(const int8_t *q, const uint8_t *code, int bits)
{
	/* Lane i takes byte i / 8 of the code, and tests bit i % 8 of it. */
	const int64_t each = 0x0101010101010101;
	const __m256i byte = _mm256_setr_epi64x(0, each, 2 * each, 3 * each);
	const __m256i bit = _mm256_set1_epi64x((int64_t) 0x8040201008040201);
	__m256i sums = _mm256_setzero_si256();

	for (; bits > 0; bits -= 32, q += 32, code += 4)
	{
		__m256i spread =
			_mm256_shuffle_epi8(_mm256_set1_epi32((int) load_uint32(code)), byte);
		__m256i set =
			_mm256_min_epu8(_mm256_and_si256(spread, bit), _mm256_set1_epi8(1));

		sums = _mm256_add_epi16(
			sums, _mm256_maddubs_epi16(set, _mm256_loadu_si256((const void *) q)));
	}
	return sum_int32_lanes(_mm256_madd_epi16(sums, _mm256_set1_epi16(1)));
}

const RiKernels ri_kernels_avx2 = RI_KERNEL_TABLE("avx2");

#endif
