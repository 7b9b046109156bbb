/*
 * Loading OpenBLAS, and the matrix product.
 */
#include "postgres.h"

#include <math.h>
#include <sys/resource.h>

#include "miscadmin.h"

#include "backend.h"
#include "data.h"
#include "kernel/kernel.h"
#include "../tap.h"
#include "numeric/numeric.h"

/* A number from Linux's /proc/self/status, or -1. */
static long
process_status(const char *field)
{
	FILE *file = fopen("/proc/self/status", "r");
	char line[256];
	long value = -1;

	if (file == NULL)
		return -1;
	while (fgets(line, sizeof(line), file))
		if (strncmp(line, field, strlen(field)) == 0)
			value = strtol(line + strlen(field), NULL, 10);
	fclose(file);
	return value;
}

static bool
product_is_right(int m, int n, int k)
{
	float *a = normals(m * k, 1);
	float *b = normals(n * k, 1);
	float *out = floats(m * n);

	ri_matmul_transposed(a, m, b, n, k, out);
	for (size_t i = 0; i < (size_t) m; i++)
		for (size_t j = 0; j < (size_t) n; j++)
			if (!(fabs(out[i * n + j] - ri_kernels.exact_dot(a + i * k, b + j * k, k)) <
				  1e-3))
				return false;
	return true;
}

/* The error, if any, of a first call with only this much more address space. */
static int
error_with_room(long megabytes)
{
	struct rlimit usual;
	struct rlimit tight;
	float one = 1;
	float out;

	getrlimit(RLIMIT_AS, &usual);
	tight = usual;
	tight.rlim_cur = (process_status("VmSize:") + megabytes * 1024) * 1024;
	setrlimit(RLIMIT_AS, &tight);

	backend_error_code = 0;
	PG_TRY();
	{
		ri_matmul_transposed(&one, 1, &one, 1, 1, &out);
	}
	PG_CATCH();
	{
		/* The stand-in has recorded the code. */
	}
	PG_END_TRY();

	setrlimit(RLIMIT_AS, &usual);
	return backend_error_code;
}

int
main(void)
{
	const char *threads;

	begin_tests();
	setenv("OPENBLAS_NUM_THREADS", "4", 1);
	unsetenv("OMP_NUM_THREADS");

	tap_ok(error_with_room(64) == ERRCODE_OUT_OF_MEMORY,
		   "no room for OpenBLAS's buffer is an error, not a hang");
	tap_ok(error_with_room(131) == ERRCODE_OUT_OF_MEMORY,
		   "so is room that loading the library uses up");
	tap_ok(product_is_right(300, 200, 100), "a later call loads it");
	tap_ok(process_status("Threads:") == 1, "OpenBLAS starts no threads");
	threads = getenv("OPENBLAS_NUM_THREADS");
	tap_ok(threads && strcmp(threads, "4") == 0 && !getenv("OMP_NUM_THREADS"),
		   "the environment is left as it was");

	tap_ok(product_is_right(1, 1, 1) && product_is_right(3, 2, 0) &&
			   product_is_right(0, 2, 3),
		   "the smallest products are right");
	InterruptPending = true;
	tap_ok(product_is_right(1030, 3, 2050) && product_is_right(2, 2049, 1025),
		   "long products are right");
	tap_ok(backend_interrupt_checks >= 12, "and can be cancelled part way");
	return end_tests();
}
