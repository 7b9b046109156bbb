/*
 * ADSampling (Gao and Long, SIGMOD 2023).  After a random rotation, d of D
 * dimensions hold about d / D of a squared distance, and a hypothesis test says
 * by how much that may be off.  Nothing is learned from the data.
 */
#include "postgres.h"

#include "method/prefix.h"

/* The test's significance, as its authors recommend. */
#define EPSILON_0 2.1F

static int
plan(RiModel *model, int first_dims)
{
	ri_prefix_plan(model, ri_rotation_dims(model), first_dims);
	return 0;
}

static void
rotate_point(const RiModel *model, const RiPoint *point, float *rotated)
{
	memcpy(rotated, point->values, model->header.dims * sizeof(float));
	ri_rotate(model, rotated);
}

static void
encode(RiEncoder *encoder, char *code, char *stages)
{
	rotate_point(encoder->model, &encoder->point, encoder->scratch);
	ri_prefix_encode(encoder, encoder->scratch, false, code, stages);
}

/* lower bound = prefix distance * (D / d) / (1 + epsilon_0 / sqrt(d))^2 */
static void
prepare(RiScorer *scorer)
{
	const RiModel *model = scorer->model;
	int length = ri_rotation_dims(model);
	float *rotated = palloc(length * sizeof(float));
	RiPrefixStage *stages;

	rotate_point(model, &scorer->point, rotated);
	stages = ri_prefix_prepare(scorer, rotated);
	for (int stage = 0; stage < model->header.shape.stages; stage++)
	{
		float dims = (float) ri_prefix_dimensions(model, stage);
		float slack = 1 + EPSILON_0 / sqrtf(dims);

		stages[stage].prefix_weight = (float) length / dims / (slack * slack);

		/* Rounding adds unit^2 / 12 a dimension on average; allow for twice that. */
		stages[stage].rounding = dims / 6;
	}
}

const RiMethod ri_method_adsampling = {.name = "adsampling",
									   .staged = true,
									   .plan = plan,
									   .fit = ri_rotation_fit,
									   .encode = encode,
									   .prepare = prepare,
									   .measure = ri_prefix_measure,
									   .bound_blocks = ri_prefix_bound_blocks,
									   .dimensions = ri_prefix_dimensions};
