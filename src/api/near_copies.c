/*
 * Finding the near copies of some rows.  A search finds those at once, so a row that
 * has them would flatter the index as a query.
 *
 * They are the rows before a gap: each row after it is several times as far.  Among
 * rows that merely resemble each other, distances grow smoothly and leave no such gap.
 */
#include "postgres.h"

#include "api/api.h"
#include "numeric/compare.h"

/* A larger group is a topic, which real queries may well ask about. */
#define MOST_COPIES 200

/* The least gap, as a ratio of squared distances. */
#define GAP_RATIO 4.0F

typedef struct Near
{
	float square;
	uint32 row_id;
} Near;

/* Holds the nearest MOST_COPIES + 1 rows, and up to as many more. */
typedef struct Nearest
{
	Near rows[2 * (MOST_COPIES + 1)];
	int count;
	float cutoff;
} Nearest;

typedef struct Finder
{
	RiView *view;
	const RiVectorList *queries;
	Nearest *nearest;
	RiCopy *copy;
	bool has_lists;
	RiEncoder encoder; /* if so */
} Finder;

static int
compare_near(const void *a, const void *b)
{
	return RI_COMPARE(((const Near *) a)->square, ((const Near *) b)->square);
}

static void
keep_nearest(Nearest *nearest)
{
	qsort(nearest->rows, nearest->count, sizeof(Near), compare_near);
	if (nearest->count > MOST_COPIES)
	{
		nearest->count = MOST_COPIES + 1;
		nearest->cutoff = nearest->rows[MOST_COPIES].square;
	}
}

static bool
compare_row(uint32 row_id, const void *prefix, void *arg)
{
	Finder *finder = arg;
	RiStore *store = finder->view->store;
	int dims = (int) store->meta.dims;
	const RiCopy *copy = ri_view_copy(finder->view, row_id);

	if (copy == NULL)
		return false;
	copy = memcpy(finder->copy, copy, store->layout.size);
	ri_store_yield(store);
	for (int i = 0; i < finder->queries->count; i++)
	{
		Nearest *nearest = &finder->nearest[i];
		float square =
			ri_copy_l2sq(&store->layout, copy, finder->queries->vectors[i], dims);

		if (!(square < nearest->cutoff) || row_id == finder->queries->rows[i])
			continue;
		nearest->rows[nearest->count++] = (Near){square, row_id};
		if (nearest->count == lengthof(nearest->rows))
			keep_nearest(nearest);
	}
	return false;
}

/* -1 if the row is gone. */
static int
cell_of(Finder *finder, uint32 row_id)
{
	bool found = ri_view_place(finder->view, &finder->encoder, row_id);

	ri_store_yield(finder->view->store);
	return found ? finder->encoder.cell : -1;
}

/*
 * A row's near copies were in the sample, and drew its cell's centroid to it.  The near
 * rows that this brought into the cell are too easy to find in lists, so they are left
 * out too.
 */
static void
hide_cell_mates(Finder *finder, const Nearest *nearest, uint32 *rows, int *count)
{
	int cell = cell_of(finder, rows[0]);

	for (int i = *count - 1; i < nearest->count; i++)
		if (cell_of(finder, nearest->rows[i].row_id) == cell)
			rows[(*count)++] = nearest->rows[i].row_id;
}

static RiHidden
rows_before_gap(Finder *finder, Nearest *nearest, uint32 own_row)
{
	int copies;
	int count;
	uint32 *rows;

	keep_nearest(nearest);
	for (copies = Max(nearest->count - 1, 0); copies > 0; copies--)
		if (nearest->rows[copies].square > GAP_RATIO * nearest->rows[copies - 1].square)
			break;
	rows = palloc((nearest->count + 1) * sizeof(uint32));
	rows[0] = own_row;
	for (int i = 0; i < copies; i++)
		rows[i + 1] = nearest->rows[i].row_id;
	count = copies + 1;
	if (copies > 0 && finder->has_lists)
		hide_cell_mates(finder, nearest, rows, &count);
	return (RiHidden){.rows = rows, .count = count};
}

RiHidden *
ri_near_copies(RiView *view, const RiVectorList *queries)
{
	RiHidden *hidden = palloc(queries->count * sizeof(RiHidden));
	Finder finder = {.view = view,
					 .queries = queries,
					 .nearest = palloc0(queries->count * sizeof(Nearest)),
					 .copy = palloc(view->store->layout.size),
					 .has_lists = view->model != NULL &&
								  view->model->header.structure == RI_STRUCTURE_IVF};

	if (finder.has_lists)
		ri_encoder_init(&finder.encoder, view->model);
	for (int i = 0; i < queries->count; i++)
		finder.nearest[i].cutoff = INFINITY;
	ri_pool_sweep(&view->copies, sizeof(uint32), compare_row, &finder);
	for (int i = 0; i < queries->count; i++)
		hidden[i] = rows_before_gap(&finder, &finder.nearest[i], queries->rows[i]);
	return hidden;
}
