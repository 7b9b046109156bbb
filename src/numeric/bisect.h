/*
 * Cuts a set of points in two, through its mean and across its widest direction.
 */
#ifndef RI_BISECT_H
#define RI_BISECT_H

#include "common/pg_prng.h"

typedef struct RiBisector RiBisector;

/* The result borrows `points` and `random`, and is freed by pfree. */
extern RiBisector *ri_bisector_create(const float *points, int dims,
									  pg_prng_state *random);

/*
 * Reorders `ids` so that one side comes first, and returns that side's size,
 * which is less than `count`.  Returns 0 if the points cannot be told apart.
 */
extern int ri_bisect(RiBisector *bisector, int32 *ids, int count);

/* Reorders `ids` so that points that are near tend to be near in the order. */
extern void ri_order_by_locality(RiBisector *bisector, int32 *ids, int count);

#endif
