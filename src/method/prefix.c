/*
 * Codes of rotated dimensions in runs, 8 bits a dimension.
 */
#include "postgres.h"

#include "method/prefix.h"

/* Components stop here, or where they explain this much: later ones prune little. */
#define ENOUGH_VARIANCE 0.99

/*
 * The deviation that 8-bit rounding adds, in units, at a typical distance.
 *
 * Part of the format: stored margins multiply the spread that it gives.
 */
#define ROUNDING_SPREAD 0.1F

/* One stage's code.  In a block each field becomes an array of RI_BLOCK. */
typedef struct Run
{
	float unit;
	float square; /* of the run, as decoded */
	float rest;	  /* the norm of what follows; negated if the row is guarded */
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} Run;

typedef struct RunBlock
{
	float units[RI_BLOCK];
	float squares[RI_BLOCK];
	float rests[RI_BLOCK];
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} RunBlock;

typedef struct State
{
	int16 *query;
	RiPrefixStage stages[FLEXIBLE_ARRAY_MEMBER];
} State;

int
ri_prefix_dimensions(const RiModel *model, int stage)
{
	return stage < 0 ? 0 : model->header.shape.dense + stage * RI_RUN_DIMS;
}

int
ri_prefix_plan(RiModel *model, int dims, int first_dims)
{
	int dense = Min((int) TYPEALIGN(RI_RUN_DIMS, dims), first_dims);
	int stages = 1 + (Max(dims - dense, 0) + RI_RUN_DIMS - 1) / RI_RUN_DIMS;

	model->header.shape = (RiCodeShape){.fields = sizeof(Run) / sizeof(float),
										.dense = dense,
										.stages = Min(stages, RI_MAX_STAGES),
										.stage_bytes = sizeof(Run) + RI_RUN_DIMS};
	return Min(ri_prefix_dimensions(model, model->header.shape.stages - 1), dims);
}

int
ri_prefix_plan_components(RiModel *model, int first_dims)
{
	int dims = RI_RUN_DIMS;

	while (dims < model->header.spectrum &&
		   ri_model_explained(model, dims) < ENOUGH_VARIANCE)
		dims += RI_RUN_DIMS;
	return ri_prefix_plan(model, Min(dims, model->header.spectrum), first_dims);
}

void
ri_prefix_encode(const RiEncoder *encoder, const float *rotated, bool guarded,
				 char *code, char *stages)
{
	const RiModel *model = encoder->model;
	float remaining = encoder->point.square;

	for (int stage = 0; stage < model->header.shape.stages; stage++)
	{
		Run *run = (Run *) (stage == 0 ? code
									   : stages + (Size) (stage - 1) *
													  model->header.shape.stage_bytes);
		int start = ri_prefix_dimensions(model, stage - 1);
		int dims = ri_prefix_dimensions(model, stage) - start;
		int32 sum = 0;

		run->unit = ri_quantize_int8(rotated + start, dims, 127, run->values);
		for (int i = 0; i < dims; i++)
			sum += run->values[i] * run->values[i];
		run->square = (float) sum * run->unit * run->unit;
		remaining -= ri_kernels.dot(rotated + start, rotated + start, dims);
		run->rest = copysignf(sqrtf(Max(remaining, 0)), guarded ? -1 : 1);
	}
}

void
ri_prefix_encode_components(RiEncoder *encoder, char *code, char *stages)
{
	ri_prefix_encode(encoder, encoder->point.projected, encoder->fresh, code, stages);
}

RiPrefixStage *
ri_prefix_prepare(RiScorer *scorer, const float *rotated)
{
	const RiModel *model = scorer->model;
	int stages = model->header.shape.stages;
	State *state = palloc0(sizeof(State) + stages * sizeof(RiPrefixStage));
	float remaining = scorer->point.square;

	state->query = palloc(ri_prefix_dimensions(model, stages - 1) * sizeof(int16));
	for (int stage = 0; stage < stages; stage++)
	{
		RiPrefixStage *info = &state->stages[stage];
		int start = ri_prefix_dimensions(model, stage - 1);
		int dims = ri_prefix_dimensions(model, stage) - start;

		info->unit = ri_quantize_int16(rotated + start, dims, RI_DENSE_QUERY_MAX,
									   state->query + start);
		info->run_square = ri_kernels.dot(rotated + start, rotated + start, dims);
		info->ceiling_constant = INFINITY;
		remaining -= info->run_square;
		info->rest = sqrtf(Max(remaining, 0));
	}
	scorer->state = state;
	return state->stages;
}

void
ri_prefix_allow_for_rounding(const RiScorer *scorer, RiPrefixStage *stage)
{
	stage->spread_constant = ROUNDING_SPREAD * sqrtf(scorer->point.square) / 127;
	stage->unit_weight = ROUNDING_SPREAD;
}

/*
 * The distance is at least the prefix's plus the squared difference of the norms
 * of the rests.  Rounding moved the row by about unit * sqrt(dims / 12).
 */
static float
guarded_bound(const RiPrefixStage *info, float prefix, float rest, float unit, int dims)
{
	float root = sqrtf(Max(prefix, 0)) - unit * sqrtf((float) dims / 8);
	float gap = fabsf(rest) - info->rest;

	return (root > 0 ? root * root : 0) + gap * gap;
}

static inline void
measure_run(const RiPrefixStage *info, float prefix, float rest, float unit,
			RiMeasure *measure)
{
	measure->features[0] =
		info->prefix_weight * (prefix - info->rounding * unit * unit) +
		info->rest_weight * rest * rest + info->constant;
	measure->features[1] =
		info->unread_weight * (rest * rest + info->rest * info->rest);
	measure->spread = info->spread_weight * fabsf(rest) + info->unit_weight * unit +
					  info->spread_constant;
	measure->ceiling =
		prefix + info->ceiling_weight * rest * rest + info->ceiling_constant;
}

void
ri_prefix_measure(RiScorer *scorer, int stage, const char *code, int cell, float *carry,
				  RiMeasure *measure)
{
	const State *state = scorer->state;
	const RiPrefixStage *info = &state->stages[stage];
	const Run *run = (const Run *) code;
	int start = ri_prefix_dimensions(scorer->model, stage - 1);
	int dims = ri_prefix_dimensions(scorer->model, stage) - start;
	float dot = (float) ri_kernels.dense_dot(state->query + start, run->values, dims);

	*carry += info->run_square + run->square - 2 * info->unit * run->unit * dot;
	measure_run(info, *carry, run->rest, run->unit, measure);

	/* Later stages lack the first stage's unit, which is the largest: bound it. */
	if (signbit(run->rest))
		measure->ceiling =
			stage == 0
				? guarded_bound(info, *carry, run->rest, run->unit, dims)
				: guarded_bound(info, *carry, run->rest,
								sqrtf(scorer->point.square + Max(*carry, 0)) / 127,
								scorer->model->header.shape.dense);
}

void
ri_prefix_bound_blocks(RiScorer *scorer, const RiBlocks *blocks, float *bounds,
					   float *carries)
{
	const State *state = scorer->state;
	const RiPrefixStage info = state->stages[0];
	const RiRule rule = scorer->rules[0];
	int dims = scorer->model->header.shape.dense;

	ri_kernels.dense_blocks(state->query, ((const RunBlock *) blocks->codes)->values,
							dims, blocks->count, blocks->stride, blocks->ahead, bounds);
	for (int b = 0; b < blocks->count; b++)
	{
		const RunBlock *block = ri_block_codes(blocks, b);
		float *restrict out = bounds + (Size) b * RI_BLOCK;
		float prefixes[RI_BLOCK];
		int guarded = 0;

		for (int i = 0; i < RI_BLOCK; i++)
		{
			RiMeasure measure;

			prefixes[i] = info.run_square + block->squares[i] -
						  2 * info.unit * block->units[i] * out[i];
			measure_run(&info, prefixes[i], block->rests[i], block->units[i], &measure);
			out[i] = ri_rule_bound(&rule, &measure);
			guarded |= signbit(block->rests[i]);
		}
		for (int i = 0; guarded && i < RI_BLOCK; i++)
			if (signbit(block->rests[i]))
				out[i] =
					fminf(out[i], guarded_bound(&info, prefixes[i], block->rests[i],
												block->units[i], dims));
		if (carries != NULL)
			memcpy(carries + (Size) b * RI_BLOCK, prefixes, sizeof(prefixes));
	}
}
