/*
 * Compact copies: making one from a vector, and the rigorous interval that it
 * gives for the value of the index's distance operator.
 */
#ifndef RI_COPY_H
#define RI_COPY_H

#include <math.h>

#include "kernel/kernel.h"
#include "store/store.h"

/* A query, made ready for ri_copy_interval(). */
typedef struct RiCopyQuery
{
	Relation index;
	RiMetric metric;
	RiCopyLayout layout;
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

/* All that an interval needs of a copy. */
typedef struct RiCopyReading
{
	double sum; /* the query's product with it, or else their squared distance */
	float error;
	float norm;
} RiCopyReading;

/* The bytes of a copy's header and its first `dims` values. */
static inline int
ri_copy_prefix(const RiCopyLayout *layout, int dims)
{
	return (int) sizeof(RiCopy) + dims * layout->bits / BITS_PER_BYTE;
}

/* A copy's digests.  The caller may write to them if it may write to the copy. */
static inline void *
ri_copy_digests(const RiCopyLayout *layout, const RiCopy *copy)
{
	return (char *) unconstify(RiCopy *, copy) + layout->digests_at;
}

/* The squared distance from a vector to a copy, over the first `dims` dimensions. */
static inline float
ri_copy_l2sq(const RiCopyLayout *layout, const RiCopy *copy, const float *vector,
			 int dims)
{
	if (layout->bits == 8)
		return ri_kernels.copy8_l2sq(vector, copy->values, dims, copy->step,
									 copy->offset);
	return ri_kernels.copy_l2sq(vector, (const int16 *) copy->values, dims, copy->step,
								copy->offset);
}

/* Writes a copy's values times `step`, without its offset. */
static inline void
ri_copy_scale(const RiCopyLayout *layout, const RiCopy *copy, float step, float *out)
{
	if (layout->bits == 8)
		ri_kernels.copy8_decode(copy->values, layout->dims, step, 0, out);
	else
		ri_kernels.copy_decode((const int16 *) copy->values, layout->dims, step, 0,
							   out);
}

/*
 * Fills a whole copy, with zeros for the tid, `born` and the digests.  Under cosine
 * distance a zero vector gets the class RI_ROW_NAN, and no values.
 */
extern void ri_copy_encode(const RiStore *store, const float *vector, RiCopy *copy);

/* Writes the copy's approximation of the vector, or of the unit vector for cosine. */
extern void ri_copy_decode(const RiCopyLayout *layout, const RiCopy *copy,
						   float *vector);

/* Writes the original vector of a copy that is `lossless`. */
extern void ri_copy_restore(const RiStore *store, const RiCopy *copy, float *vector);

/* Whether two copies stand for the same vector. */
extern bool ri_copy_equals(const RiCopyLayout *layout, const RiCopy *a,
						   const RiCopy *b);

static inline bool
ri_copy_is_sound(const RiCopy *copy)
{
	return copy->tag.row_class == RI_ROW_VECTOR && ri_tag_is_valid(&copy->tag) &&
		   isfinite(copy->offset) && isfinite(copy->step) && copy->step >= 0 &&
		   isfinite(copy->error) && copy->error >= 0 && copy->norm >= 0;
}

extern void ri_copy_prepare(RiCopyQuery *query, const RiStore *store,
							const float *vector);

/*
 * Widens an interval around a row's true distance for an operator that sums in float,
 * in any order, and may overflow or underflow.
 */
extern RiInterval ri_widen_for_float32(const RiCopyQuery *query, double norm,
									   RiInterval in);

/* The two halves of ri_copy_interval(). */
extern RiCopyReading ri_copy_read(const RiCopyQuery *query, const RiCopy *copy);
extern RiInterval ri_reading_interval(const RiCopyQuery *query,
									  const RiCopyReading *reading);

static inline RiInterval
ri_copy_interval(const RiCopyQuery *query, const RiCopy *copy)
{
	RiCopyReading reading = ri_copy_read(query, copy);

	return ri_reading_interval(query, &reading);
}

/*
 * For L2 and cosine distance, the first dimensions of a copy may show that its row lies
 * beyond a radius.  The first function makes the `cutoff` that the second takes.
 */
extern double ri_copy_cutoff(const RiCopyQuery *query, double radius);
extern bool ri_copy_is_beyond(const RiCopyQuery *query, const RiCopy *copy, int dims,
							  double cutoff);

#endif
