/*
 * Seeded inputs, and checks that several of the fitting tests share.
 */
#ifndef DATA_H
#define DATA_H

#include "numeric/numeric.h"

/* Chooses the kernels and seeds the generator. */
extern void begin_tests(void);

/* Checks that all that was palloc'd was freed, and returns the exit status. */
extern int end_tests(void);

extern double uniform(void);
extern double normal(void);

/* Memory that lasts until end_tests().  `floats` are NaN, to show any left unset. */
extern void *zeros(size_t bytes);
extern float *floats(int count);
extern float *normals(int count, double deviation);

/* Inputs that no fit may stumble on. */
typedef enum Degenerate
{
	ALL_ZERO,
	ALL_EQUAL,
	CONSTANT_COLUMNS,
	ONE_HUGE_POINT,
	ALL_TINY,
	DEGENERATE_KINDS
} Degenerate;

extern const char *const degenerate_names[DEGENERATE_KINDS];
extern float *degenerate_points(Degenerate kind, int n, int dims);

/* For a fit that reads its points.  The result lasts until end_tests(). */
extern const RiPoints *points_in(float *values, int count, int dims);

extern bool all_finite(const float *values, int count);
extern bool vectors_are_orthonormal(const float *vectors, int count, int dims);

#endif
