/*
 * Optimised product quantization of a row's offset from its centroid c, in the
 * leading principal components, with 4-bit codes so that tables fit registers.
 * With r the decoded offset, the table distance is
 *
 *		|q - c - r|^2 = |q - c|^2 + (|r|^2 + 2 <c, r>) - 2 <q, r>
 *
 * The bracket is stored with the row, so one set of tables serves every cell.  A
 * classifier weighs that distance and the row's squared quantization error.
 *
 * A wide vector has a rest x' beyond the components, and on text that may be most of
 * what tells near rows apart.  So it is rotated at random, and its signs b are kept;
 * see signs.h.  No centroid reaches into the rest, so it adds to the table distance
 *
 *		|x'|^2 - 2 weight <q', b>
 *
 * Models of release 0.1.0 keep no signs, and count the rest as quantization error.
 */
#include "postgres.h"

#include "method/signs.h"
#include "numeric/numeric.h"

/* Part of the format: a stored codebook has this many codewords. */
#define CODEWORDS 16

/* More subspaces estimate better, at half a byte a row each. */
#define MAX_SUBSPACES 128

/* Signs for each dimension of the rest, as far as an entry has room. */
#define SIGNS_PER_DIM 2

#define SUBSPACES(model) ((model)->header.method_params[0])
#define WIDTH(model) ((model)->header.method_params[1])
#define SIGNS(model) ((model)->header.method_params[2])
#define CODEBOOKS_START(model) ((model)->header.method_params[3])
#define ROTATED_DIMS(model) (SUBSPACES(model) * WIDTH(model))
#define CODEWORD_BYTES(model) (SUBSPACES(model) / 2)

/* The fields of a code.  Its codewords follow them, and then any signs. */
typedef struct Code
{
	float bias;
	float error; /* the norm of what the codewords lose; negated if the row is fresh */

	/* These two are stored only if there are signs. */
	float rest_square;
	float rest_weight;
} Code;

typedef struct CodeBlock
{
	float biases[RI_BLOCK];
	float errors[RI_BLOCK];
	float rest_squares[RI_BLOCK];
	float rest_weights[RI_BLOCK];
} CodeBlock;

/* -2 <q, r> = base + step * the sum of table values */
typedef struct State
{
	float base;
	float step;
	float rounding; /* the deviation of that sum's error, in the same terms */
	uint8 tables[MAX_SUBSPACES * CODEWORDS];

	/* These are zero if there are no signs. */
	RiSignQuery rest;
	float rest_spread; /* the deviation that each unit of a row's weight adds */
} State;

/*
 * The method's section is the random rotation of the rest, if there are signs; then the
 * codebooks; then the fitted rotation, in RI_BASIS_UNITs.
 */
static float *
codebooks_of(const RiModel *model)
{
	return (float *) ((char *) model->sections[RI_SECTION_METHOD] +
					  CODEBOOKS_START(model));
}

static int16 *
rotation_of(const RiModel *model)
{
	return (int16 *) (codebooks_of(model) + (Size) ROTATED_DIMS(model) * CODEWORDS);
}

static inline Size
fields_size(const RiModel *model)
{
	return model->header.shape.fields * sizeof(float);
}

static void
plan_signs(RiModel *model, int rest_dims)
{
	RiModelHeader *header = &model->header;
	int wanted =
		Min((int) TYPEALIGN(32, rest_dims * SIGNS_PER_DIM), ri_rotation_dims(model));

	header->shape.fields = sizeof(Code) / sizeof(float);
	ri_model_derive(model);
	SIGNS(model) = Min(wanted, ri_signs_room(model) * 8);
	header->shape.nibble_bytes += SIGNS(model) / 8;
}

/* Dimensions that the subspaces do not divide are padded by the rotation. */
static int
plan(RiModel *model, int first_dims)
{
	int components = model->header.spectrum;

	SUBSPACES(model) = Min((int) TYPEALIGN(8, components), MAX_SUBSPACES);
	WIDTH(model) = (components + SUBSPACES(model) - 1) / SUBSPACES(model);
	model->header.shape =
		(RiCodeShape){.fields = offsetof(Code, rest_square) / sizeof(float),
					  .nibble_bytes = CODEWORD_BYTES(model),
					  .stages = 1};
	if (model->header.dims > components)
		plan_signs(model, model->header.dims - components);
	return components;
}

static void
fit(RiModel *model, const float *residuals, int n)
{
	int count = ROTATED_DIMS(model) * model->header.components;
	float *rotation = palloc(count * sizeof(float));
	Size size = sizeof(float) * ROTATED_DIMS(model) * CODEWORDS + sizeof(int16) * count;

	if (SIGNS(model) > 0)
	{
		void *random;

		ri_rotation_fit(model, residuals, n);
		random = model->sections[RI_SECTION_METHOD];
		CODEBOOKS_START(model) = (int32) model->header.section_sizes[RI_SECTION_METHOD];
		memcpy(ri_model_add_section(model, RI_SECTION_METHOD,
									CODEBOOKS_START(model) + size),
			   random, CODEBOOKS_START(model));
		pfree(random);
	}
	else
		ri_model_add_section(model, RI_SECTION_METHOD, size);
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
encode_rest(RiEncoder *encoder, Code *code, uint8 *signs)
{
	const RiModel *model = encoder->model;
	float *rest = encoder->scratch;

	ri_signs_rotate_rest(model, &encoder->point, model->header.components, rest);
	code->rest_square = ri_kernels.dot(rest, rest, ri_rotation_dims(model));
	code->rest_weight = ri_signs_encode(rest, code->rest_square, SIGNS(model), signs);
}

static void
encode(RiEncoder *encoder, char *bytes, char *stages)
{
	const RiModel *model = encoder->model;
	const float *projected = encoder->point.projected;
	Code *code = (Code *) bytes;
	uint8 *nibbles = (uint8 *) bytes + fields_size(model);
	int width = WIDTH(model);
	float centroid[RI_MAX_COMPONENTS];
	float center[RI_MAX_COMPONENTS];
	float offset[RI_MAX_COMPONENTS];
	float error = 0;

	if (SIGNS(model) > 0)
		encode_rest(encoder, code, nibbles + CODEWORD_BYTES(model));
	else
		error = encoder->point.square -
				ri_kernels.dot(projected, projected, model->header.components);

	ri_router_centroid(model, encoder->cell, centroid);
	rotate(model, centroid, center);
	rotate(model, projected, offset);
	for (int i = 0; i < ROTATED_DIMS(model); i++)
		offset[i] -= center[i];

	error = Max(error, 0);
	code->bias = 0;
	memset(nibbles, 0, CODEWORD_BYTES(model));
	for (int subspace = 0; subspace < SUBSPACES(model); subspace++)
	{
		int start = subspace * width;
		const float *codebook = codebooks_of(model) + (Size) start * CODEWORDS;
		int word = nearest_codeword(codebook, width, offset + start, &error);

		nibbles[subspace / 2] |= word << (subspace % 2 * 4);
		for (int i = 0; i < width; i++)
		{
			float decoded = codebook[i * CODEWORDS + word];

			code->bias += decoded * (decoded + 2 * center[start + i]);
		}
	}
	code->error = copysignf(sqrtf(error), encoder->fresh ? -1 : 1);
}

static void
prepare_rest(const RiModel *model, const RiPoint *point, State *state)
{
	float share = (float) SIGNS(model) / (float) ri_rotation_dims(model);

	state->rest =
		ri_signs_prepare(model, point, model->header.components, SIGNS(model));

	/* Only the part of b that is at right angles to the row's rest makes an error. */
	state->rest_spread =
		2 * sqrtf(state->rest.square * share * (1 - (float) M_2_PI * share));
}

static void
prepare(RiScorer *scorer)
{
	const RiModel *model = scorer->model;
	State *state = palloc0(sizeof(State));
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
	if (SIGNS(model) > 0)
		prepare_rest(model, &scorer->point, state);
	scorer->state = state;
}

/*
 * The quantization error is taken to lie at a random angle to the query's offset from
 * the centroid.  This is the deviation that each unit of error then adds.
 */
static inline float
spread_factor(const RiScorer *scorer, float distance)
{
	float within = Max(distance - ((const State *) scorer->state)->rest.square, 0);

	return 2 *
		   sqrtf(within / (float) Min(scorer->model->header.dims, RI_MAX_COMPONENTS));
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

/*
 * A bound for any row, from its measure without the signs: the distance to the decoded
 * row, less all that the codewords lose.
 */
static float
guarded_bound(const State *state, const RiMeasure *measure, float rest_square)
{
	float table_distance = measure->features[0] - 4 * state->rounding;
	float gap =
		sqrtf(Max(table_distance, 0)) - sqrtf(measure->features[1] + rest_square);

	return gap > 0 ? gap * gap : 0;
}

static void
measure(RiScorer *scorer, int stage, const char *bytes, int cell, float *carry,
		RiMeasure *result)
{
	const State *state = scorer->state;
	const RiModel *model = scorer->model;
	const Code *code = (const Code *) bytes;
	const uint8 *nibbles = (const uint8 *) bytes + fields_size(model);
	float unused;
	float distance = ri_router_distance(&scorer->router, cell, 0, &unused);
	int32 sum = ri_kernels.nibble_sum(state->tables, nibbles, CODEWORD_BYTES(model));

	measure_sum(state, distance, spread_factor(scorer, distance), (float) sum,
				code->bias, code->error, result);
	if (signbit(code->error))
		result->ceiling =
			guarded_bound(state, result, SIGNS(model) > 0 ? code->rest_square : 0);
	if (SIGNS(model) == 0)
		return;

	result->features[0] +=
		code->rest_square +
		code->rest_weight *
			ri_signs_product(&state->rest, nibbles + CODEWORD_BYTES(model));
	result->spread += code->rest_weight * state->rest_spread;
}

static inline void
set_cell_terms(RiScorer *scorer, int cell, int lanes, float *distances, float *factors)
{
	float unused;
	float distance = ri_router_distance(&scorer->router, cell, 0, &unused);
	float factor = spread_factor(scorer, distance);

	for (int i = 0; i < lanes; i++)
	{
		distances[i] = distance;
		factors[i] = factor;
	}
}

/* Adds to a block's bounds what its rows' rests contribute, given their signs' sums. */
static void
add_rests(const RiScorer *scorer, const CodeBlock *block, const float *sums,
		  float *restrict bounds)
{
	const State *state = scorer->state;
	const RiRule rule = scorer->rules[0];
	float base = state->rest.block_base;
	float step = state->rest.step;

	for (int i = 0; i < RI_BLOCK; i++)
		bounds[i] +=
			rule.weights[0] * (block->rest_squares[i] +
							   block->rest_weights[i] * (base + step * sums[i])) -
			rule.margin * block->rest_weights[i] * state->rest_spread;
}

static void
bound_blocks(RiScorer *scorer, const RiBlocks *blocks, float *bounds, float *carries)
{
	State *state = scorer->state;
	const RiRule rule = scorer->rules[0];
	bool has_signs = SIGNS(scorer->model) > 0;
	float distances[RI_BLOCK];
	float factors[RI_BLOCK];
	float sign_sums[RI_PAGE_PAYLOAD / sizeof(CodeBlock) * RI_BLOCK];

	if (blocks->cells == NULL)
		set_cell_terms(scorer, blocks->cell, RI_BLOCK, distances, factors);
	ri_kernels.nibble_blocks(state->tables,
							 (const uint8 *) blocks->codes +
								 fields_size(scorer->model) * RI_BLOCK,
							 CODEWORD_BYTES(scorer->model), blocks->count,
							 blocks->stride, blocks->ahead, bounds);
	if (has_signs)
		ri_signs_sum_blocks(&state->rest, blocks,
							sizeof(Code) + CODEWORD_BYTES(scorer->model), sign_sums);
	for (int b = 0; b < blocks->count; b++)
	{
		const CodeBlock *block = ri_block_codes(blocks, b);
		float *restrict out = bounds + (Size) b * RI_BLOCK;
		float sums[RI_BLOCK];
		int fresh = 0;
		RiMeasure result;

		memcpy(sums, out, sizeof(sums));
		for (int i = 0; blocks->cells != NULL && i < RI_BLOCK; i++)
			set_cell_terms(scorer, ri_lane_cell(scorer->model, blocks, b, i), 1,
						   &distances[i], &factors[i]);
		for (int i = 0; i < RI_BLOCK; i++)
		{
			measure_sum(state, distances[i], factors[i], sums[i], block->biases[i],
						block->errors[i], &result);
			out[i] = ri_rule_estimate(&rule, &result) - rule.margin * result.spread;
			fresh |= signbit(block->errors[i]);
		}
		if (has_signs)
			add_rests(scorer, block, sign_sums + (Size) b * RI_BLOCK, out);
		for (int i = 0; fresh && i < RI_BLOCK; i++)
			if (signbit(block->errors[i]))
			{
				measure_sum(state, distances[i], factors[i], sums[i], block->biases[i],
							block->errors[i], &result);
				out[i] = fminf(out[i],
							   guarded_bound(state, &result,
											 has_signs ? block->rest_squares[i] : 0));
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
