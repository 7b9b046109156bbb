/*
 * Optimised product quantization of a row's offset from its centroid c, in the
 * leading principal components, with 4-bit codes so that tables fit registers.
 * With r the decoded offset, the table distance is
 *
 *		|q - c - r|^2 = |q - c|^2 + (|r|^2 + 2 <c, r>) - 2 <q, r>
 *
 * The bracket is stored with the row, so one set of tables serves every cell.  A
 * classifier weighs that distance and the row's squared quantization error.
 */
#include "postgres.h"

#include "method/method.h"
#include "numeric/numeric.h"

/* Part of the format: a stored codebook has this many codewords. */
#define CODEWORDS 16

/* More subspaces estimate better, at half a byte a row each. */
#define MAX_SUBSPACES 128

#define SUBSPACES(model) ((model)->header.method_params[0])
#define WIDTH(model) ((model)->header.method_params[1])
#define ROTATED_DIMS(model) (SUBSPACES(model) * WIDTH(model))

typedef struct Code
{
	float bias;
	float error; /* the norm of all that the code loses; negated if the row is fresh */
	uint8 nibbles[FLEXIBLE_ARRAY_MEMBER];
} Code;

typedef struct CodeBlock
{
	float biases[RI_BLOCK];
	float errors[RI_BLOCK];
	uint8 nibbles[FLEXIBLE_ARRAY_MEMBER];
} CodeBlock;

/* -2 <q, r> = base + step * the sum of table values */
typedef struct State
{
	float base;
	float step;
	float rounding; /* the deviation of that sum's error, in the same terms */
	uint8 tables[MAX_SUBSPACES * CODEWORDS];
} State;

/* The method's section is the codebooks, then the rotation in RI_BASIS_UNITs. */
static float *
codebooks_of(const RiModel *model)
{
	return model->sections[RI_SECTION_METHOD];
}

static int16 *
rotation_of(const RiModel *model)
{
	return (int16 *) (codebooks_of(model) + (Size) ROTATED_DIMS(model) * CODEWORDS);
}

/* Dimensions that the subspaces do not divide are padded by the rotation. */
static int
plan(RiModel *model, int first_dims)
{
	int components = model->header.spectrum;

	SUBSPACES(model) = Min((int) TYPEALIGN(8, components), MAX_SUBSPACES);
	WIDTH(model) = (components + SUBSPACES(model) - 1) / SUBSPACES(model);
	model->header.shape = (RiCodeShape){.fields = sizeof(Code) / sizeof(float),
										.nibble_bytes = SUBSPACES(model) / 2,
										.stages = 1};
	return components;
}

static void
fit(RiModel *model, const float *residuals, int n)
{
	int count = ROTATED_DIMS(model) * model->header.components;
	float *rotation = palloc(count * sizeof(float));

	ri_model_add_section(model, RI_SECTION_METHOD,
						 sizeof(float) * ROTATED_DIMS(model) * CODEWORDS +
							 sizeof(int16) * count);
	ri_opq_fit(residuals, n, model->header.components, SUBSPACES(model), WIDTH(model),
			   RI_SEED, rotation, codebooks_of(model));
	ri_kernels.round_int16(rotation, count, 1 / RI_BASIS_UNIT, rotation_of(model));
	pfree(rotation);
}

static void
rotate(const RiModel *model, const float *projected, float *rotated)
{
	ri_kernels.project(rotation_of(model), ROTATED_DIMS(model),
					   model->header.components, projected, rotated);
	for (int i = 0; i < ROTATED_DIMS(model); i++)
		rotated[i] *= RI_BASIS_UNIT;
}

static int
nearest_codeword(const float *codebook, int width, const float *values, float *error)
{
	float distances[CODEWORDS] = {0};
	int best = 0;

	for (int i = 0; i < width; i++)
		for (int word = 0; word < CODEWORDS; word++)
		{
			float difference = values[i] - codebook[i * CODEWORDS + word];

			distances[word] += difference * difference;
		}
	for (int word = 1; word < CODEWORDS; word++)
		best = distances[word] < distances[best] ? word : best;
	*error += distances[best];
	return best;
}

static void
encode(RiEncoder *encoder, char *bytes, char *stages)
{
	const RiModel *model = encoder->model;
	const float *projected = encoder->point.projected;
	Code *code = (Code *) bytes;
	int width = WIDTH(model);
	float centroid[RI_MAX_COMPONENTS];
	float center[RI_MAX_COMPONENTS];
	float offset[RI_MAX_COMPONENTS];
	float error = encoder->point.square -
				  ri_kernels.dot(projected, projected, model->header.components);

	ri_router_centroid(model, encoder->cell, centroid);
	rotate(model, centroid, center);
	rotate(model, projected, offset);
	for (int i = 0; i < ROTATED_DIMS(model); i++)
		offset[i] -= center[i];

	error = Max(error, 0);
	code->bias = 0;
	memset(code->nibbles, 0, model->header.shape.nibble_bytes);
	for (int subspace = 0; subspace < SUBSPACES(model); subspace++)
	{
		int start = subspace * width;
		const float *codebook = codebooks_of(model) + (Size) start * CODEWORDS;
		int word = nearest_codeword(codebook, width, offset + start, &error);

		code->nibbles[subspace / 2] |= word << (subspace % 2 * 4);
		for (int i = 0; i < width; i++)
		{
			float decoded = codebook[i * CODEWORDS + word];

			code->bias += decoded * (decoded + 2 * center[start + i]);
		}
	}
	code->error = copysignf(sqrtf(error), encoder->fresh ? -1 : 1);
}

static void
prepare(RiScorer *scorer)
{
	const RiModel *model = scorer->model;
	State *state = palloc(sizeof(State));
	int subspaces = SUBSPACES(model);
	float rotated[RI_MAX_COMPONENTS];
	float products[MAX_SUBSPACES * CODEWORDS];
	int8 rounded[MAX_SUBSPACES * CODEWORDS];
	float unit;

	rotate(model, scorer->point.projected, rotated);
	ri_kernels.codeword_dots(rotated, codebooks_of(model), subspaces, WIDTH(model),
							 products);
	unit = ri_quantize_int8(products, subspaces * CODEWORDS, 127, rounded);
	for (int subspace = 0; subspace < subspaces; subspace++)
		for (int word = 0; word < CODEWORDS; word++)
			state->tables[ri_table_offset(subspace) + word] =
				(uint8) (rounded[subspace * CODEWORDS + word] + 128);
	state->step = -2 * unit;
	state->base = -state->step * 128 * (float) subspaces;
	state->rounding = 2 * unit * sqrtf((float) subspaces / 12);
	scorer->state = state;
}

/*
 * The quantization error is taken to lie at a random angle to the query's offset from
 * the centroid.  This is the deviation that each unit of error then adds.
 */
static inline float
spread_factor(const RiModel *model, float distance)
{
	return 2 * sqrtf(distance / (float) Min(model->header.dims, RI_MAX_COMPONENTS));
}

static inline void
measure_sum(const State *state, float distance, float factor, float sum, float bias,
			float error, RiMeasure *measure)
{
	measure->features[0] = distance + bias + state->base + state->step * sum;
	measure->features[1] = error * error;
	measure->spread = factor * fabsf(error) + state->rounding;
	measure->ceiling = INFINITY;
}

/* A bound for any row: the distance to the decoded row, less the code's error. */
static float
guarded_bound(const State *state, const RiMeasure *measure)
{
	float table_distance = measure->features[0] - 4 * state->rounding;
	float gap = sqrtf(Max(table_distance, 0)) - sqrtf(measure->features[1]);

	return gap > 0 ? gap * gap : 0;
}

static void
measure(RiScorer *scorer, int stage, const char *bytes, int cell, float *carry,
		RiMeasure *result)
{
	const State *state = scorer->state;
	const Code *code = (const Code *) bytes;
	float unused;
	float distance = ri_router_distance(&scorer->router, cell, 0, &unused);
	int32 sum = ri_kernels.nibble_sum(state->tables, code->nibbles,
									  scorer->model->header.shape.nibble_bytes);

	measure_sum(state, distance, spread_factor(scorer->model, distance), (float) sum,
				code->bias, code->error, result);
	if (signbit(code->error))
		result->ceiling = guarded_bound(state, result);
}

static inline void
set_cell_terms(RiScorer *scorer, int cell, int lanes, float *distances, float *factors)
{
	float unused;
	float distance = ri_router_distance(&scorer->router, cell, 0, &unused);
	float factor = spread_factor(scorer->model, distance);

	for (int i = 0; i < lanes; i++)
	{
		distances[i] = distance;
		factors[i] = factor;
	}
}

static void
bound_blocks(RiScorer *scorer, const char *codes, int blocks, Size stride,
			 RiBlockCells cells, float *bounds, float *carries)
{
	const State *state = scorer->state;
	const RiRule rule = scorer->rules[0];
	float distances[RI_BLOCK];
	float factors[RI_BLOCK];

	if (cells.each == NULL)
		set_cell_terms(scorer, cells.all, RI_BLOCK, distances, factors);
	ri_kernels.nibble_blocks(state->tables, ((const CodeBlock *) codes)->nibbles,
							 scorer->model->header.shape.nibble_bytes, blocks, stride,
							 bounds);
	for (int b = 0; b < blocks; b++)
	{
		const CodeBlock *block = (const CodeBlock *) (codes + b * stride);
		float *restrict out = bounds + (Size) b * RI_BLOCK;
		float sums[RI_BLOCK];
		int fresh = 0;
		RiMeasure result;

		memcpy(sums, out, sizeof(sums));
		for (int i = 0; cells.each != NULL && i < RI_BLOCK; i++)
			set_cell_terms(scorer, ri_lane_cell(scorer->model, cells, b * stride, i), 1,
						   &distances[i], &factors[i]);
		for (int i = 0; i < RI_BLOCK; i++)
		{
			measure_sum(state, distances[i], factors[i], sums[i], block->biases[i],
						block->errors[i], &result);
			out[i] = ri_rule_estimate(&rule, &result) - rule.margin * result.spread;
			fresh |= signbit(block->errors[i]);
		}
		for (int i = 0; fresh && i < RI_BLOCK; i++)
			if (signbit(block->errors[i]))
			{
				measure_sum(state, distances[i], factors[i], sums[i], block->biases[i],
							block->errors[i], &result);
				out[i] = fminf(out[i], guarded_bound(state, &result));
			}
	}
}

/* A byte of code counts as a dimension, as it does for the other methods. */
static int
dimensions(const RiModel *model, int stage)
{
	return model->header.shape.nibble_bytes;
}

const RiMethod ri_method_opq = {.name = "opq",
								.reads_components = true,
								.classified_features = 2,
								.calibrated = true,
								.fits_sample = true,
								.steers = true,
								.plan = plan,
								.fit = fit,
								.encode = encode,
								.prepare = prepare,
								.measure = measure,
								.bound_blocks = bound_blocks,
								.dimensions = dimensions};
