/*
 * A code of two parts, both relative to the row's centroid c: a dense part, of leading
 * principal components, and a sign bit for each dimension of the randomly rotated rest.
 *
 * With u the dense part of x - c, and b and weight those of its rest (see signs.h),
 *
 *		estimate = |q - c|^2 + bias - 2 <q, u> - 2 weight <q, b>
 *		bias	 = |x - c|^2 + 2 <c, u> + 2 weight <c, b>
 *
 * and one set of tables serves every cell.  The error comes from the rotation and
 * not from the data, so the margin holds for rows that are unlike the sample.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "method/signs.h"

/* Up to this many dimensions the whole vector is dense, and there are no bits. */
#define ALL_DENSE_DIMS 32

/* Dense components cost a byte each, so they must explain this much of the variance. */
#define DENSE_DIMS 16
#define DENSE_VARIANCE 0.15

/* Up to this share of the bits is given up for one more block in a page. */
#define TRIMMED_SHARE 0.125

/*
 * What the rounding of the query's rest and dense part add to its norms in the spread.
 *
 * Part of the format: stored margins multiply the spread that these two give.
 */
#define REST_ROUNDING 0.05F
#define DENSE_ROUNDING 0.05F

/* Cells whose terms are remembered.  A graph search meets each several times. */
#define REMEMBERED_CELLS 64

/*
 * An encoder that has seen this many rows keeps rotated centroids, in this much memory.
 */
#define MANY_ROWS 256
#define CENTER_BYTES (8 * 1024 * 1024)

typedef struct Centers
{
	int slots;
	int *cells;
	float *values;
} Centers;

typedef struct Code
{
	float bias;
	float weight;
	float unit;
	int8 values[FLEXIBLE_ARRAY_MEMBER]; /* the dense part, then the bits */
} Code;

typedef struct CodeBlock
{
	float biases[RI_BLOCK];
	float weights[RI_BLOCK];
	float units[RI_BLOCK];
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} CodeBlock;

/* spread = weight * rest_spread + unit * dense_spread */
typedef struct CellTerms
{
	int cell;
	float distance;
	float rest_spread;
	float dense_spread;
} CellTerms;

typedef struct State
{
	float dense_step; /* -2 <q, u> = unit * dense_step * the dense product */
	float rest_noise;
	float dense_noise;
	RiSignQuery rest;
	CellTerms cells[REMEMBERED_CELLS];
	CellTerms *all_cells; /* made when blocks of mixed cells are first scored */
} State;

static int
blocks_in_page(int entry_size)
{
	return (RI_PAGE_PAYLOAD - 64) / (RI_BLOCK * entry_size);
}

static int
plan(RiModel *model, int first_dims)
{
	RiModelHeader *header = &model->header;
	int fixed;
	int bytes;

	header->shape = (RiCodeShape){.fields = sizeof(Code) / sizeof(float), .stages = 1};
	if (header->dims <= ALL_DENSE_DIMS)
	{
		header->shape.dense = header->cell_dims;
		return header->spectrum;
	}
	if (ri_model_explained(model, DENSE_DIMS) >= DENSE_VARIANCE)
		header->shape.dense = DENSE_DIMS;

	/* The error depends on the number of bits, not on the share of dimensions. */
	ri_model_derive(model);
	fixed = model->entry_size;
	bytes = Min(ri_rotation_dims(model) / 8, ri_signs_room(model));
	header->shape.nibble_bytes = bytes;
	for (int fewer = bytes - 4; fewer >= bytes * (1 - TRIMMED_SHARE); fewer -= 4)
		if (blocks_in_page(fixed + fewer) >
			blocks_in_page(fixed + header->shape.nibble_bytes))
			header->shape.nibble_bytes = fewer;
	return header->shape.dense;
}

/* Where the cell's rotated centroid is kept; `known` says whether it is there. */
static float *
center_slot(RiEncoder *encoder, int length, bool *known)
{
	Centers *centers = encoder->state;
	int slot;

	*known = false;
	if (encoder->rows < MANY_ROWS)
		return encoder->scratch + length;
	if (centers == NULL)
	{
		MemoryContext context = GetMemoryChunkContext(encoder->scratch);

		centers = encoder->state = MemoryContextAlloc(context, sizeof(Centers));
		centers->slots = Min(encoder->model->header.cells,
							 CENTER_BYTES / (length * (int) sizeof(float)));
		centers->cells = MemoryContextAlloc(context, centers->slots * sizeof(int));
		centers->values =
			MemoryContextAlloc(context, sizeof(float) * centers->slots * length);
		memset(centers->cells, -1, centers->slots * sizeof(int));
	}
	slot = encoder->cell % centers->slots;
	*known = centers->cells[slot] == encoder->cell;
	centers->cells[slot] = encoder->cell;
	return centers->values + (Size) slot * length;
}

static void
encode_rest(RiEncoder *encoder, const float *centroid, Code *code)
{
	const RiModel *model = encoder->model;
	int dense_dims = model->header.shape.dense;
	int bits = model->header.shape.nibble_bytes * 8;
	int length = ri_rotation_dims(model);
	float *restrict rest = encoder->scratch;
	bool known;
	float *restrict negated_center = center_slot(encoder, length, &known);
	float square;

	if (!known)
	{
		memset(negated_center, 0, length * sizeof(float));
		ri_point_subtract(model, centroid, dense_dims, model->header.cell_dims,
						  negated_center);
		ri_rotate(model, negated_center);
	}
	ri_signs_rotate_rest(model, &encoder->point, dense_dims, rest);
	for (int i = 0; i < length; i++)
		rest[i] += negated_center[i];

	square = ri_kernels.dot(rest, rest, length);
	code->weight =
		ri_signs_encode(rest, square, bits, (uint8 *) code->values + dense_dims);
	for (int i = 0; i < bits; i++)
		rest[i] = rest[i] > 0 ? 1.0F : -1.0F;
	code->bias +=
		square - 2 * code->weight * ri_kernels.dot(negated_center, rest, bits);
}

static void
encode(RiEncoder *encoder, char *bytes, char *stages)
{
	const RiModel *model = encoder->model;
	Code *code = (Code *) bytes;
	int dense_dims = model->header.shape.dense;
	float centroid[RI_MAX_COMPONENTS];
	float dense[ALL_DENSE_DIMS] = {0};

	ri_router_centroid(model, encoder->cell, centroid);
	for (int i = 0; i < dense_dims; i++)
		dense[i] = encoder->point.projected[i] - centroid[i];
	code->unit = ri_quantize_int8(dense, dense_dims, 127, code->values);
	code->bias = code->weight = 0;
	for (int i = 0; i < dense_dims; i++)
		code->bias += dense[i] * dense[i] +
					  2 * centroid[i] * code->unit * (float) code->values[i];
	if (model->header.shape.nibble_bytes > 0)
		encode_rest(encoder, centroid, code);
}

static void
prepare(RiScorer *scorer)
{
	const RiModel *model = scorer->model;
	State *state = palloc(sizeof(State));

	state->rest = ri_signs_prepare(model, &scorer->point, model->header.shape.dense,
								   model->header.shape.nibble_bytes * 8);
	state->dense_step = -2 * scorer->router.unit;
	state->rest_noise = REST_ROUNDING * REST_ROUNDING * state->rest.square;
	state->dense_noise = DENSE_ROUNDING * scorer->router.unit * RI_DENSE_QUERY_MAX;
	state->all_cells = NULL;
	for (int i = 0; i < REMEMBERED_CELLS; i++)
		state->cells[i].cell = -1;
	scorer->state = state;
}

static void
compute_terms(RiScorer *scorer, int cell, CellTerms *terms)
{
	const State *state = scorer->state;
	float dense_part;

	terms->cell = cell;
	terms->distance = ri_router_distance(
		&scorer->router, cell, scorer->model->header.shape.dense, &dense_part);
	terms->rest_spread = sqrtf(terms->distance - dense_part + state->rest_noise);
	terms->dense_spread = (sqrtf(dense_part) + state->dense_noise) / 2;
}

static inline const CellTerms *
cell_terms(RiScorer *scorer, int cell)
{
	CellTerms *terms = &((State *) scorer->state)->cells[cell % REMEMBERED_CELLS];

	if (terms->cell != cell)
		compute_terms(scorer, cell, terms);
	return terms;
}

static void
measure(RiScorer *scorer, int stage, const char *bytes, int cell, float *carry,
		RiMeasure *result)
{
	const State *state = scorer->state;
	const RiCodeShape *shape = &scorer->model->header.shape;
	const CellTerms *terms = cell_terms(scorer, cell);
	const Code *code = (const Code *) bytes;
	int32 product = shape->dense > 0 ? ri_kernels.dense_dot(scorer->router.query,
															code->values, shape->dense)
									 : 0;

	result->features[0] =
		terms->distance + code->bias +
		code->unit * state->dense_step * (float) product +
		code->weight *
			ri_signs_product(&state->rest, (const uint8 *) code->values + shape->dense);
	result->features[1] = 0;
	result->spread =
		code->weight * terms->rest_spread + code->unit * terms->dense_spread;
	result->ceiling = INFINITY;
}

/* Completes bounds that were made with no cell's terms. */
static void
add_lane_terms(RiScorer *scorer, const RiBlocks *blocks, float *bounds)
{
	State *state = scorer->state;
	float margin = scorer->rules[0].margin;

	if (state->all_cells == NULL)
	{
		Size size = scorer->model->header.cells * sizeof(CellTerms);

		state->all_cells = memset(palloc(size), -1, size);
	}
	for (int b = 0; b < blocks->count; b++, bounds += RI_BLOCK)
	{
		const CodeBlock *block = ri_block_codes(blocks, b);

		for (int i = 0; i < RI_BLOCK; i++)
		{
			int cell = ri_lane_cell(scorer->model, blocks, b, i);
			CellTerms *terms = &state->all_cells[cell];

			if (unlikely(terms->cell != cell))
				compute_terms(scorer, cell, terms);
			bounds[i] +=
				terms->distance - margin * (block->weights[i] * terms->rest_spread +
											block->units[i] * terms->dense_spread);
		}
	}
}

static void
bound_blocks(RiScorer *scorer, const RiBlocks *blocks, float *bounds, float *carries)
{
	static const CellTerms no_terms = {0};
	State *state = scorer->state;
	const RiCodeShape *shape = &scorer->model->header.shape;
	const CellTerms *terms =
		blocks->cells ? &no_terms : cell_terms(scorer, blocks->cell);
	float margin = scorer->rules[0].margin;
	float distance = terms->distance;
	float dense_step = state->dense_step;
	float dense_base = -margin * terms->dense_spread;
	float rest_step = state->rest.step;
	float rest_base = state->rest.block_base - margin * terms->rest_spread;
	float products[RI_PAGE_PAYLOAD / sizeof(CodeBlock) * RI_BLOCK];

	if (shape->dense > 0)
		ri_kernels.dense_blocks(
			scorer->router.query, ((const CodeBlock *) blocks->codes)->values,
			shape->dense, blocks->count, blocks->stride, blocks->ahead, products);
	ri_signs_sum_blocks(&state->rest, blocks, sizeof(Code) + shape->dense, bounds);
	for (int b = 0; b < blocks->count; b++)
	{
		const CodeBlock *block = ri_block_codes(blocks, b);
		float *restrict out = bounds + (Size) b * RI_BLOCK;

		for (int i = 0; i < RI_BLOCK; i++)
			out[i] = distance + block->biases[i] +
					 block->weights[i] * (rest_base + rest_step * out[i]);
		if (shape->dense > 0)
			for (int i = 0; i < RI_BLOCK; i++)
				out[i] += block->units[i] *
						  (dense_base + dense_step * products[b * RI_BLOCK + i]);
	}
	if (blocks->cells != NULL)
		add_lane_terms(scorer, blocks, bounds);
}

/* A sign bit counts as an eighth of a dimension, as other codes take a byte for one. */
static int
dimensions(const RiModel *model, int stage)
{
	return model->header.shape.dense + model->header.shape.nibble_bytes;
}

const RiMethod ri_method_bits = {.name = "bits",
								 .calibrated = true,
								 .suits_any_row = true,
								 .steers = true,
								 .plan = plan,
								 .fit = ri_rotation_fit,
								 .encode = encode,
								 .prepare = prepare,
								 .measure = measure,
								 .bound_blocks = bound_blocks,
								 .dimensions = dimensions};
