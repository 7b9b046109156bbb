/*
 * HNSW behind the structure interface.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "hnsw/link.h"

/* Microseconds to measure a node; and how many a search meets, for each of m. */
#define NODE_COST 0.3
#define NODES_PER_LEVEL 1.5
#define NODES_PER_EFFORT 0.6

static void
plan(RiModel *model, const RiOptions *options)
{
	model->header.structure_params[RI_PARAM_M] = options->m;
	model->header.structure_params[RI_PARAM_EF_CONSTRUCTION] = options->ef_construction;
}

static void
insert(RiView *view, RiEncoder *encoder)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer linking", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	RiGraph graph;
	uint32 node;

	ri_graph_open(&graph, view);
	node = ri_graph_add(&graph, encoder->head, encoder->cell);
	ri_link_node(ri_linker_create(&graph, NULL), node);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static double
cost(const RiModel *model, double rows, double effort)
{
	int m = model->header.structure_params[RI_PARAM_M];
	double levels = 1 + log(Max(rows, 1)) / log(m);

	return NODE_COST *
		   Min(rows, m * (levels * NODES_PER_LEVEL + effort * NODES_PER_EFFORT));
}

const RiStructure ri_structure_hnsw = {.name = "hnsw",
									   .exhaustive = false,
									   .calibrated_depth = 1000,
									   .calibrated_effort = 4000,
									   .growth = 1,
									   .plan = plan,
									   .fill = ri_hnsw_fill,
									   .work = ri_hnsw_work,
									   .insert = insert,
									   .remove = ri_hnsw_remove,
									   .walk = ri_hnsw_walk,
									   .widen = ri_hnsw_widen,
									   .cost = cost};
