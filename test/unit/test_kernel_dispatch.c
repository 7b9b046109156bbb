/*
 * Tests the choice of a kernel table.  Under an emulator, EXPECTED_KERNELS names
 * the best table for its CPU.
 */
#include <stdlib.h>
#include <string.h>

#include "kernel/kernel.h"
#include "tap.h"

/* Whether ri_kernels_init() chooses `table` when RESINFER_KERNELS is `wanted`. */
static bool
chooses(const char *wanted, const RiKernels *table)
{
	if (wanted == NULL)
		unsetenv("RESINFER_KERNELS");
	else
		setenv("RESINFER_KERNELS", wanted, 1);
	ri_kernels_init();
	return memcmp(&ri_kernels, table, sizeof(RiKernels)) == 0;
}

/* The table that asking for `name` should give: that one if it runs, or the best. */
static const RiKernels *
table_for(const char *name)
{
	for (const RiKernels *const *tables = ri_kernels_supported(); *tables != NULL;
		 tables++)
	{
		if (strcmp((*tables)->name, name) == 0)
			return *tables;
	}
	return ri_kernels_supported()[0];
}

int
main(void)
{
	const char *const names[] = {"avx512", "avx2", "neon", "scalar", "unknown", ""};
	const char *expected = getenv("EXPECTED_KERNELS");
	const RiKernels *const *tables = ri_kernels_supported();
	const float x[] = {3, 4};
	int last = 0;

	while (tables[last + 1] != NULL)
		last++;

	tap_ok(strcmp(ri_kernels.name, "scalar") == 0 && ri_kernels.dot(x, x, 2) == 25,
		   "the scalar table works before any is chosen");
	tap_ok(strcmp(tables[last]->name, "scalar") == 0,
		   "the scalar table is listed last");
	tap_ok(chooses(NULL, tables[0]), "the best table, %s, is the default",
		   tables[0]->name);
	if (expected != NULL)
		tap_ok(strcmp(ri_kernels.name, expected) == 0, "this CPU gets %s", expected);

	for (size_t i = 0; i < sizeof(names) / sizeof(names[0]); i++)
	{
		const RiKernels *table = table_for(names[i]);

		tap_ok(chooses(names[i], table) && ri_kernels.dot(x, x, 2) == 25,
			   "asking for \"%s\" gives a table that runs: %s", names[i], table->name);
	}
	return tap_done();
}
