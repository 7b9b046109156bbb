/*
 * A classifier on the distance over the leading principal components, and on the
 * squared norms of the row's and the query's rests.  Its decision
 *
 *		w . features + v * threshold + b > 0
 *
 * is solved for the threshold, which makes it a lower bound.  The spread is the product
 * of the rests' norms, which limits what the features leave unknown.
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

/*
 * A model from release 0.1.0 lacks this.  Its classifier has the distance alone, and
 * its spread is constant.
 */
#define KNOWS_RESTS(model) ((model)->header.method_params[0])

static int
plan(RiModel *model, int first_dims)
{
	KNOWS_RESTS(model) = true;
	return ri_prefix_plan_components(model, first_dims);
}

static void
prepare(RiScorer *scorer)
{
	RiPrefixStage *stages = ri_prefix_prepare(scorer, scorer->point.projected);

	for (int stage = 0; stage < scorer->model->header.shape.stages; stage++)
	{
		RiPrefixStage *info = &stages[stage];

		info->prefix_weight = info->spread_constant = 1;
		if (KNOWS_RESTS(scorer->model))
		{
			info->unread_weight = 1;
			info->spread_weight = info->rest;
			ri_prefix_allow_for_rounding(scorer, info);
		}
		info->ceiling_weight = REST_SHARE;
		info->ceiling_constant = REST_SHARE * info->rest * info->rest;
	}
}

const RiMethod ri_method_pca = {.name = "pca",
								.reads_components = true,
								.staged = true,
								.classified_features = 2,
								.calibrated = true,
								.plan = plan,
								.encode = ri_prefix_encode_components,
								.prepare = prepare,
								.measure = ri_prefix_measure,
								.bound_blocks = ri_prefix_bound_blocks,
								.dimensions = ri_prefix_dimensions};
