/*
 * OPQ, against data whose least quantization error is known.
 */
#include "postgres.h"

#include <math.h>

#include "backend.h"
#include "data.h"
#include "kernel/kernel.h"
#include "../tap.h"
#include "numeric/numeric.h"

/* The mean squared error of a fit, or NaN if its rotation is not orthonormal. */
static double
fit_error(const float *points, int n, int dims, int subspaces, int width)
{
	int rotated_dims = subspaces * width;
	float *rotation = floats(rotated_dims * dims);
	float *columns = floats(rotated_dims * dims);
	float *codebooks = floats(rotated_dims * 16);
	double error = 0;

	ri_opq_fit(points, n, dims, subspaces, width, 7, rotation, codebooks);
	for (int i = 0; i < rotated_dims * dims; i++)
		columns[i % dims * rotated_dims + i / dims] = rotation[i];
	if (!vectors_are_orthonormal(columns, dims, rotated_dims) ||
		!all_finite(codebooks, rotated_dims * 16))
		return NAN;

	for (size_t i = 0; i < (size_t) n; i++)
		for (size_t s = 0; s < (size_t) subspaces; s++)
		{
			double errors[16] = {0};
			double least = INFINITY;

			for (size_t r = s * width; r < (s + 1) * width; r++)
			{
				double value =
					ri_kernels.exact_dot(rotation + r * dims, points + i * dims, dims);

				for (int code = 0; code < 16; code++)
					errors[code] += pow(value - codebooks[r * 16 + code], 2);
			}
			for (int code = 0; code < 16; code++)
				least = Min(least, errors[code]);
			error += least / n;
		}
	return error;
}

/* A 16 x 16 grid, turned a little: the error is 1e-3 unless it is turned back. */
static void
test_turned_grid(void)
{
	float *points = floats(2 * 256);

	for (size_t i = 0; i < 256; i++)
	{
		double x = (double) (i & 15) - 7.5;
		double y = (double) (i >> 4) - 7.5;

		points[2 * i] = (float) (x * cos(0.005) - y * sin(0.005));
		points[2 * i + 1] = (float) (x * sin(0.005) + y * cos(0.005));
	}
	tap_ok(fit_error(points, 256, 2, 2, 1) < 1e-6, "learns the rotation of a grid");
}

int
main(void)
{
	float *points;
	double error;

	begin_tests();
	test_turned_grid();

	/* The Lloyd-Max quantizer of a unit normal with 16 levels has error 0.0095. */
	points = normals(8000, 1);
	error = fit_error(points, 8000, 1, 8, 1);
	tap_ok(error < 0.0105, "one dimension in eight subspaces nears Lloyd-Max (%g)",
		   error);
	tap_ok(error == fit_error(points, 8000, 1, 8, 1),
		   "the same seed gives the same fit");

	/* Pairing each wide dimension with a flat one leaves that quantizer in each. */
	points = normals(4000 * 8, 1);
	for (int i = 0; i < 4000 * 8; i++)
		points[i] *= i % 8 < 4 ? 1 : 1e-3f;
	error = fit_error(points, 4000, 8, 4, 2);
	tap_ok(error < 4 * 0.0105, "shares the variance among subspaces (%g)", error);

	backend_peak_bytes = 0;
	tap_ok(fit_error(normals(12 * 250, 0.04), 12, 250, 128, 2) < 1e-8,
		   "12 wide points are coded exactly");
	tap_ok(backend_peak_bytes <= RI_TRAIN_SCRATCH + sizeof(float) * 2 * 12 * 256,
		   "within its memory");

	for (Degenerate kind = 0; kind < DEGENERATE_KINDS; kind++)
		tap_ok(isfinite(fit_error(degenerate_points(kind, 300, 13), 300, 13, 8, 2)) &&
				   isfinite(fit_error(degenerate_points(kind, 1, 1), 1, 1, 8, 2)),
			   "%s give an orthonormal rotation and finite codebooks",
			   degenerate_names[kind]);
	return end_tests();
}
