/*
 * Inner products of many vectors with many, in 16 bits a value.  That is two to four
 * times as fast as a matrix product in float.
 */
#ifndef RI_PANEL_H
#define RI_PANEL_H

#include <math.h>

#include "kernel/kernel.h"

/*
 * The most that a product errs by, as a share of the two norms' product.  That is
 * reached where all values round alike; the usual error does not grow with the
 * dimensions.
 */
static inline float
ri_panel_error(int dims)
{
	return 1.01F * sqrtf((float) dims) / RI_PANEL_NORM;
}

/* Scales a vector of this squared norm to RI_PANEL_NORM, and returns its unit. */
extern float ri_round_to_norm(const float *vector, int dims, float square,
							  int16 *values);

/* Vectors that are used many times.  It has no pointer, so processes can share it. */
typedef struct RiPanel
{
	int columns; /* a multiple of RI_STRIP; those that were not set are zero */
	int dims;
	float units[FLEXIBLE_ARRAY_MEMBER]; /* one for each column; the values follow */
} RiPanel;

extern Size ri_panel_size(int vectors, int dims);

/* `memory` has that size, and is zeroed. */
extern RiPanel *ri_panel_init(void *memory, int vectors, int dims);

extern void ri_panel_set(RiPanel *panel, int column, const float *vector);

/* The vectors start `stride` floats apart, and `products` is [count][columns]. */
extern void ri_panel_multiply(const RiPanel *panel, const float *vectors, int stride,
							  int count, float *products);

#endif
