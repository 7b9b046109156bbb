/*
 * Rounding vectors to 16 bits, and scaling their products back.
 */
#include "postgres.h"

#include <math.h>

#include "model/panel.h"

/* A vector that is shorter than the root of this counts as zero. */
#define LEAST_SQUARE 1e-30F

static inline int
padded_dims(int dims)
{
	return (int) TYPEALIGN(2, dims);
}

/* The values start on a cache line, in any process that maps the panel. */
static inline int16 *
values_of(const RiPanel *panel)
{
	return (int16 *) CACHELINEALIGN(&panel->units[panel->columns]);
}

Size
ri_panel_size(int vectors, int dims)
{
	Size columns = TYPEALIGN(RI_STRIP, vectors);

	return sizeof(RiPanel) + PG_CACHE_LINE_SIZE +
		   columns * (sizeof(float) + padded_dims(dims) * sizeof(int16));
}

RiPanel *
ri_panel_init(void *memory, int vectors, int dims)
{
	RiPanel *panel = memory;

	panel->columns = (int) TYPEALIGN(RI_STRIP, vectors);
	panel->dims = dims;
	return panel;
}

float
ri_round_to_norm(const float *vector, int dims, float square, int16 *values)
{
	float unit = square > LEAST_SQUARE ? sqrtf(square) / RI_PANEL_NORM : 0;

	ri_kernels.round_int16(vector, dims, unit > 0 ? 1 / unit : 0, values);
	return unit;
}

/* Fills padded_dims() values. */
static float
round_vector(const float *vector, int dims, int16 *values)
{
	values[padded_dims(dims) - 1] = 0;
	return ri_round_to_norm(vector, dims, ri_kernels.dot(vector, vector, dims), values);
}

void
ri_panel_set(RiPanel *panel, int column, const float *vector)
{
	int dims = padded_dims(panel->dims);
	int16 *rounded = palloc(dims * sizeof(int16));

	panel->units[column] = round_vector(vector, panel->dims, rounded);
	for (int i = 0; i < dims; i += 2)
		memcpy(values_of(panel) + ri_panel_offset(column, i, dims), rounded + i,
			   2 * sizeof(int16));
	pfree(rounded);
}

void
ri_panel_multiply(const RiPanel *panel, const float *vectors, int stride, int count,
				  float *restrict products)
{
	Size dims = padded_dims(panel->dims);
	float *units = palloc(count * (sizeof(float) + dims * sizeof(int16)));
	int16 *rounded = (int16 *) (units + count);
	int columns = panel->columns;

	for (Size v = 0; v < (Size) count; v++)
		units[v] = round_vector(vectors + v * stride, panel->dims, rounded + v * dims);
	ri_kernels.panel_products(values_of(panel), columns, (int) dims, rounded, count,
							  products);
	for (int v = 0; v < count; v++, products += columns)
		for (int column = 0; column < columns; column++)
			products[column] *= units[v] * panel->units[column];
	pfree(units);
}
