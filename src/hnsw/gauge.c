/*
 * Measuring from one node to others, with or without a build's shelf of sketches.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "hnsw/link.h"

/* Sketches are kept from one origin to the next until they take this many bytes. */
#define KEPT_SKETCH_BYTES ((Size) 16 * 1024 * 1024)

/*
 * Dead nodes that a search may cross, for each node that it would usually meet.  More
 * finds better links among very few survivors, at a cost in time and memory.
 */
#define CROSSINGS_PER_VISIT 8

typedef struct Made
{
	uint32 node;
	char status;
	RiSketch *sketch;
} Made;

#define SH_PREFIX ri_sketches
#define SH_ELEMENT_TYPE Made
#define SH_KEY_TYPE uint32
#define SH_KEY node
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static void
measure_on_shelf(RiBeam *beam, RiVisit *visits, int count, float limit)
{
	RiGauge *gauge = (RiGauge *) beam;
	RiShelf *shelf = gauge->shelf;
	uint32 places[RI_MAX_LINKS];

	ri_store_unlock(beam->graph->view->store);
	for (int i = 0; i < count; i++)
	{
		const char *bytes;

		places[i] = ri_shelf_place(shelf, visits[i].node);
		bytes = (const char *) ri_shelf_get(shelf, places[i]);
		for (Size line = 0; line < shelf->size; line += RI_SKETCH_LINE)
			__builtin_prefetch(bytes + line);
		__builtin_prefetch(bytes + shelf->size - 1);
	}
	for (int i = 0; i < count; i++)
	{
		visits[i].key = ri_probe_distance(&gauge->shape, gauge->probe,
										  ri_shelf_get(shelf, places[i]));
		visits[i].kind =
			visits[i].node == gauge->origin ? RI_VISIT_PASSAGE : RI_VISIT_MEMBER;
	}
}

/* Calibration may not have run yet, so this is the method's own estimate. */
static float
estimate(RiGauge *gauge, const RiNode *node)
{
	const RiModel *model = gauge->scorer.model;
	RiMeasure measure;
	float carry = 0;

	model->method->measure(&gauge->scorer, 0, node->entry + model->code_start,
						   (int) node->cell, &carry, &measure);
	return measure.features[0] + ri_entry_offset(model, node->entry);
}

static void
measure_in_pages(RiBeam *beam, RiVisit *visits, int count, float limit)
{
	RiGauge *gauge = (RiGauge *) beam;

	ri_beam_prefetch(beam, visits, count);
	for (RiVisit *visit = visits; visit < visits + count; visit++)
	{
		const RiNode *node = ri_graph_node(beam->graph, visit->node);
		const RiCopy *row;

		if (node == NULL || (node->state == RI_NODE_DEAD && gauge->crossings == 0))
			continue;
		gauge->crossings -= node->state == RI_NODE_DEAD;
		visit->kind = node->state == RI_NODE_DEAD || visit->node == gauge->origin
						  ? RI_VISIT_PASSAGE
						  : RI_VISIT_MEMBER;
		if (gauge->scored)
			visit->key = estimate(gauge, node);
		else if ((row = ri_view_copy(beam->graph->view, ri_entry_row(node->entry))) !=
				 NULL)
			visit->key =
				(float) (ri_copy_interval(&gauge->query, row).low * gauge->key_scale);
		else
			visit->kind = RI_VISIT_ABSENT;
	}
}

/* A twin takes the place of a dead node that stood for its ring. */
static void
meet_heir(RiBeam *beam, const RiVisit *visit, uint32 twin)
{
	if (visit->kind == RI_VISIT_PASSAGE && visit->node != ((RiGauge *) beam)->origin &&
		ri_graph_is_live(beam->graph, twin))
		ri_beam_meet(beam, &twin, 1);
}

static int
usual_visits(const RiGraph *graph)
{
	return (int) ri_beam_visits(
		graph->m,
		graph->view->model->header.structure_params[RI_PARAM_EF_CONSTRUCTION]);
}

void
ri_gauge_init(RiGauge *gauge, RiGraph *graph, RiShelf *shelf)
{
	const RiModel *model = graph->view->model;

	ri_beam_init(&gauge->beam, graph, usual_visits(graph));
	gauge->beam.measure = shelf ? measure_on_shelf : measure_in_pages;
	gauge->shelf = shelf;
	gauge->shape = shelf ? shelf->plan.shape : ri_sketch_shape_whole(model);
	gauge->probe = ri_probe_create(&gauge->shape);
	if (shelf != NULL)
		return;

	gauge->beam.ring = meet_heir;
	gauge->aim_context = AllocSetContextCreate(CurrentMemoryContext, "resinfer origin",
											   ALLOCSET_DEFAULT_SIZES);
	gauge->sketch_context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer sketches", ALLOCSET_DEFAULT_SIZES);
	gauge->sketches = ri_sketches_create(gauge->sketch_context, 128, NULL);
	ri_point_init(&gauge->point, model);
}

/* A live node's row, through the store's cursor. */
static const RiCopy *
read_row(RiGauge *gauge, uint32 id)
{
	RiView *view = gauge->beam.graph->view;
	const RiNode *node = ri_graph_node(gauge->beam.graph, id);
	const RiCopy *row;

	if (node == NULL || node->state != RI_NODE_LIVE)
		return NULL;
	row = ri_view_copy(view, ri_entry_row(node->entry));
	if (row != NULL && !ri_copy_is_sound(row))
		ri_report_damage(view->store->index,
						 "The row of node %u holds an impossible value.", id);
	return row;
}

const RiSketch *
ri_gauge_sketch(RiGauge *gauge, uint32 node)
{
	const RiModel *model = gauge->beam.graph->view->model;
	const RiCopy *row;
	Made *made;
	bool found;

	if (gauge->shelf != NULL)
		return ri_shelf_get(gauge->shelf, ri_shelf_place(gauge->shelf, node));

	made = ri_sketches_insert(gauge->sketches, node, &found);
	if (found)
		return made->sketch;
	made->sketch = NULL;
	row = read_row(gauge, node);
	if (row != NULL)
	{
		ri_point_place(model, row, gauge->point.values);
		made->sketch =
			MemoryContextAlloc(gauge->sketch_context, ri_sketch_size(&gauge->shape));
		ri_sketch_make(&gauge->shape, model, &gauge->point, made->sketch);
	}
	ri_store_unlock(gauge->beam.graph->view->store);
	return made->sketch;
}

/* Makes a query of the origin's row. */
static bool
prepare_query(RiGauge *gauge)
{
	RiView *view = gauge->beam.graph->view;
	const RiCopy *row = read_row(gauge, gauge->origin);
	MemoryContext caller;
	float *vector;

	if (row == NULL)
		return false;
	MemoryContextReset(gauge->aim_context);
	caller = MemoryContextSwitchTo(gauge->aim_context);
	vector = palloc(view->model->header.dims * sizeof(float));
	ri_copy_decode(row, view->model->header.dims, vector);
	ri_store_unlock(view->store);
	ri_copy_prepare(&gauge->query, view->store, vector);
	gauge->query.float32 = false;
	gauge->key_scale = view->model->header.scale;
	if (gauge->query.metric == RI_METRIC_IP && gauge->query.norm > 0)
		gauge->key_scale /= gauge->query.norm;
	gauge->scored = view->model->method->steers &&
					ri_scorer_init(&gauge->scorer, view->model, &gauge->query);
	MemoryContextSwitchTo(caller);

	if (MemoryContextMemAllocated(gauge->sketch_context, false) >
		Min(KEPT_SKETCH_BYTES, (Size) maintenance_work_mem * 1024))
	{
		MemoryContextReset(gauge->sketch_context);
		gauge->sketches = ri_sketches_create(gauge->sketch_context, 128, NULL);
	}

	/* The slot may have been free, or another row's, when it was last asked for. */
	ri_sketches_delete(gauge->sketches, gauge->origin);
	return true;
}

bool
ri_gauge_aim(RiGauge *gauge, uint32 node)
{
	const RiSketch *sketch = NULL;

	ri_beam_clear(&gauge->beam);
	gauge->origin = node;
	gauge->crossings = CROSSINGS_PER_VISIT * usual_visits(gauge->beam.graph);
	if (gauge->shelf != NULL || prepare_query(gauge))
		sketch = ri_gauge_sketch(gauge, node);
	if (sketch != NULL)
		ri_probe_set(&gauge->shape, gauge->probe, sketch);
	ri_store_unlock(gauge->beam.graph->view->store);
	return sketch != NULL;
}
