/*
 * Choosing a row's cells, and entering it there.
 */
#include "postgres.h"

#include "ivf/ivf.h"

/* Under inner product, a row beyond this many typical norms is always a candidate. */
#define OUTSIZE_NORM 4.0F

/* Cells among which the second is chosen, beside the nearest. */
#define SPILL_CHOICES 7

bool
ri_ivf_is_outsize(const RiEncoder *encoder)
{
	const RiModelHeader *header = &encoder->model->header;
	float outsize = OUTSIZE_NORM * header->query_norm;

	return header->metric == RI_METRIC_IP && encoder->point.square > outsize * outsize;
}

/*
 * The queries that miss a row's first cell lie in the direction of its offset from that
 * centroid.  So the second cell is a near one, from which the row's offset is at right
 * angles to that (SOAR; Sun and others, NeurIPS 2023).
 */
int
ri_ivf_best_second_cell(RiEncoder *encoder)
{
	const float *point = encoder->point.projected;
	int dims = encoder->model->header.cell_dims;
	int32 cells[SPILL_CHOICES];
	int count;
	float first[RI_MAX_COMPONENTS];
	float first_square;
	float least = INFINITY;
	int best = -1;

	count = ri_router_nearest(&encoder->router, false, SPILL_CHOICES, cells);
	ri_router_offset(encoder->model, encoder->cell, point, first);
	first_square = Max(ri_kernels.dot(first, first, dims), 1e-20F);
	for (int i = 0; i < count; i++)
	{
		float offset[RI_MAX_COMPONENTS];
		float along;
		float loss;

		ri_router_offset(encoder->model, cells[i], point, offset);
		along = ri_kernels.dot(offset, first, dims);
		loss = ri_kernels.dot(offset, offset, dims) + along / first_square * along;
		if (loss < least)
		{
			least = loss;
			best = cells[i];
		}
	}
	return best;
}

int
ri_ivf_second_cell(RiEncoder *encoder)
{
	return RI_CELLS_PER_ROW(&encoder->model->header) == 2
			   ? ri_ivf_best_second_cell(encoder)
			   : -1;
}

void
ri_ivf_insert(RiView *view, RiEncoder *encoder)
{
	const RiModel *model = view->model;
	int second;

	ri_run_append(view, encoder->entry, encoder->cell);
	if (ri_ivf_is_outsize(encoder))
	{
		RiListCursor cursor;

		ri_list_cursor_init(&cursor, view);
		ri_list_append(&cursor, ri_named_list(model, model->header.cells),
					   encoder->entry);
		return;
	}
	ri_cell_append(view, encoder->cell, encoder->entry);
	second = ri_ivf_second_cell(encoder);
	if (second >= 0)
	{
		encoder->cell = second;
		ri_view_encode(view, encoder, ri_entry_row(encoder->entry), encoder->fresh);
		ri_cell_append(view, second, encoder->entry);
	}
}
