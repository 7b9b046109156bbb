/*
 * The residual bound on principal components.  After d of them,
 *
 *		estimate = |x|^2 + |q|^2 - 2 <x_d, q_d>
 *
 * is off by 2 <x_r, q_r>, the product of the rests, whose deviation over the
 * table is sigma_d(q) = 2 sqrt(sum over i > d of q_i^2 variance_i).  The spread is
 * that, in proportion to this row's own |x_r|.
 */
#include "postgres.h"

#include "method/prefix.h"

static void
prepare(RiScorer *scorer)
{
	const RiModel *model = scorer->model;
	const RiModelHeader *header = &model->header;
	const float *variances = model->sections[RI_SECTION_VARIANCES];
	const float *query = scorer->point.projected;
	RiPrefixStage *stages = ri_prefix_prepare(scorer, query);
	int stage = header->shape.stages - 1;
	int component = Min(ri_prefix_dimensions(model, stage), header->components);
	float rest_variance =
		header->total_variance * (float) (1 - ri_model_explained(model, component));

	/* The dimensions that have no component share one variance. */
	float weighted = stages[stage].rest * stages[stage].rest * rest_variance /
					 (float) Max(header->dims - component, 1);

	for (; stage >= 0; stage--)
	{
		RiPrefixStage *info = &stages[stage];

		for (; component > ri_prefix_dimensions(model, stage); component--)
		{
			weighted +=
				query[component - 1] * query[component - 1] * variances[component - 1];
			rest_variance += variances[component - 1];
		}
		info->prefix_weight = info->rest_weight = 1;
		info->constant = info->rest * info->rest;
		info->spread_weight =
			rest_variance > 1e-12F ? 2 * sqrtf(weighted / rest_variance) : 0;
		ri_prefix_allow_for_rounding(scorer, info);
	}
}

const RiMethod ri_method_res = {.name = "res",
								.reads_components = true,
								.staged = true,
								.calibrated = true,
								.plan = ri_prefix_plan_components,
								.encode = ri_prefix_encode_components,
								.prepare = prepare,
								.measure = ri_prefix_measure,
								.bound_blocks = ri_prefix_bound_blocks,
								.dimensions = ri_prefix_dimensions};
