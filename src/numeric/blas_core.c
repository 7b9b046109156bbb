/*
 * Choosing OpenBLAS's kernels by the instructions that the CPU has.  On x86-64 OpenBLAS
 * goes by the CPU's model, which a virtual machine may report without all that model's
 * instructions.  On any CPU it obeys OPENBLAS_CORETYPE without checking it.
 */
#include "postgres.h"

#include "numeric/blas_core.h"

#ifdef __x86_64__

#include <cpuid.h>

#define HAS_SSE3 0x001
#define HAS_SSSE3 0x002
#define HAS_SSE4 0x004
#define HAS_AVX 0x008
#define HAS_AVX2 0x010
#define HAS_AVX512 0x020
#define HAS_BF16 0x040
#define HAS_3DNOW 0x080
#define HAS_SSE4A 0x100
#define HAS_FMA4 0x200
#define HAS_FMA 0x400

#define UP_TO_SSSE3 (HAS_SSE3 | HAS_SSSE3)
#define UP_TO_SSE4 (UP_TO_SSSE3 | HAS_SSE4)
#define UP_TO_AVX (UP_TO_SSE4 | HAS_AVX)
#define UP_TO_AVX2 (UP_TO_AVX | HAS_FMA | HAS_AVX2)
#define UP_TO_AVX512 (UP_TO_AVX2 | HAS_AVX512)

typedef struct Core
{
	const char *name;
	int needs;
} Core;

/* The cores to choose from, fastest first.  Every release of OpenBLAS has them. */
static const Core choices[] = {{"SkylakeX", UP_TO_AVX512},
							   {"Haswell", UP_TO_AVX2},
							   {"Sandybridge", UP_TO_AVX},
							   {"Nehalem", UP_TO_SSE4},
							   {"Prescott", HAS_SSE3}};

/* The cores that OpenBLAS may have chosen itself, if another library loaded it. */
static const Core others[] = {{"SapphireRapids", UP_TO_AVX512 | HAS_BF16},
							  {"Cooperlake", UP_TO_AVX512 | HAS_BF16},
							  {"Zen", UP_TO_AVX2},
							  {"Excavator", UP_TO_AVX | HAS_FMA4 | HAS_FMA},
							  {"Steamroller", UP_TO_AVX | HAS_FMA4 | HAS_FMA},
							  {"Piledriver", UP_TO_AVX | HAS_FMA4 | HAS_FMA},
							  {"Bulldozer", UP_TO_AVX | HAS_FMA4},
							  {"Bobcat", UP_TO_SSSE3 | HAS_SSE4A},
							  {"Barcelona", HAS_SSE3 | HAS_SSE4A},
							  {"Opteron_SSE3", HAS_SSE3 | HAS_3DNOW},
							  {"Opteron", HAS_3DNOW},
							  {"Dunnington", UP_TO_SSSE3},
							  {"Penryn", UP_TO_SSSE3},
							  {"Core2", UP_TO_SSSE3},
							  {"Atom", UP_TO_SSSE3},
							  {"Nano", UP_TO_SSSE3}};

#define HAS(feature) (__builtin_cpu_supports(feature) != 0)

/* Compilers have no name for 3DNow!, so CPUID is asked directly. */
static bool
has_3dnow(void)
{
	unsigned int eax;
	unsigned int ebx;
	unsigned int ecx;
	unsigned int edx;

	return __get_cpuid(0x80000001, &eax, &ebx, &ecx, &edx) && (edx >> 31) != 0;
}

static bool
can_run(const Core *core)
{
	int features;

	__builtin_cpu_init();
	features = HAS_SSE3 * HAS("sse3") | HAS_SSSE3 * HAS("ssse3") |
			   HAS_SSE4 * (HAS("sse4.1") && HAS("sse4.2")) | HAS_AVX * HAS("avx") |
			   HAS_AVX2 * HAS("avx2") | HAS_FMA * HAS("fma") |
			   HAS_AVX512 * (HAS("avx512f") && HAS("avx512cd") && HAS("avx512bw") &&
							 HAS("avx512dq") && HAS("avx512vl") && HAS("bmi2")) |
			   HAS_BF16 * HAS("avx512bf16") | HAS_3DNOW * has_3dnow() |
			   HAS_SSE4A * HAS("sse4a") | HAS_FMA4 * HAS("fma4");
	return (core->needs & ~features) == 0;
}

static const Core *
find(const Core *cores, size_t count, const char *name)
{
	for (size_t i = 0; name != NULL && i < count; i++)
		if (pg_strcasecmp(cores[i].name, name) == 0)
			return &cores[i];
	return NULL;
}

const char *
ri_blas_choose_core(const char *wanted)
{
	const Core *core = find(choices, lengthof(choices), wanted);

	if (core != NULL && can_run(core))
		return core->name;
	for (size_t i = 0; i < lengthof(choices); i++)
		if (can_run(&choices[i]))
			return choices[i].name;
	ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("this CPU cannot train an index"),
					errdetail("OpenBLAS needs the SSE3 instructions.")));
}

bool
ri_blas_core_is_unusable(const char *name)
{
	const Core *core = find(choices, lengthof(choices), name);

	if (core == NULL)
		core = find(others, lengthof(others), name);
	return core != NULL && !can_run(core);
}

#else

/* Elsewhere the choice is left to OpenBLAS, and not to the environment. */
const char *
ri_blas_choose_core(const char *wanted)
{
	return NULL;
}

bool
ri_blas_core_is_unusable(const char *name)
{
	return false;
}

#endif
