/*
 * Compact copies: making one from a vector, and the rigorous interval that it
 * gives for the value of the index's distance operator.
 */
#ifndef RI_COPY_H
#define RI_COPY_H

#include "store/store.h"

/* A query, made ready for ri_copy_interval(). */
typedef struct RiCopyQuery
{
	Relation index;
	RiMetric metric;
	int dims;
	bool float32;
	const float *values; /* as given for L2, else the unit vector */
	double norm;
	double sum;
} RiCopyQuery;

typedef struct RiInterval
{
	double low;
	double high;
} RiInterval;

/*
 * Fills RI_COPY_SIZE(dims) bytes, but for the tid and `born`.  Under cosine distance a
 * zero vector gets the class RI_ROW_NAN, and no values.
 */
extern void ri_copy_encode(const RiMeta *meta, const float *vector, RiCopy *copy);

/* Writes the copy's approximation of the vector, or of the unit vector for cosine. */
extern void ri_copy_decode(const RiCopy *copy, int dims, float *vector);

extern bool ri_copy_is_sound(const RiCopy *copy);

extern void ri_copy_prepare(RiCopyQuery *query, const RiStore *store,
							const float *vector);
extern RiInterval ri_copy_interval(const RiCopyQuery *query, const RiCopy *copy);

/*
 * For L2 and cosine distance, the first dimensions of a copy may show that its row lies
 * beyond a radius.  The first function makes the `reach` that the second takes.
 */
extern double ri_copy_reach(const RiCopyQuery *query, double radius);
extern bool ri_copy_is_beyond(const RiCopyQuery *query, const RiCopy *copy, int dims,
							  double reach);

#endif
