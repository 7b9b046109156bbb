/*
 * What encoding and scoring share among all methods, and the layout of blocks.
 */
#include "postgres.h"

#include "method/method.h"

void
ri_model_derive(RiModel *model)
{
	const RiCodeShape *shape = &model->header.shape;
	int words = 1;

	model->method = ri_method_by_number(model->header.method);
	model->tail_word = shape->stages > 1 ? words++ : 0;
	model->offset_word =
		model->header.metric == RI_METRIC_IP && shape->stages > 0 ? words++ : 0;
	model->tid_word = model->header.masked ? words++ : 0;
	words += (int) (model->header.columns * sizeof(RiDigest) / sizeof(uint32));
	model->code_start = words * (int) sizeof(uint32);
	model->entry_size = model->code_start + shape->fields * (int) sizeof(float) +
						shape->dense + shape->nibble_bytes;

	/* A tail opens with the complement of its row's id, which is never zero. */
	model->tail_size =
		(int) sizeof(uint32) + Max(shape->stages - 1, 0) * shape->stage_bytes;
}

void
ri_model_plan(RiModel *model, RiMethodNumber method, int first_dims)
{
	RiModelHeader *header = &model->header;
	int needed;

	header->method = (int32) method;
	needed = ri_method_by_number(header->method)->plan(model, first_dims);
	header->components = Min(Max(needed, header->cell_dims), header->spectrum);
	ri_model_derive(model);
}

int
ri_model_stage_dims(const RiModel *model, int stage)
{
	int dims = model->method->dimensions(model, stage);

	return Min(dims, model->header.dims);
}

void
ri_encoder_init(RiEncoder *encoder, const RiModel *model)
{
	encoder->model = model;
	encoder->is_trial = false;
	encoder->rows = 0;
	encoder->state = NULL;
	ri_point_init(&encoder->point, model);
	ri_router_init(&encoder->router, model);
	encoder->scratch = palloc(2 * sizeof(float) * ri_rotation_dims(model));
	encoder->entry = palloc0(model->entry_size);
	encoder->tail = palloc0(model->tail_size);
}

void
ri_encoder_init_trial(RiEncoder *encoder, const RiModel *model)
{
	ri_encoder_init(encoder, model);
	encoder->is_trial = true;
}

static void
take_masked_fields(RiEncoder *encoder, const RiCopy *copy)
{
	const RiModel *model = encoder->model;
	uint32 *words = (uint32 *) encoder->entry + model->tid_word;

	if (!model->tid_word)
		return;
	words[0] = ri_short_tid_of(&copy->tag.tid);
	memcpy(&words[1], ri_copy_digests(&model->layout, copy),
		   model->header.columns * sizeof(RiDigest));
}

void
ri_encoder_take(RiEncoder *encoder, const RiCopy *copy)
{
	take_masked_fields(encoder, copy);
	encoder->point.square = ri_point_place(encoder->model, copy, encoder->point.values);
	if (encoder->is_trial)
		ri_point_project_quickly(encoder->model, &encoder->point);
	else
		ri_point_project(encoder->model, &encoder->point);
}

void
ri_encoder_take_projected(RiEncoder *encoder, const RiProjector *projector, int number)
{
	const RiModelHeader *header = &encoder->model->header;
	const RiPoint *point = &projector->points[number];

	take_masked_fields(encoder, ri_projector_copy(projector, number));
	encoder->point.square = point->square;
	memcpy(encoder->point.values, point->values, header->dims * sizeof(float));
	memcpy(encoder->point.projected, point->projected,
		   header->components * sizeof(float));
}

void
ri_encoder_project_alone(RiEncoder *encoder)
{
	const RiModel *model = encoder->model;
	int components = model->header.components;

	if (!model->method->reads_components)
		components = Min(components, model->header.shape.dense);
	ri_point_project_on(model, components, &encoder->point);
}

void
ri_encoder_find_cell(RiEncoder *encoder)
{
	int32 cell;

	ri_router_nearest(&encoder->router, false, 1, &cell);
	encoder->cell = cell;
}

void
ri_encoder_place(RiEncoder *encoder, const RiCopy *copy)
{
	ri_encoder_take(encoder, copy);
	ri_router_set_point(&encoder->router, &encoder->point);
	ri_encoder_find_cell(encoder);
}

void
ri_encoder_encode(RiEncoder *encoder, uint32 row_id, bool fresh)
{
	const RiModel *model = encoder->model;

	encoder->fresh = fresh;
	encoder->rows++;
	*(uint32 *) encoder->entry = row_id;
	*(uint32 *) encoder->tail = ~row_id;
	if (model->offset_word)
		((float *) encoder->entry)[model->offset_word] = -encoder->point.square;
	if (model->header.shape.stages > 0)
		model->method->encode(encoder, encoder->entry + model->code_start,
							  encoder->tail + sizeof(uint32));
}

bool
ri_scorer_init(RiScorer *scorer, const RiModel *model, const RiCopyQuery *query)
{
	scorer->model = model;
	ri_point_init(&scorer->point, model);
	if (!ri_point_place_query(model, query, &scorer->point))
		return false;
	ri_point_project_quickly(model, &scorer->point);
	ri_router_init(&scorer->router, model);
	ri_router_set_point(&scorer->router, &scorer->point);
	if (model->header.shape.stages > 0)
		model->method->prepare(scorer);
	return true;
}

void
ri_scorer_measure_row(RiScorer *scorer, const RiEncoder *encoder, RiMeasure *measures)
{
	const RiModel *model = scorer->model;
	float carry = 0;

	for (int stage = 0; stage < model->header.shape.stages; stage++)
		model->method->measure(scorer, stage,
							   stage == 0 ? encoder->entry + model->code_start
										  : ri_tail_stage(model, encoder->tail, stage),
							   encoder->cell, &carry, &measures[stage]);
}

void
ri_block_put(const RiModel *model, char *block, int lane, const char *entry)
{
	int words_end = model->entry_size - model->header.shape.nibble_bytes;

	for (int i = 0; i < words_end; i += 4)
		memcpy(&block[i * RI_BLOCK + lane * 4], &entry[i], 4);
	for (int i = words_end; i < model->entry_size; i++)
		block[i * RI_BLOCK + lane] = entry[i];
}

void
ri_block_get(const RiModel *model, const char *block, int lane, char *entry)
{
	int words_end = model->entry_size - model->header.shape.nibble_bytes;

	for (int i = 0; i < words_end; i += 4)
		memcpy(&entry[i], &block[i * RI_BLOCK + lane * 4], 4);
	for (int i = words_end; i < model->entry_size; i++)
		entry[i] = block[i * RI_BLOCK + lane];
}
