/*
 * What `adsampling`, `res` and `pca` share: a rotated vector is read a run of
 * dimensions at a time, giving the distance over a growing prefix.  They differ in
 * the rotation, and in how a prefix becomes features.
 */
#ifndef RI_PREFIX_H
#define RI_PREFIX_H

#include "method/method.h"

/*
 * How one stage turns a row into a measure, for one query.  `rest` is the norm of
 * the row's dimensions that are still unread, and `unit` its code's step.
 *
 *	feature = prefix_weight * (prefix distance - rounding * unit^2)
 *			  + rest_weight * rest^2 + constant
 *	second feature = unread_weight * (rest^2 + the query's rest^2)
 *	spread	= spread_weight * rest + unit_weight * unit + spread_constant
 *	ceiling = prefix distance + ceiling_weight * rest^2 + ceiling_constant
 */
typedef struct RiPrefixStage
{
	float prefix_weight;
	float rounding;
	float rest_weight;
	float constant;
	float unread_weight;
	float spread_weight;
	float unit_weight;
	float spread_constant;
	float ceiling_weight;
	float ceiling_constant; /* starts infinite */

	/* These describe the query, and are set by ri_prefix_prepare(). */
	float unit;
	float run_square;
	float rest;
} RiPrefixStage;

/* Sets the shape to cover up to `dims` dimensions, and returns how many it does. */
extern int ri_prefix_plan(RiModel *model, int dims, int first_dims);

/* A plan for the methods on principal components. */
extern int ri_prefix_plan_components(RiModel *model, int first_dims);

/* With `guarded`, the row is pruned only by bounds that hold for any data. */
extern void ri_prefix_encode(const RiEncoder *encoder, const float *rotated,
							 bool guarded, char *code, char *stages);
extern void ri_prefix_encode_components(RiEncoder *encoder, char *code, char *stages);

/* Returns the stages, whose weights are zero, for the method to fill in. */
extern RiPrefixStage *ri_prefix_prepare(RiScorer *scorer, const float *rotated);

/* Sets the parts of a stage's spread that do not shrink with the rests. */
extern void ri_prefix_allow_for_rounding(const RiScorer *scorer, RiPrefixStage *stage);

extern void ri_prefix_measure(RiScorer *scorer, int stage, const char *code, int cell,
							  float *carry, RiMeasure *measure);
extern void ri_prefix_bound_blocks(RiScorer *scorer, const RiBlocks *blocks,
								   float *bounds, float *carries);
extern int ri_prefix_dimensions(const RiModel *model, int stage);

#endif
