/*
 * Runs each BLAS and LAPACK routine once, for an emulated CPU to trap any instruction
 * that it lacks.  EXPECTED_CORE names the kernels that OpenBLAS must use, or is
 * "refused".  With LOAD_FIRST set, OpenBLAS is loaded as by another extension.
 */
#include "postgres.h"

#include "fmgr.h"

#include "backend.h"
#include "data.h"
#include "../tap.h"
#include "numeric/numeric.h"

#define POINTS 64
#define DIMS 32
#define WIDE_DIMS 1030
#define COMPONENTS 2
#define WIDTH 4
#define PARTS 20

static void
test_refusal(void)
{
	PG_TRY();
	{
		ri_blas();
	}
	PG_CATCH();
	{
		/* The stand-in has recorded the code. */
	}
	PG_END_TRY();
	tap_ok(backend_error_code == ERRCODE_FEATURE_NOT_SUPPORTED,
		   "kernels that the CPU cannot run are refused");
}

static void
test_fits(const char *expected)
{
	float *points = normals(POINTS * DIMS, 0.2);
	float *out = floats(WIDE_DIMS * DIMS);
	float *variances = floats(DIMS);
	const char *core;
	bool labels[POINTS];
	int32 numbers[POINTS];
	int moved = 0;
	double weights[2];

	ri_pca_fit(points_in(points, POINTS, DIMS), DIMS, 7, out, variances);
	tap_ok(vectors_are_orthonormal(out, DIMS, DIMS), "PCA runs");
	ri_pca_fit(points_in(normals(4 * WIDE_DIMS, 0.03), 4, WIDE_DIMS), COMPONENTS, 7,
			   out, variances);
	tap_ok(vectors_are_orthonormal(out, COMPONENTS, WIDE_DIMS), "and by iteration");
	ri_partition(points, POINTS, DIMS, PARTS, POINTS / 2, 7, numbers, out);
	tap_ok(all_finite(out, PARTS * DIMS), "partitioning runs");
	ri_order_by_locality(points, POINTS, DIMS, 7, numbers);
	for (int i = 0; i < POINTS; i++)
		moved += numbers[i] != i;
	tap_ok(moved > 0, "ordering by locality runs");
	ri_opq_fit(points, POINTS, DIMS, DIMS / WIDTH, WIDTH, 7, out, floats(DIMS * 16));
	tap_ok(vectors_are_orthonormal(out, DIMS, DIMS), "OPQ runs");
	for (int i = 0; i < POINTS; i++)
		labels[i] = points[i] > 0;
	tap_ok(ri_logistic_fit(points, labels, POINTS, 1, weights) && weights[0] > 0,
		   "logistic regression runs");

	/* Some releases report Prescott's kernels by the name of an older alias. */
	core = strcmp(ri_blas()->core(), "Katmai") == 0 ? "Prescott" : ri_blas()->core();
	tap_ok(strcmp(core, expected) == 0, "on the kernels for %s (got %s)", expected,
		   core);
}

int
main(void)
{
	const char *expected = getenv("EXPECTED_CORE");
	const char *given = getenv("OPENBLAS_CORETYPE");
	const char *left;

	if (expected == NULL)
		elog(ERROR, "EXPECTED_CORE is not set");
	begin_tests();
	if (getenv("LOAD_FIRST"))
		load_external_function("resinfer_blas", "resinfer_blas_table", true, NULL);
	if (strcmp(expected, "refused") == 0)
		test_refusal();
	else
		test_fits(expected);

	left = getenv("OPENBLAS_CORETYPE");
	tap_ok(given ? left && strcmp(left, given) == 0 : left == NULL,
		   "the environment is left as it was");
	return end_tests();
}
