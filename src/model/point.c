/*
 * Bringing rows and queries into model space.
 */
#include "postgres.h"

#include <math.h>

#include "model/model.h"
#include "model/panel.h"

/*
 * A row farther out than this is scaled down to it, so that float arithmetic on it
 * cannot overflow.  It stays far beyond any query that estimates are used for.
 *
 * Part of the format: a far row's stored code was made at this distance.
 */
#define FARTHEST_ROW 1e6
#define LARGEST_COMPONENT 1e12

/* A query farther out than this gets exact search: nothing was calibrated there. */
#define FARTHEST_QUERY 30.0

void
ri_point_init(RiPoint *point, const RiModel *model)
{
	point->values = palloc(model->header.dims * sizeof(float));
	point->projected = palloc0(RI_MAX_COMPONENTS * sizeof(float));
}

static void
multiply(float *values, int n, float factor)
{
	for (int i = 0; i < n; i++)
		values[i] *= factor;
}

float
ri_point_place(const RiModel *model, const RiCopy *copy, float *values)
{
	const float *center = model->sections[RI_SECTION_CENTER];
	int dims = model->header.dims;
	double largest =
		fabsf(copy->offset) +
		(double) copy->step * (model->layout.bits == 8 ? -PG_INT8_MIN : PG_INT16_MAX);
	double scale = model->header.scale;
	double offset;
	float square;

	if (largest * scale > LARGEST_COMPONENT)
		scale = LARGEST_COMPONENT / largest;

	/*
	 * The offset and the centre may be large and close, so subtract in double.
	 *
	 * Part of the format: where all rows are equal, stored codes are of this rounding.
	 */
	offset = copy->offset * scale;
	ri_copy_scale(&model->layout, copy, (float) (copy->step * scale), values);
	for (int i = 0; i < dims; i++)
		values[i] += (float) (offset - center[i]);

	square = ri_kernels.dot(values, values, dims);
	if (square > FARTHEST_ROW * FARTHEST_ROW)
	{
		multiply(values, dims, (float) FARTHEST_ROW / sqrtf(square));
		square = (float) (FARTHEST_ROW * FARTHEST_ROW);
	}
	return square;
}

bool
ri_point_place_query(const RiModel *model, const RiCopyQuery *query, RiPoint *point)
{
	const float *center = model->sections[RI_SECTION_CENTER];
	const float *given = query->values;
	float *values = point->values;
	int dims = model->header.dims;
	double scale = model->header.scale;

	/*
	 * Centring the rows adds the same amount to every inner product, and keeps their
	 * order.  Centring the query would change the order, so it is only scaled.
	 */
	if (query->metric == RI_METRIC_IP)
	{
		memcpy(values, given, dims * sizeof(float));
		multiply(values, dims, model->header.query_norm);
		point->square = model->header.query_norm * model->header.query_norm;
		return query->norm > 0;
	}

	if (ri_kernels.max_abs(given, dims) * scale > LARGEST_COMPONENT)
		return false;
	for (int i = 0; i < dims; i++)
		values[i] = (float) (given[i] * scale - center[i]);
	point->square = ri_kernels.dot(values, values, dims);
	return point->square < FARTHEST_QUERY * FARTHEST_QUERY;
}

void
ri_point_project_on(const RiModel *model, int components, RiPoint *point)
{
	ri_kernels.project(model->sections[RI_SECTION_BASIS], components,
					   model->header.dims, point->values, point->projected);
	multiply(point->projected, components, RI_BASIS_UNIT);
}

void
ri_point_project(const RiModel *model, RiPoint *point)
{
	ri_point_project_on(model, model->header.components, point);
}

void
ri_point_project_quickly(const RiModel *model, RiPoint *point)
{
	const RiModelHeader *header = &model->header;
	int16 *rounded;
	float unit;

	if (!header->rounds_queries)
	{
		ri_point_project(model, point);
		return;
	}
	rounded = palloc(header->dims * sizeof(int16));
	unit = ri_round_to_norm(point->values, header->dims, point->square, rounded);
	ri_kernels.project_rounded(model->sections[RI_SECTION_BASIS], header->components,
							   header->dims, rounded, point->projected);
	multiply(point->projected, header->components, unit * RI_BASIS_UNIT);
	pfree(rounded);
}

void
ri_point_subtract(const RiModel *model, const float *weights, int first, int end,
				  float *values)
{
	const int16 *basis = model->sections[RI_SECTION_BASIS];
	int dims = model->header.dims;
	int count = Min(end, model->header.components) - first;
	float scaled[RI_MAX_COMPONENTS];

	if (count <= 0)
		return;
	for (int i = 0; i < count; i++)
		scaled[i] = weights[first + i] * RI_BASIS_UNIT;
	ri_kernels.subtract_rows(basis + (Size) first * dims, count, dims, scaled, values);
}
