/*
 * Visiting every node, and checking the graph.  A link may lead to a free slot, and a
 * node may be out of reach: races with VACUUM, and crashes, leave both.
 */
#include "postgres.h"

#include "hnsw/graph.h"

typedef struct Walk
{
	RiGraph graph;
	bool verify;
	RiEntryVisitor visit;
	void *arg;
	BlockNumber blocks; /* that the index is known to have */
} Walk;

/* Reading a slot checks that its page is of this pool and generation. */
static void
check_pointer(Walk *walk, uint32 from, RiPool *pool, uint32 to)
{
	Relation index = pool->store->index;
	uint64 block = (uint64) to / pool->group_records + 1;

	if (block >= walk->blocks)
	{
		ri_store_unlock(pool->store);
		walk->blocks = RelationGetNumberOfBlocks(index);
	}
	if (block >= walk->blocks)
		ri_report_damage(index, "Node %u points outside the index.", from);
	ri_pool_read(pool, to, NULL);
}

static void
check_node(Walk *walk, uint32 id, const RiNode *node)
{
	RiGraph *graph = &walk->graph;
	Relation index = graph->view->store->index;

	if (node->level != ri_graph_level(graph, ri_entry_row(node->entry)) ||
		(node->level == 0) != (node->upper == RI_NO_ID))
		ri_report_damage(index, "Node %u is on the wrong level.", id);
	if (node->upper != RI_NO_ID)
		check_pointer(walk, id, &graph->uppers, node->upper);
	if (node->twin != RI_NO_ID)
		check_pointer(walk, id, &graph->nodes, node->twin);

	for (int level = 0; level <= node->level; level++)
	{
		RiLinks links;

		/*
		 * VACUUM may be running.  It frees a node before its upper links, and an insert
		 * may then take the same slots, so look at both again.
		 */
		if (!ri_graph_links(graph, id, level, &links, NULL))
		{
			const RiNode *now = ri_graph_node(graph, id);

			if (now != NULL && now->upper == node->upper &&
				ri_entry_row(now->entry) == ri_entry_row(node->entry) &&
				!ri_graph_links(graph, id, level, &links, NULL))
				ri_report_damage(index, "Node %u has lost its links on level %d.", id,
								 level);
		}
		for (int i = 0; i < links.count; i++)
		{
			if (links.ids[i] == id || (i > 0 && links.ids[i] <= links.ids[i - 1]))
				ri_report_damage(index, "Node %u has impossible links on level %d.", id,
								 level);
			check_pointer(walk, id, &graph->nodes, links.ids[i]);
		}
	}
	ri_store_unlock(graph->view->store);
}

static bool
visit_node(uint32 id, const void *prefix, void *arg)
{
	Walk *walk = arg;
	const RiNode *node = prefix;

	ri_graph_check(&walk->graph, id, node);
	if (walk->verify)
		check_node(walk, id, node);

	/* A VACUUM that was cut short may have left no way to a dead node. */
	if (walk->verify || node->state == RI_NODE_LIVE)
		walk->visit(node->entry, (int) node->cell, false, walk->arg);
	return false;
}

/* VACUUM chooses another start node before marking the old one, so it is never dead. */
static void
check_start(Walk *walk)
{
	RiGraph *graph = &walk->graph;
	const RiNode *node;
	RiStart start;
	RiStart again;

	if (!ri_graph_start(graph, &start) || start.node == RI_NO_ID)
		return;
	check_pointer(walk, start.node, &graph->nodes, start.node);
	node = ri_graph_node(graph, start.node);
	if ((node == NULL || node->state != RI_NODE_LIVE || node->level != start.level) &&
		ri_graph_start(graph, &again) && again.node == start.node)
		ri_report_damage(graph->view->store->index,
						 "The start node is not a live node on level %d.", start.level);
	ri_store_unlock(graph->view->store);
}

void
ri_hnsw_walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg)
{
	Walk walk = {.verify = verify, .visit = visit, .arg = arg};

	ri_graph_open(&walk.graph, view);
	ri_pool_sweep(&walk.graph.nodes, (int) sizeof(RiNode) + view->model->entry_size,
				  visit_node, &walk);
	if (!verify)
		return;
	check_start(&walk);
	ri_pool_verify(&walk.graph.nodes);
	ri_pool_verify(&walk.graph.uppers);
}
