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

RiProjector *
ri_projector_create(const RiModel *model)
{
	RiProjector *projector = palloc0(sizeof(RiProjector));
	Size dims = model->header.dims;
	float *values = palloc(RI_PROJECTOR_ROWS * dims * sizeof(float));

	projector->model = model;
	projector->basis = panel_of_basis(model);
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
	ri_panel_multiply(projector->basis, points[0].values, projector->count,
					  projector->products);
	for (Size i = 0; i < (Size) projector->count; i++)
		memcpy(points[i].projected, projector->products + i * projector->basis->columns,
			   model->header.components * sizeof(float));
}
