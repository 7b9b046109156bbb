/*
 * What `bits` and `opq` share: the rest of a vector, beyond some principal components,
 * is rotated at random, and a code keeps its signs.
 *
 * With r that rest and b its signs, the product of r and any v is estimated without
 * bias by weight * <v, b>, where weight is |r|^2 / <r, b>.  This is the estimator of
 * RaBitQ (Gao and Long, SIGMOD 2024).
 */
#ifndef RI_SIGNS_H
#define RI_SIGNS_H

#include "method/method.h"

/* The rest q of a query, rounded. */
typedef struct RiSignQuery
{
	int bits;
	float square; /* before rounding */

	/* -2 <q, b> = base + step * a sum; a block's sums go with `block_base`. */
	float base;
	float block_base;
	float step;

	int8 *values;
	uint8 *tables; /* made when the first block is scored */
} RiSignQuery;

/* The bytes that the model's entry, as last derived, has left for signs. */
extern int ri_signs_room(const RiModel *model);

/* Fills ri_rotation_dims() values with a point less its first components, rotated. */
extern void ri_signs_rotate_rest(const RiModel *model, const RiPoint *point,
								 int components, float *rest);

/* Writes the first signs of a rest of this squared norm, and returns their weight. */
extern float ri_signs_encode(const float *rest, float square, int bits, uint8 *signs);

extern RiSignQuery ri_signs_prepare(const RiModel *model, const RiPoint *point,
									int components, int bits);

/* -2 <q, b> */
static inline float
ri_signs_product(const RiSignQuery *query, const uint8 *signs)
{
	return query->base +
		   query->step * (float) ri_kernels.sign_sum(query->values, signs, query->bits);
}

/* The sums of blocks whose signs start `offset` bytes into each entry's code. */
extern void ri_signs_sum_blocks(RiSignQuery *query, const RiBlocks *blocks, Size offset,
								float *sums);

#endif
