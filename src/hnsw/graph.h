/*
 * The stored graph.  Every function here locks one page at a time, and each change
 * is one WAL record.  A node's id is only a hint: VACUUM may have freed its slot, or
 * given it to another row.
 *
 *	RI_PAGE_NODES	+--------------+-------------------+--------------------+
 *					| RiNode, 16 B | the row's entry   | 2m ids, on level 0 |
 *					+--------------+-------------------+--------------------+
 *						 | upper
 *	RI_PAGE_LINKS	+---------------+-------+  lower   +---------------+-------+
 *					| RiUpper, 12 B | m ids | -------> | RiUpper, 12 B | m ids |
 *					+---------------+-------+		   +---------------+-------+
 *					  on the node's level				 ... down to level 1
 */
#ifndef RI_GRAPH_H
#define RI_GRAPH_H

#include "hnsw/hnsw.h"

#define RI_MAX_LINKS (2 * RI_HNSW_MAX_M)

/* Part of the format: it caps a stored node's level. */
#define RI_MAX_LEVEL 15

/*
 * Places in the model's structure_params.
 *
 * Part of the format: a stored model has its options in these two places.
 */
#define RI_PARAM_M 0
#define RI_PARAM_EF_CONSTRUCTION 1

typedef enum RiNodeState
{
	RI_NODE_LIVE = 1,
	RI_NODE_DEAD = 2 /* VACUUM is removing it: it may be crossed, but not linked to */
} RiNodeState;

typedef struct RiNode
{
	uint8 state;
	uint8 level;
	uint16 count; /* of links on level 0, which are sorted by id */
	uint32 cell;
	uint32 upper;
	uint32 twin; /* next in a ring of nodes that have the same vector */
	char entry[FLEXIBLE_ARRAY_MEMBER];
} RiNode;

typedef struct RiUpper
{
	uint16 level;
	uint16 count;
	uint32 row_id; /* of the node that owns it */
	uint32 lower;
	uint32 ids[FLEXIBLE_ARRAY_MEMBER];
} RiUpper;

StaticAssertDecl(sizeof(RiNode) == 16 && sizeof(RiUpper) == 12, "graph format changed");

typedef struct RiGraph
{
	RiView *view;
	RiPool nodes;
	RiPool uppers;
	int m;
} RiGraph;

/* A copy of one node's links on one level, or a change to them. */
typedef struct RiLinks
{
	int count;
	uint32 ids[RI_MAX_LINKS];
} RiLinks;

/* Where searches start.  It is the generation's first two roots. */
typedef struct RiStart
{
	uint32 node; /* RI_NO_ID if the graph is empty */
	int level;
} RiStart;

/* graph.c */

extern void ri_graph_open(RiGraph *graph, RiView *view);

/* The level of a row's node, which depends on nothing but the row's id. */
extern int ri_graph_level(const RiGraph *graph, uint32 row_id);

/* Stores a node that has no links yet. */
extern uint32 ri_graph_add(RiGraph *graph, const char *entry, int cell);

/* Raises an error unless the node's header is possible. */
extern void ri_graph_check(const RiGraph *graph, uint32 id, const RiNode *node);

/*
 * Copies a node's links, and its twin if that is asked for.  Returns false, with no
 * links, if there is no such node on that level.
 */
extern bool ri_graph_links(RiGraph *graph, uint32 id, int level, RiLinks *links,
						   uint32 *twin);

/*
 * Takes away the links in `drop`, which may be NULL, and adds as many of `add` as fit.
 * Returns false if some did not.  A node that is gone or dead is left alone.
 */
extern bool ri_graph_change(RiGraph *graph, uint32 id, int level, const RiLinks *drop,
							const uint32 *add, int count);

/* Sets a node's twin, if the node is in this state and has the twin expected. */
extern bool ri_graph_swap_twin(RiGraph *graph, uint32 id, RiNodeState state,
							   uint32 expected, uint32 twin);

extern void ri_graph_mark_dead(RiGraph *graph, uint32 id);

extern RiStart ri_graph_start_in(const RiGraph *graph, const RiGeneration *generation);

/* Reads the metapage.  Returns false if the generation has been replaced. */
extern bool ri_graph_start(RiGraph *graph, RiStart *start);

/* Sets the start node, if it is still the node expected. */
extern bool ri_graph_swap_start(RiGraph *graph, uint32 expected, RiStart start);

/* A node through the store's cursor; NULL if its slot is free. */
static inline const RiNode *
ri_graph_node(RiGraph *graph, uint32 id)
{
	const RiNode *node = ri_pool_read(&graph->nodes, id, NULL);

	if (node != NULL)
		ri_graph_check(graph, id, node);
	return node;
}

static inline bool
ri_graph_is_live(RiGraph *graph, uint32 id)
{
	const RiNode *node = ri_graph_node(graph, id);

	return node != NULL && node->state == RI_NODE_LIVE;
}

static inline int
ri_graph_capacity(const RiGraph *graph, int level)
{
	return level == 0 ? 2 * graph->m : graph->m;
}

/* The parts of RiStructure that have files of their own. */

extern void ri_hnsw_fill(RiFill *job);
extern void ri_hnsw_work(RiView *view, void *memory, dsm_segment *segment);
extern void ri_hnsw_remove(RiView *view, RiIdSet *rows);
extern void ri_hnsw_walk(RiView *view, bool verify, RiEntryVisitor visit, void *arg);
extern void *ri_hnsw_begin_scan(RiSource *source, RiView *view, RiRouter *router);
extern RiFrontier ri_hnsw_frontier(void *state);
extern bool ri_hnsw_widen(void *state, int effort);

#endif
