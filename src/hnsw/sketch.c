/*
 * Choosing the shape of sketches, and making them.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "hnsw/sketch.h"

/* Up to this many dimensions a sketch has 16 bits: 8 may not tell neighbours apart. */
#define FINE_DIMS 64

/* The error that folding may add to a near pair's distance: speed against recall. */
#define FOLDING_ERROR 0.066

/* Room for a folded sketch.  That error needs under 800 dimensions. */
#define MOST_SHORT_DIMS 1024

/* About this many rows are read to choose a shape. */
#define SAMPLED_ROWS 500

typedef struct Sample
{
	RiView *view;
	RiEncoder encoder;
	uint32 one_in;
	int rows;
	double shares;
} Sample;

RiSketchShape
ri_sketch_shape_whole(const RiModel *model)
{
	return (RiSketchShape){.dims = model->header.dims,
						   .fine = true,
						   .product = model->header.metric == RI_METRIC_IP};
}

static bool
sample_row(uint32 row_id, const void *prefix, void *arg)
{
	Sample *sample = arg;
	const RiPoint *point = &sample->encoder.point;
	float centroid[RI_MAX_COMPONENTS];
	double inside = 0;
	double outside;

	if (murmurhash32(row_id) % sample->one_in != 0 ||
		!ri_view_place(sample->view, &sample->encoder, row_id))
		return false;
	ri_router_centroid(sample->view->model, sample->encoder.cell, centroid);
	for (int i = 0; i < RI_MAX_COMPONENTS; i++)
		inside +=
			(point->projected[i] - centroid[i]) * (point->projected[i] - centroid[i]);
	outside = point->square -
			  ri_kernels.dot(point->projected, point->projected, RI_MAX_COMPONENTS);
	sample->shares += outside > 0 ? outside / (inside + outside) : 0;
	sample->rows++;
	return false;
}

/*
 * The share of a row's squared distance from its centroid that lies outside the model's
 * components, on average.  The spectrum does not show this, because the distances
 * between clusters may make up nearly all of the variance.
 */
static double
share_outside(RiView *view, int64 rows)
{
	Sample sample = {.view = view, .one_in = (uint32) Max(rows / SAMPLED_ROWS, 1)};

	ri_encoder_init(&sample.encoder, view->model);
	ri_pool_sweep(&view->copies, sizeof(uint32), sample_row, &sample);
	return sample.rows > 0 ? sample.shares / sample.rows : 1;
}

RiSketchShape
ri_sketch_shape_short(RiView *view, int64 rows)
{
	const RiModelHeader *header = &view->model->header;
	RiSketchShape shape = ri_sketch_shape_whole(view->model);
	double share;
	int folded;

	if (header->dims <= FINE_DIMS)
		return shape;

	/* Folding to n dimensions gives squared distances an error of sqrt(2 / n). */
	share = share_outside(view, rows);
	folded = (int) (2 * share * share / (FOLDING_ERROR * FOLDING_ERROR));
	shape.dims = (int) (TYPEALIGN(RI_SKETCH_LINE,
								  sizeof(RiSketch) + header->components + folded + 1) -
						sizeof(RiSketch));
	if (shape.dims < header->dims)
		shape.components = header->components;
	else
		shape.dims = (int) TYPEALIGN(4, header->dims);
	shape.fine = shape.dims <= FINE_DIMS;
	return shape;
}

/* Adds dimensions together under random signs, which keeps products on average. */
static void
fold(const float *values, int dims, float *folded, int folded_dims)
{
	memset(folded, 0, folded_dims * sizeof(float));
	for (int start = 0; start < dims; start += folded_dims)
		for (int i = 0; i < Min(folded_dims, dims - start); i++)
			folded[i] +=
				values[start + i] * ((float) (murmurhash32(start + i) & 2) - 1);
}

void
ri_sketch_make(const RiSketchShape *shape, const RiModel *model, RiPoint *point,
			   RiSketch *sketch)
{
	const float *values = point->values;
	int dims = model->header.dims;
	float shortened[MOST_SHORT_DIMS];
	int32 square = 0;

	if (shape->product)
		sketch->bias =
			-2 * ri_kernels.dot(model->sections[RI_SECTION_CENTER], values, dims);
	if (shape->dims != dims)
	{
		Assert(shape->dims <= MOST_SHORT_DIMS);
		memcpy(shortened, point->projected, shape->components * sizeof(float));
		ri_point_subtract(model, point->projected, 0, shape->components, point->values);
		fold(point->values, dims, shortened + shape->components,
			 shape->dims - shape->components);
		values = shortened;
	}
	if (shape->fine)
		sketch->unit = ri_quantize_int16(values, shape->dims, PG_INT16_MAX - 1,
										 (int16 *) sketch->values);
	else
	{
		sketch->unit =
			ri_quantize_int8(values, shape->dims, PG_INT8_MAX, sketch->values);
		for (int i = 0; i < shape->dims; i++)
			square += sketch->values[i] * sketch->values[i];
	}
	if (!shape->product)
		sketch->bias = sketch->unit * sketch->unit * (float) square;
}

RiWideSketch *
ri_wide_sketch_create(const RiSketchShape *shape)
{
	return palloc(sizeof(RiWideSketch) + shape->dims * sizeof(float));
}

void
ri_wide_sketch_set(const RiSketchShape *shape, RiWideSketch *wide,
				   const RiSketch *sketch)
{
	int16 *restrict widened = (int16 *) wide->values;
	const int8 *restrict narrow = sketch->values;
	int dims = shape->dims;

	wide->unit = sketch->unit;
	wide->bias = sketch->bias;
	if (shape->fine)
		ri_kernels.copy_decode((const int16 *) sketch->values, dims, sketch->unit, 0,
							   wide->values);
	else
		for (int i = 0; i < dims; i++)
			widened[i] = (int16) narrow[i];
}
