/*
 * Removing nodes.  They are marked dead, and searches can still cross them until the
 * links to them have been replaced.  Each step can be repeated, so an interrupted
 * VACUUM does no harm.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "hnsw/link.h"

/* A node's header and its row's id. */
#define NODE_PREFIX ((int) (sizeof(RiNode) + sizeof(uint32)))

/* Ranks as a start node: unlinked is 0, a twin is 1, and others this plus a level. */
#define LINKED_RANK 2

typedef struct Removal
{
	RiGraph graph;
	RiLinker *linker;
	RiIdSet *rows;
	RiIdSet *to_remove; /* nodes */
	int64 count;		/* of those */
	RiStart new_start;
	int new_start_rank;
} Removal;

/*
 * The start node should lead to as high a level as possible.  A node's own level does
 * not tell: one that came as a twin has no links above level 0.
 */
static int
rank_as_start(RiGraph *graph, uint32 id, const RiNode *node)
{
	int level = node->level;
	RiLinks links;

	if (node->count == 0)
		return 0;
	if (node->twin != RI_NO_ID && node->count == 1)
		return 1;
	while (level > 0 &&
		   !(ri_graph_links(graph, id, level, &links, NULL) && links.count > 0))
		level--;
	return LINKED_RANK + level;
}

static void
consider_as_start(Removal *removal, uint32 id, const RiNode *node)
{
	int rank;

	if (LINKED_RANK + node->level <= removal->new_start_rank)
		return;
	rank = rank_as_start(&removal->graph, id, node);
	if (rank > removal->new_start_rank)
	{
		removal->new_start = (RiStart){id, node->level};
		removal->new_start_rank = rank;
	}
}

static bool
classify_node(uint32 id, const void *prefix, void *arg)
{
	Removal *removal = arg;
	const RiNode *node = prefix;

	ri_graph_check(&removal->graph, id, node);
	if (node->state == RI_NODE_DEAD ||
		ri_idset_contains(removal->rows, ri_entry_row(node->entry)))
		removal->count += ri_idset_add(removal->to_remove, id);
	else
		consider_as_start(removal, id, node);
	return false;
}

static void
mark(const uint32 *ids, int count, void *arg)
{
	RiGraph *graph = arg;

	for (int i = 0; i < count; i++)
	{
		ri_graph_mark_dead(graph, ids[i]);
		ri_store_yield(graph->view->store);
	}
}

static uint32
twin_of(Removal *removal, uint32 id)
{
	const RiNode *node = ri_graph_node(&removal->graph, id);
	uint32 twin = node ? node->twin : RI_NO_ID;

	ri_store_yield(removal->graph.view->store);
	return twin;
}

/* The first node from this one on that stays.  A crash may have left a loop. */
static uint32
next_survivor(Removal *removal, uint32 id)
{
	for (int64 steps = 0; ri_idset_contains(removal->to_remove, id); steps++)
		id = steps < removal->count ? twin_of(removal, id) : RI_NO_ID;
	return id;
}

/* Points a node past its dead twins, and points those at the next survivor too. */
static bool
close_ring(uint32 id, const void *prefix, void *arg)
{
	Removal *removal = arg;
	RiGraph *graph = &removal->graph;
	uint32 twin = ((const RiNode *) prefix)->twin;
	uint32 survivor;

	if (ri_idset_contains(removal->to_remove, id) ||
		!ri_idset_contains(removal->to_remove, twin))
		return false;
	survivor = next_survivor(removal, twin);
	for (uint32 dead = twin, next; ri_idset_contains(removal->to_remove, dead);
		 dead = next)
	{
		next = twin_of(removal, dead);
		if (!ri_graph_swap_twin(graph, dead, RI_NODE_DEAD, next, survivor))
			break;
	}
	ri_graph_swap_twin(graph, id, RI_NODE_LIVE, twin,
					   survivor == id ? RI_NO_ID : survivor);
	return false;
}

static bool
mend(uint32 id, const void *prefix, void *arg)
{
	Removal *removal = arg;

	/*
	 * An insert that joined a ring while the rings were being closed may have taken
	 * over a dead twin, in a slot that the sweep had passed.
	 */
	close_ring(id, prefix, removal);
	if (!ri_idset_contains(removal->to_remove, id))
		ri_link_around(removal->linker, id, removal->to_remove);
	return false;
}

/* Searches return to their pages too often for VACUUM's ring of buffers. */
static void
mend_graph(Removal *removal)
{
	RiStore *store = removal->graph.view->store;
	BufferAccessStrategy strategy = store->strategy;

	store->strategy = NULL;
	removal->linker = ri_linker_create(&removal->graph, NULL);
	ri_pool_sweep(&removal->graph.nodes, NODE_PREFIX, mend, removal);
	store->strategy = strategy;
}

static bool
should_free_upper(uint32 id, const void *prefix, void *arg)
{
	return ri_idset_contains(((Removal *) arg)->rows,
							 ((const RiUpper *) prefix)->row_id);
}

void
ri_hnsw_remove(RiView *view, RiIdSet *rows)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer removal", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Removal removal = {.rows = rows,
					   .to_remove = ri_idset_create(1024),
					   .new_start = {RI_NO_ID, -1},
					   .new_start_rank = -1};
	RiGraph *graph = &removal.graph;
	RiStart start;

	ri_graph_open(graph, view);
	ri_pool_vacuum(&graph->nodes, NODE_PREFIX, classify_node, &removal);
	if (removal.count > 0)
	{
		/* If this fails, an insert has made its own node the start node. */
		if (ri_graph_start(graph, &start) &&
			ri_idset_contains(removal.to_remove, start.node))
			ri_graph_swap_start(graph, start.node, removal.new_start);

		ri_idset_visit(removal.to_remove, mark, graph);
		ri_pool_sweep(&graph->nodes, NODE_PREFIX, close_ring, &removal);
		mend_graph(&removal);
		ri_pool_free_set(&graph->nodes, removal.to_remove);
	}
	ri_pool_vacuum(&graph->uppers, sizeof(RiUpper), should_free_upper, &removal);

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
