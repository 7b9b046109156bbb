/*
 * Projecting several rows by one matrix product.
 */
#include "postgres.h"

#include "model/projector.h"

StaticAssertDecl(RI_MAX_COMPONENTS % RI_STRIP == 0, "products would not fit");

static RiPanel *
panel_of_basis(const RiModel *model)
{
	const int16 *basis = model->sections[RI_SECTION_BASIS];
	int components = model->header.components;
	int dims = model->header.dims;
	RiPanel *panel =
		ri_panel_init(palloc0(ri_panel_size(components, dims)), components, dims);
	float *vector = palloc(dims * sizeof(float));

	for (int i = 0; i < components; i++)
	{
		ri_kernels.copy_decode(basis + (Size) i * dims, dims, RI_BASIS_UNIT, 0, vector);
		ri_panel_set(panel, i, vector);
	}
	pfree(vector);
	return panel;
}

/* A centroid c is kept as -2c, so that a product lacks only |c|^2 to rank it. */
static void
keep_centroids(RiProjector *projector)
{
	const RiModel *model = projector->model;
	int cells = model->header.cells;
	int dims = model->header.cell_dims;
	RiPanel *panel = ri_panel_init(palloc0(ri_panel_size(cells, dims)), cells, dims);
	float centroid[RI_MAX_COMPONENTS];

	projector->centroids = panel;
	projector->cell_squares = palloc(cells * sizeof(float));
	projector->cell_keys = palloc(sizeof(float) * RI_PROJECTOR_ROWS * panel->columns);
	for (int cell = 0; cell < cells; cell++)
	{
		ri_router_centroid(model, cell, centroid);
		for (int i = 0; i < dims; i++)
			centroid[i] *= -2;
		ri_panel_set(panel, cell, centroid);
		projector->cell_squares[cell] = ri_router_square(model, cell);
	}
}

RiProjector *
ri_projector_create(const RiModel *model, bool routes)
{
	RiProjector *projector = palloc0(sizeof(RiProjector));
	Size dims = model->header.dims;
	float *values = palloc(RI_PROJECTOR_ROWS * dims * sizeof(float));

	projector->model = model;
	projector->basis = panel_of_basis(model);
	if (routes)
		keep_centroids(projector);
	projector->copies = palloc((Size) RI_PROJECTOR_ROWS * model->layout.size);
	for (int i = 0; i < RI_PROJECTOR_ROWS; i++)
		projector->points[i] = (RiPoint){.values = values + i * dims,
										 .projected = projector->projected[i]};
	return projector;
}

void
ri_projector_destroy(RiProjector *projector)
{
	pfree(projector->points[0].values);
	if (projector->centroids != NULL)
	{
		pfree(projector->centroids);
		pfree(projector->cell_squares);
		pfree(projector->cell_keys);
	}
	pfree(projector->copies);
	pfree(projector->basis);
	pfree(projector);
}

void
ri_projector_add(RiProjector *projector, const RiCopy *copy)
{
	Size size = projector->model->layout.size;

	Assert(projector->count < RI_PROJECTOR_ROWS);
	memcpy(projector->copies + projector->count++ * size, copy, size);
}

void
ri_projector_run(RiProjector *projector)
{
	const RiModel *model = projector->model;
	RiPoint *points = projector->points;

	for (int i = 0; i < projector->count; i++)
		points[i].square =
			ri_point_place(model, ri_projector_copy(projector, i), points[i].values);
	ri_panel_multiply(projector->basis, points[0].values, model->header.dims,
					  projector->count, projector->products);
	for (Size i = 0; i < (Size) projector->count; i++)
		memcpy(points[i].projected, projector->products + i * projector->basis->columns,
			   model->header.components * sizeof(float));
	if (projector->centroids != NULL)
		ri_panel_multiply(projector->centroids, (const float *) projector->projected,
						  RI_MAX_COMPONENTS, projector->count, projector->cell_keys);
}

void
ri_projector_route(RiProjector *projector, int i, RiRouter *router)
{
	float *restrict keys =
		projector->cell_keys + (Size) i * projector->centroids->columns;
	const float *squares = projector->cell_squares;
	int cells = projector->model->header.cells;

	for (int cell = 0; cell < cells; cell++)
		keys[cell] += squares[cell];
	ri_router_set_point(router, &projector->points[i]);
	ri_router_rank(router, keys);
}
