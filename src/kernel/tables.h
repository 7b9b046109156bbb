/*
 * The kernel tables that are compiled for this architecture.  Private to this
 * folder: everyone else goes through ri_kernels.
 */
#ifndef RI_KERNEL_TABLES_H
#define RI_KERNEL_TABLES_H

#include "kernel/kernel.h"

/* Each file names its static functions after the fields that they fill. */
#define RI_KERNEL_TABLE(table_name)                                                    \
	{                                                                                  \
		.name = (table_name), .exact_l2sq = exact_l2sq, .exact_dot = exact_dot,        \
		.exact_l1 = exact_l1, .exact_cosine_terms = exact_cosine_terms, .dot = dot,    \
		.copy_l2sq = copy_l2sq, .copy_dot = copy_dot, .copy_decode = copy_decode,      \
		.copy8_l2sq = copy8_l2sq, .copy8_dot = copy8_dot,                              \
		.copy8_decode = copy8_decode, .project = project,                              \
		.project_rounded = project_rounded, .subtract_rows = subtract_rows,            \
		.panel_products = panel_products, .hadamard = hadamard, .max_abs = max_abs,    \
		.min = min, .round_int16 = round_int16, .widen_halves = widen_halves,          \
		.narrow_to_halves = narrow_to_halves, .dense_dot = dense_dot,                  \
		.dense_blocks = dense_blocks, .nibble_sum = nibble_sum,                        \
		.nibble_blocks = nibble_blocks, .sign_tables = sign_tables,                    \
		.sign_sum = sign_sum, .sign_pack = sign_pack, .codeword_dots = codeword_dots   \
	}

extern const RiKernels ri_kernels_scalar;

#if defined(__GNUC__) && defined(__x86_64__)
#define RI_KERNELS_X86
extern const RiKernels ri_kernels_avx2;
extern const RiKernels ri_kernels_avx512;
#elif defined(__GNUC__) && defined(__AARCH64EL__) && defined(__ARM_NEON)
#define RI_KERNELS_NEON
extern const RiKernels ri_kernels_neon;
#endif

#endif
