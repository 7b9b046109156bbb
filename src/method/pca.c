/*
 * A classifier on the distance over the leading principal components.  Its
 * decision "w * prefix + v * threshold + b > 0" is solved for the threshold, which
 * makes it a lower bound.  The spread is constant, so the margin moves the
 * intercept.
 */
#include "postgres.h"

#include "method/prefix.h"

/*
 * The classifier is fitted near the results, and overestimates far from them, where a
 * graph search starts.  So the bound may exceed the prefix distance by at most this
 * share of what the unread dimensions would add if they were uncorrelated.  Less is
 * safer, and prunes less.
 */
#define REST_SHARE 0.6F

static void
prepare(RiScorer *scorer)
{
	RiPrefixStage *stages = ri_prefix_prepare(scorer, scorer->point.projected);

	for (int stage = 0; stage < scorer->model->header.shape.stages; stage++)
	{
		RiPrefixStage *info = &stages[stage];

		info->prefix_weight = info->spread_constant = 1;
		info->ceiling_weight = REST_SHARE;
		info->ceiling_constant = REST_SHARE * info->rest * info->rest;
	}
}

const RiMethod ri_method_pca = {.name = "pca",
								.staged = true,
								.classified_features = 1,
								.calibrated = true,
								.plan = ri_prefix_plan_components,
								.encode = ri_prefix_encode_components,
								.prepare = prepare,
								.measure = ri_prefix_measure,
								.bound_blocks = ri_prefix_bound_blocks,
								.dimensions = ri_prefix_dimensions};
