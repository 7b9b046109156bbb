/*
 * Opening cells, and ranking their lists.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "ivf/route.h"

/*
 * Of a cell's n lists, about the root of n are near to a query that is near the cell. A
 * search opens cells until it has one such list for each probe, and this many more.
 */
#define MORE_NEAR_LISTS 3

/* Cells that are opened together, so that the reads of their directories overlap. */
#define CELLS_AT_ONCE 64

/*
 * A list whose rows lie close around its centroid holds more neighbours than a loose
 * one whose centroid is as near.  So a key has this share of the rows' mean squared
 * distance from the centroid added, where that is known.
 *
 * Part of the format: stopping rules were fitted to these keys.
 */
#define SPREAD_SHARE 0.35F

#define FIRST_CAPACITY 512

typedef struct OpenCell
{
	RiDirectoryRest rest;
	RiList overflow;
	float key;
	float least_key; /* of the cell and its lists */
} OpenCell;

/*
 * Under cosine distance the rows have one length, so those around a centroid c have the
 * spread total_variance - |c|^2 - 2 <c, center>.  Adding a share of that comes to
 * moving the query by that share of the centre, and weighing |c|^2 less.
 */
static void
aim_router(RiRoute *route, const RiPoint *query)
{
	const RiModel *model = route->view->model;
	float share = model->header.metric == RI_METRIC_COSINE ? SPREAD_SHARE : 0;

	for (int i = 0; i < model->header.cell_dims; i++)
		route->projected[i] = query->projected[i] + share * model->projected_center[i];
	route->point =
		(RiPoint){.projected = route->projected,
				  .square = query->square + share * model->header.total_variance};
	ri_router_init(&route->router, model);
	route->router.square_weight = 1 - share;
	route->router.rough_order = true;
	ri_router_set_point(&route->router, &route->point);
}

void
ri_route_init(RiRoute *route, RiView *view, const RiPoint *query, double lists)
{
	route->view = view;
	route->typical_lists = (uint32) ceil(lists / view->model->header.cells);
	route->opened = 0;
	route->cover = 0;
	aim_router(route, query);
	ri_directory_pool_init(&route->directories, view->store, view->generation.number);
	ri_queue_init(&route->queue, FIRST_CAPACITY);
	route->lists = palloc(route->queue.capacity * sizeof(RiRoutedList));
}

static void
queue_list(RiRoute *route, RiRoutedList list, float key)
{
	RiQueue *queue = &route->queue;

	if (unlikely(!isfinite(key)))
		ri_report_damage(route->view->store->index,
						 "A centroid of cell %u holds an impossible value.",
						 list.list.number);
	if (ri_queue_reserve(queue, 1))
		route->lists =
			repalloc_huge(route->lists, queue->capacity * sizeof(RiRoutedList));
	route->lists[queue->count] = list;
	queue->keys[queue->count++] = key;
}

static void
expect_record(RiRoute *route, uint32 id, uint32 lists)
{
	const RiModel *model = route->view->model;

	ri_pool_request(&route->directories, id);
	ri_pool_prefetch(
		&route->directories, id,
		(int) Min(offsetof(RiDirectory, slots) + (Size) lists * ri_slot_size(model),
				  sizeof(RiDirectory)));
}

static void
queue_record(RiRoute *route, OpenCell *cell, const RiDirectory *record)
{
	for (uint32 i = 0; i < record->count; i++)
	{
		const RiSlot *slot = ri_directory_slot(route->view->model, record, i);
		float key = cell->key + ri_router_offset_key(&route->router,
													 (const RiCentroid *) slot->offset);

		queue_list(route, (RiRoutedList){ri_directory_list(record, slot->first), false},
				   key);
		cell->least_key = Min(cell->least_key, key);
	}
	cell->rest = ri_directory_rest(record);
	if (cell->rest.id != RI_NO_ID)
		expect_record(route, cell->rest.id, cell->rest.lists);
}

static void
queue_head(RiRoute *route, OpenCell *cell, uint32 number)
{
	const RiDirectory *head =
		ri_directory_head(&route->directories, route->view->model, number);

	cell->least_key = cell->key = ri_router_key(&route->router, (int) number);
	cell->overflow = ri_directory_list(head, head->overflow);
	route->cover += sqrt(head->lists);
	queue_record(route, cell, head);
}

/* If the record is gone, the cell has been packed again, and is opened anew. */
static void
queue_rest(RiRoute *route, OpenCell *cell)
{
	RiDirectoryRest rest = cell->rest;
	const RiDirectory *record =
		ri_directory_next(&route->directories, route->view->model, rest);

	if (likely(record != NULL))
	{
		queue_record(route, cell, record);
		return;
	}
	queue_head(route, cell, rest.cell);
	if (cell->rest.version == rest.version)
		ri_report_damage(route->view->store->index,
						 "The directory of cell %u is broken.", rest.cell);
}

/*
 * An overflow's rows may lie anywhere in the cell.  So it is read with the cell's first
 * list, or when the search comes to the cell's own centroid if that is sooner.
 */
static void
open_cells(RiRoute *route, int count)
{
	const RiModel *model = route->view->model;
	int32 numbers[CELLS_AT_ONCE];
	uint32 heads[CELLS_AT_ONCE];
	OpenCell cells[CELLS_AT_ONCE];
	bool more = true;

	count = ri_router_nearest(&route->router, model->header.metric == RI_METRIC_IP,
							  count, numbers);
	route->opened += count;
	for (int i = 0; i < count; i++)
		heads[i] = ri_named_id(model, numbers[i]);
	ri_pool_prefetch_many(&route->directories, heads, count, 0);
	for (int i = 0; i < count; i++)
		expect_record(route, heads[i], route->typical_lists);
	for (int i = 0; i < count; i++)
		queue_head(route, &cells[i], numbers[i]);
	while (more)
	{
		more = false;
		for (int i = 0; i < count; i++)
			if (cells[i].rest.id != RI_NO_ID)
			{
				queue_rest(route, &cells[i]);
				more = true;
			}
		ri_store_yield(route->view->store);
	}
	for (int i = 0; i < count; i++)
		if (cells[i].overflow.first != RI_NO_ID)
			queue_list(route, (RiRoutedList){cells[i].overflow, true},
					   cells[i].least_key);
}

void
ri_route_open(RiRoute *route, int probes)
{
	double wanted = probes + MORE_NEAR_LISTS;

	while (route->cover < wanted && route->opened < route->view->model->header.cells)
	{
		double per_cell = sqrt(route->typical_lists);

		open_cells(route,
				   (int) Min(ceil((wanted - route->cover) / per_cell), CELLS_AT_ONCE));
	}
	ri_queue_seal(&route->queue);
}

const RiRoutedList *
ri_route_peek(const RiRoute *route, float *key)
{
	*key = ri_queue_least(&route->queue);
	return *key < INFINITY ? &route->lists[ri_queue_front(&route->queue)] : NULL;
}

void
ri_route_take(RiRoute *route, const RiRoutedList *nearest)
{
	ri_queue_update(&route->queue, nearest - route->lists, INFINITY);
}
