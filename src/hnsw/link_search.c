/*
 * Searching from one node for its neighbours, with or without a build's sketch file.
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

typedef struct CachedSketch
{
	uint32 node;
	char status;
	RiSketch *sketch;
} CachedSketch;

#define SH_PREFIX ri_sketches
#define SH_ELEMENT_TYPE CachedSketch
#define SH_KEY_TYPE uint32
#define SH_KEY node
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static void
measure_by_sketches(RiBeam *beam, RiVisit *visits, int count, float limit)
{
	RiLinkSearch *search = (RiLinkSearch *) beam;
	RiSketchFile *sketches = search->sketches;
	uint32 places[RI_MAX_LINKS];

	ri_store_unlock(beam->graph->view->store);
	for (int i = 0; i < count; i++)
	{
		const char *bytes;

		places[i] = ri_sketch_file_place(sketches, visits[i].node);
		bytes = (const char *) ri_sketch_file_get(sketches, places[i]);
		for (Size line = 0; line < sketches->size; line += RI_SKETCH_LINE)
			__builtin_prefetch(bytes + line);
		__builtin_prefetch(bytes + sketches->size - 1);
	}
	for (int i = 0; i < count; i++)
	{
		visits[i].key = ri_sketch_distance(&search->shape, search->origin_sketch,
										   ri_sketch_file_get(sketches, places[i]));
		visits[i].kind =
			visits[i].node == search->origin ? RI_VISIT_PASSAGE : RI_VISIT_MEMBER;
	}
}

/* Calibration may not have run yet, so this is the method's own estimate. */
static float
estimate(RiLinkSearch *search, const RiNode *node)
{
	const RiModel *model = search->scorer.model;
	RiMeasure measure;
	float carry = 0;

	model->method->measure(&search->scorer, 0, node->entry + model->code_start,
						   (int) node->cell, &carry, &measure);
	return measure.features[0] + ri_entry_offset(model, node->entry);
}

static void
measure_in_pages(RiBeam *beam, RiVisit *visits, int count, float limit)
{
	RiLinkSearch *search = (RiLinkSearch *) beam;

	ri_beam_prefetch(beam, visits, count);
	for (RiVisit *visit = visits; visit < visits + count; visit++)
	{
		const RiNode *node = ri_graph_node(beam->graph, visit->node);
		const RiCopy *copy;

		if (node == NULL || (node->state == RI_NODE_DEAD && search->crossings == 0))
			continue;
		search->crossings -= node->state == RI_NODE_DEAD;
		visit->kind = node->state == RI_NODE_DEAD || visit->node == search->origin
						  ? RI_VISIT_PASSAGE
						  : RI_VISIT_MEMBER;
		if (search->scored)
			visit->key = estimate(search, node);
		else if ((copy = ri_view_copy(beam->graph->view, ri_entry_row(node->entry))) !=
				 NULL)
			visit->key = (float) (ri_copy_interval(&search->query, copy).low *
								  search->key_scale);
		else
			visit->kind = RI_VISIT_ABSENT;
	}
}

/* On crossing a dead node, also meets its live twin, which may have no other way in. */
static void
meet_live_twin(RiBeam *beam, const RiVisit *visit, uint32 twin)
{
	if (visit->kind == RI_VISIT_PASSAGE &&
		visit->node != ((RiLinkSearch *) beam)->origin &&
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
ri_link_search_init(RiLinkSearch *search, RiGraph *graph, RiSketchFile *sketches)
{
	const RiModel *model = graph->view->model;

	ri_beam_init(&search->beam, graph, usual_visits(graph));
	search->beam.measure = sketches ? measure_by_sketches : measure_in_pages;
	search->sketches = sketches;
	search->shape = sketches ? sketches->plan.shape : ri_sketch_shape_whole(model);
	search->origin_sketch = ri_wide_sketch_create(&search->shape);
	if (sketches != NULL)
		return;

	search->beam.ring = meet_live_twin;
	search->origin_context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer origin", ALLOCSET_DEFAULT_SIZES);
	search->sketch_context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer sketches", ALLOCSET_DEFAULT_SIZES);
	search->cached = ri_sketches_create(search->sketch_context, 128, NULL);
	ri_point_init(&search->point, model);
}

/* A live node's compact copy, through the store's cursor. */
static const RiCopy *
read_copy(RiLinkSearch *search, uint32 id)
{
	RiView *view = search->beam.graph->view;
	const RiNode *node = ri_graph_node(search->beam.graph, id);
	const RiCopy *copy;

	if (node == NULL || node->state != RI_NODE_LIVE)
		return NULL;
	copy = ri_view_copy(view, ri_entry_row(node->entry));
	if (copy != NULL && !ri_copy_is_sound(copy))
		ri_report_damage(view->store->index,
						 "The row of node %u holds an impossible value.", id);
	return copy;
}

const RiSketch *
ri_link_search_sketch(RiLinkSearch *search, uint32 node)
{
	const RiModel *model = search->beam.graph->view->model;
	const RiCopy *copy;
	CachedSketch *cached;
	bool found;

	if (search->sketches != NULL)
		return ri_sketch_file_get(search->sketches,
								  ri_sketch_file_place(search->sketches, node));

	cached = ri_sketches_insert(search->cached, node, &found);
	if (found)
		return cached->sketch;
	cached->sketch = NULL;
	copy = read_copy(search, node);
	if (copy != NULL)
	{
		ri_point_place(model, copy, search->point.values);
		cached->sketch =
			MemoryContextAlloc(search->sketch_context, ri_sketch_size(&search->shape));
		ri_sketch_make(&search->shape, model, &search->point, cached->sketch);
	}
	ri_store_unlock(search->beam.graph->view->store);
	return cached->sketch;
}

/* Makes a query of the origin's row. */
static bool
prepare_query(RiLinkSearch *search)
{
	RiView *view = search->beam.graph->view;
	const RiCopy *copy = read_copy(search, search->origin);
	MemoryContext caller;
	float *vector;

	if (copy == NULL)
		return false;
	MemoryContextReset(search->origin_context);
	caller = MemoryContextSwitchTo(search->origin_context);
	vector = palloc(view->model->header.dims * sizeof(float));
	ri_copy_decode(&view->store->layout, copy, vector);
	ri_store_unlock(view->store);
	ri_copy_prepare(&search->query, view->store, vector);
	search->query.float32 = false;
	search->key_scale = view->model->header.scale;
	if (search->query.metric == RI_METRIC_IP && search->query.norm > 0)
		search->key_scale /= search->query.norm;
	search->scored = view->model->method->steers &&
					 ri_scorer_init(&search->scorer, view->model, &search->query);
	MemoryContextSwitchTo(caller);

	if (MemoryContextMemAllocated(search->sketch_context, false) >
		Min(KEPT_SKETCH_BYTES, (Size) maintenance_work_mem * 1024))
	{
		MemoryContextReset(search->sketch_context);
		search->cached = ri_sketches_create(search->sketch_context, 128, NULL);
	}

	/* Drop any cached sketch: the origin's slot may have been reused since then. */
	ri_sketches_delete(search->cached, search->origin);
	return true;
}

bool
ri_link_search_start(RiLinkSearch *search, uint32 node)
{
	const RiSketch *sketch = NULL;

	ri_beam_clear(&search->beam);
	search->origin = node;
	search->crossings = CROSSINGS_PER_VISIT * usual_visits(search->beam.graph);
	if (search->sketches != NULL || prepare_query(search))
		sketch = ri_link_search_sketch(search, node);
	if (sketch != NULL)
		ri_wide_sketch_set(&search->shape, search->origin_sketch, sketch);
	ri_store_unlock(search->beam.graph->view->store);
	return sketch != NULL;
}
