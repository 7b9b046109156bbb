/*
 * The kernels for 64-bit Arm, where every CPU has NEON.
 */
#include "kernel/tables.h"

#ifdef RI_KERNELS_NEON

#include <arm_neon.h>

#define VECTOR_BYTES 16
#define TARGET

#include "kernel/simd_float.h"
#include "kernel/simd_nibble.h"
#include "kernel/simd_panel.h"
#include "kernel/simd_unmasked.h"

INLINE Floats
widen_int8(const int8_t *x)
{
	int8x8_t four = vcreate_s8(load_uint32((const uint8_t *) x));

	return vcvtq_f32_s32(vmovl_s16(vget_low_s16(vmovl_s8(four))));
}

INLINE Floats
widen_int16(const int16_t *x)
{
	return vcvtq_f32_s32(vmovl_s16(vld1_s16(x)));
}

INLINE Doubles
widen_floats(const float *x)
{
	return vcvt_f64_f32(vld1_f32(x));
}

INLINE void
narrow_to_int16(int16_t *out, Floats v)
{
	vst1_s16(out, vmovn_s32(vcvtnq_s32_f32(v)));
}

INLINE Floats
load_halves(const uint16_t *x)
{
	return vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(x)));
}

INLINE void
store_halves(uint16_t *out, Floats v)
{
	vst1_u16(out, vreinterpret_u16_f16(vcvt_f16_f32(v)));
}

INLINE Floats
splat(float value)
{
	return vdupq_n_f32(value);
}

INLINE Floats
add_product(Floats sum, Floats a, Floats b)
{
	return vfmaq_f32(sum, a, b);
}

INLINE Floats
absolute(Floats v)
{
	return vabsq_f32(v);
}

INLINE Floats
lesser(Floats a, Floats b)
{
	return vminq_f32(a, b);
}

INLINE float
sum_lanes(Floats v)
{
	return vaddvq_f32(v);
}

INLINE float
least_lane(Floats v)
{
	return vminvq_f32(v);
}

INLINE unsigned
positive_lanes(Floats v)
{
	const uint32x4_t bit = {1, 2, 4, 8};

	return vaddvq_u32(vandq_u32(vcgtzq_f32(v), bit));
}

INLINE Floats
hadamard_lanes(Floats v)
{
	v = add_product(vrev64q_f32(v), v, (Floats){1, -1, 1, -1});
	return add_product(vextq_f32(v, v, 2), v, (Floats){1, 1, -1, -1});
}

INLINE Doubles
add_product_doubles(Doubles sum, Doubles a, Doubles b)
{
	return vfmaq_f64(sum, a, b);
}

INLINE Doubles
absolute_doubles(Doubles v)
{
	return vabsq_f64(v);
}

INLINE double
sum_lanes_doubles(Doubles v)
{
	return vaddvq_f64(v);
}

INLINE Integers
multiply_pairs(Words a, Words b)
{
	int16x8_t first = (int16x8_t) a;
	int16x8_t second = (int16x8_t) b;

	return (Integers) vpaddq_s32(vmull_s16(vget_low_s16(first), vget_low_s16(second)),
								 vmull_high_s16(first, second));
}

INLINE Bytes
lookup(Bytes table, Bytes index)
{
	return vqtbl1q_u8(table, index);
}

INLINE Bytes
load_repeated(const uint8_t *segment)
{
	return vld1q_u8(segment);
}

INLINE Bytes
load_spread(const int8_t *q)
{
	return vreinterpretq_u8_s8(vcombine_s8(vld1_s8(q), vdup_n_s8(0)));
}

INLINE void
add_block_sums(Floats *totals, Words even, Words odd)
{
	uint16x8_t first = vzip1q_u16(even, odd);
	uint16x8_t last = vzip2q_u16(even, odd);

	totals[0] += vcvtq_f32_u32(vmovl_u16(vget_low_u16(first)));
	totals[1] += vcvtq_f32_u32(vmovl_high_u16(first));
	totals[2] += vcvtq_f32_u32(vmovl_u16(vget_low_u16(last)));
	totals[3] += vcvtq_f32_u32(vmovl_high_u16(last));
}

/* Adds q[i] * code[i] to lane i % 4 of sums[i / 4], for i below 8. */
INLINE void
add_products(int32x4_t *sums, int16x8_t q, const int8_t *code)
{
	int16x8_t wide = vmovl_s8(vld1_s8(code));

	sums[0] = vmlal_s16(sums[0], vget_low_s16(q), vget_low_s16(wide));
	sums[1] = vmlal_high_s16(sums[1], q, wide);
}

KERNEL int32_t
dense_dot(const int16_t *q, const int8_t *code, int dims)
{
	int32x4_t sums[2] = {0};
	int32_t rest = 0;
	ptrdiff_t i = 0;

	for (; i + 8 <= dims; i += 8)
		add_products(sums, vld1q_s16(q + i), code + i);
	for (; i < dims; i++)
		rest += q[i] * code[i];
	return vaddvq_s32(vaddq_s32(sums[0], sums[1])) + rest;
}

KERNEL void
dense_blocks(const int16_t *q, const int8_t *codes, int dims, int blocks, size_t stride,
			 ptrdiff_t ahead, float *out)
{
	for (int block = 0; block < blocks; block++)
	{
		const int8_t *current = codes + block * stride;
		int32x4_t sums[RI_BLOCK] = {0};

		for (ptrdiff_t i = 0; i < dims; i += 4)
		{
			int16x8_t twice = vcombine_s16(vld1_s16(q + i), vld1_s16(q + i));

			__builtin_prefetch(current + ahead + i * RI_BLOCK);
			UNROLL
			for (ptrdiff_t lane = 0; lane < RI_BLOCK; lane += 2)
				add_products(sums + lane, twice, current + i * RI_BLOCK + lane * 4);
		}
		UNROLL
		for (int lane = 0; lane < RI_BLOCK; lane += 4, out += 4)
		{
			int32x4_t totals = vpaddq_s32(vpaddq_s32(sums[lane], sums[lane + 1]),
										  vpaddq_s32(sums[lane + 2], sums[lane + 3]));

			vst1q_f32(out, vcvtq_f32_s32(totals));
		}
	}
}

/*
 * Adds the table values of the first 4 * groups bytes of `code` to sums.  One lookup
 * spans a group's 64 bytes of tables, and gives zero for an index beyond them, which
 * the other groups' lanes are made to have.
 */
INLINE uint32x4_t
add_table_values(uint32x4_t sums, const uint8_t *tables, Bytes code, int groups)
{
	Bytes base = {0,   16,	32,	 48,  64,  80,	96,	 112,
				  128, 144, 160, 176, 192, 208, 224, 240};
	Bytes low = {0};
	Bytes high = {0};

	UNROLL
	for (int g = 0; g < groups; g++, tables += ri_table_offset(8), base -= 64)
	{
		low |= vqtbl4q_u8(vld1q_u8_x4(tables), base + low_nibbles(code));
		high |= vqtbl4q_u8(vld1q_u8_x4(tables + ri_table_offset(1)),
						   base + high_nibbles(code));
	}
	return vpadalq_u16(sums, vpadalq_u8(vpaddlq_u8(low), high));
}

KERNEL int32_t
nibble_sum(const uint8_t *tables, const uint8_t *code, int bytes)
{
	uint32x4_t sums = {0};

	for (; bytes >= 16; bytes -= 16, code += 16, tables += ri_table_offset(32))
		sums = add_table_values(sums, tables, vld1q_u8(code), 4);
	for (; bytes > 0; bytes -= 4, code += 4, tables += ri_table_offset(8))
		sums =
			add_table_values(sums, tables, (Bytes) vdupq_n_u32(load_uint32(code)), 1);
	return (int32_t) vaddvq_u32(sums);
}

KERNEL int32_t
sign_sum(const int8_t *q, const uint8_t *code, int bits)
{
	/* Lane i takes byte i / 8 of the code, and tests bit i % 8 of it. */
	const Bytes byte = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
	const Bytes bit = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
	int16x8_t sums = {0};

	for (; bits > 0; bits -= 32, q += 32, code += 4)
	{
		Bytes word = (Bytes) vdupq_n_u32(load_uint32(code));
		int8x16_t first = vld1q_s8(q) & (int8x16_t) vtstq_u8(lookup(word, byte), bit);
		int8x16_t last =
			vld1q_s8(q + 16) & (int8x16_t) vtstq_u8(lookup(word, byte + 2), bit);

		sums = vpadalq_s8(sums, first + last);
	}
	return vaddlvq_s16(sums);
}

const RiKernels ri_kernels_neon = RI_KERNEL_TABLE("neon");

#endif
