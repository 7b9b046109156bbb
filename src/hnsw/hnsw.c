/*
 * HNSW behind the structure interface.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "hnsw/link.h"

/* Microseconds to find a node and measure it. */
#define NODE_COST 0.3

/* Cells only order nodes and centre their codes, so fewer will do, and train faster. */
#define FEWER_CELLS 4

static void
plan(RiModel *model, const RiOptions *options, int64 rows)
{
	model->header.cells = Max(model->header.cells / FEWER_CELLS, 1);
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
	node = ri_graph_add(&graph, encoder->entry, encoder->cell);
	ri_link_node(ri_linker_create(&graph, NULL), node);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static double
cost(const RiModel *model, double rows, double effort)
{
	int m = model->header.structure_params[RI_PARAM_M];

	return NODE_COST * Min(rows, ri_beam_visits(m, effort));
}

const RiStructure ri_structure_hnsw = {.name = "hnsw",
									   .exhaustive = false,
									   .calibrated_depth = 200,
									   .calibrated_effort = 3000,
									   .growth = 1,
									   .slack = 0.02F,
									   .plan = plan,
									   .fill = ri_hnsw_fill,
									   .work = ri_hnsw_work,
									   .insert = insert,
									   .remove = ri_hnsw_remove,
									   .walk = ri_hnsw_walk,
									   .begin_scan = ri_hnsw_begin_scan,
									   .widen = ri_hnsw_widen,
									   .frontier = ri_hnsw_frontier,
									   .cost = cost};
