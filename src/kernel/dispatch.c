/*
 * Finds the kernel tables that this CPU and operating system can run, and puts
 * one of them in use.
 */
#include <stdlib.h>
#include <string.h>

#include "kernel/tables.h"

/* The most tables that one architecture has. */
#define MAX_TABLES 3

#if defined(RI_KERNELS_X86)
#include <cpuid.h>

/* Only recent compilers know this feature in __builtin_cpu_supports(). */
static bool
has_f16c(void)
{
	unsigned int eax, ebx, ecx, edx;

	return __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_F16C) != 0;
}
#endif

const RiKernels *const *
ri_kernels_supported(void)
{
	static const RiKernels *tables[MAX_TABLES + 1];
	int count = 0;

#if defined(RI_KERNELS_X86)
	/* These also check that the operating system saves the wide registers. */
	if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && has_f16c())
	{
		if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
			__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
			tables[count++] = &ri_kernels_avx512;
		tables[count++] = &ri_kernels_avx2;
	}
#elif defined(RI_KERNELS_NEON)
	tables[count++] = &ri_kernels_neon;
#endif
	tables[count++] = &ri_kernels_scalar;
	tables[count] = NULL;
	return tables;
}

void
ri_kernels_init(void)
{
	const RiKernels *const *tables = ri_kernels_supported();
	const char *wanted = getenv("RESINFER_KERNELS");

	/* A name that is unknown, or that this CPU cannot run, leaves the best. */
	ri_kernels = *tables[0];
	for (; wanted != NULL && *tables != NULL; tables++)
	{
		if (strcmp((*tables)->name, wanted) == 0)
			ri_kernels = **tables;
	}
}
