/*
 * Reading and changing nodes, their links, and the start node.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "hnsw/graph.h"

/* Part of the format: these two are places in a generation's root. */
#define ROOT_NODE 0
#define ROOT_LEVEL 1

void
ri_graph_open(RiGraph *graph, RiView *view)
{
	int m = view->model->header.structure_params[RI_PARAM_M];

	if (m < 2 || m > RI_HNSW_MAX_M)
		ri_report_damage(view->store->index, "The model gives a node %d links.", m);
	graph->view = view;
	graph->m = m;
	ri_pool_init(
		&graph->nodes, view->store, RI_PAGE_NODES, view->generation.number,
		(int) (sizeof(RiNode) + view->model->entry_size + sizeof(uint32) * 2 * m));

	/*
	 * Ids reach further into the file for larger records.  Upper links are few, so it
	 * costs little to pad them until they reach as far as nodes.
	 */
	ri_pool_init(&graph->uppers, view->store, RI_PAGE_LINKS, view->generation.number,
				 (view->store->meta.features & RI_FEATURE_LARGE_FILE) != 0
					 ? graph->nodes.record_size
					 : (int) (sizeof(RiUpper) + sizeof(uint32) * m));
}

/* Each level holds one in m of the nodes below it. */
int
ri_graph_level(const RiGraph *graph, uint32 row_id)
{
	uint64 draw = hash_bytes_uint32_extended(row_id, RI_SEED);
	int level = 0;

	for (uint64 bound = PG_UINT64_MAX / graph->m; draw < bound && level < RI_MAX_LEVEL;
		 bound /= graph->m)
		level++;
	return level;
}

/* The upper levels' records are stored first, so that a visible node has them all. */
uint32
ri_graph_add(RiGraph *graph, const char *entry, int cell)
{
	RiNode *node = palloc0(graph->nodes.record_size);
	RiUpper *upper = palloc0(graph->uppers.record_size);
	uint32 id;

	node->state = RI_NODE_LIVE;
	node->level = (uint8) ri_graph_level(graph, ri_entry_row(entry));
	node->cell = cell;
	node->upper = node->twin = RI_NO_ID;
	memcpy(node->entry, entry, graph->view->model->entry_size);

	upper->row_id = ri_entry_row(entry);
	for (upper->level = 1; upper->level <= node->level; upper->level++)
	{
		upper->lower = node->upper;
		node->upper = ri_pool_add(&graph->uppers, upper);
	}
	id = ri_pool_add(&graph->nodes, node);
	pfree(upper);
	pfree(node);
	return id;
}

void
ri_graph_check(const RiGraph *graph, uint32 id, const RiNode *node)
{
	if (unlikely((node->state != RI_NODE_LIVE && node->state != RI_NODE_DEAD) ||
				 node->level > RI_MAX_LEVEL || node->count > 2 * graph->m ||
				 node->cell >= (uint32) graph->view->model->header.cells))
		ri_report_damage(graph->view->store->index,
						 "Node %u holds an impossible value.", id);
}

static inline uint32 *
ids_of(const RiGraph *graph, const RiNode *node)
{
	return (uint32 *) (node->entry + graph->view->model->entry_size);
}

static bool
is_upper_of(const RiGraph *graph, const RiUpper *upper, uint32 row_id, int level)
{
	if (upper == NULL || upper->row_id != row_id || upper->level != level)
		return false;
	if (upper->count > graph->m)
		ri_report_damage(graph->view->store->index,
						 "Row %u has too many links on level %d.", row_id, level);
	return true;
}

/* Goes down from a node's top level.  NULL if VACUUM has removed the node meanwhile. */
static const RiUpper *
find_upper(RiGraph *graph, const RiNode *node, int level, uint32 *id)
{
	uint32 row_id = ri_entry_row(node->entry);

	*id = node->upper;
	for (int at = node->level; at >= level; at--)
	{
		const RiUpper *upper = ri_pool_read(&graph->uppers, *id, NULL);

		if (!is_upper_of(graph, upper, row_id, at))
			break;
		if (at == level)
			return upper;
		*id = upper->lower;
	}
	return NULL;
}

static void
copy_links(RiLinks *links, const uint32 *ids, int count)
{
	links->count = count;
	memcpy(links->ids, ids, count * sizeof(uint32));
}

bool
ri_graph_links(RiGraph *graph, uint32 id, int level, RiLinks *links, uint32 *twin)
{
	const RiNode *node = ri_graph_node(graph, id);
	const RiUpper *upper;

	links->count = 0;
	if (twin != NULL)
		*twin = node ? node->twin : RI_NO_ID;
	if (node == NULL)
		return false;
	if (level == 0)
	{
		copy_links(links, ids_of(graph, node), node->count);
		return true;
	}
	upper = find_upper(graph, node, level, &id);
	if (upper != NULL)
		copy_links(links, upper->ids, upper->count);
	return upper != NULL;
}

/* Locks a node if it is in this state. */
static const RiNode *
lock_node(RiGraph *graph, uint32 id, RiNodeState state, RiEdit *edit)
{
	const RiNode *node = ri_pool_lock(&graph->nodes, id, edit);

	if (node == NULL)
		return NULL;
	ri_graph_check(graph, id, node);
	if (node->state == state)
		return node;
	ri_edit_finish(edit);
	return NULL;
}

/* Locks the record that holds a live node's links on a level, and copies them. */
static bool
lock_links(RiGraph *graph, uint32 id, int level, RiEdit *edit, RiLinks *links)
{
	const RiNode *node;
	const RiUpper *upper;
	uint32 row_id;

	if (level == 0)
	{
		node = lock_node(graph, id, RI_NODE_LIVE, edit);
		if (node != NULL)
			copy_links(links, ids_of(graph, node), node->count);
		return node != NULL;
	}

	node = ri_graph_node(graph, id);
	if (node == NULL || node->state != RI_NODE_LIVE)
		return false;
	row_id = ri_entry_row(node->entry);
	if (find_upper(graph, node, level, &id) == NULL ||
		(upper = ri_pool_lock(&graph->uppers, id, edit)) == NULL)
		return false;
	if (!is_upper_of(graph, upper, row_id, level))
	{
		ri_edit_finish(edit);
		return false;
	}
	copy_links(links, upper->ids, upper->count);
	return true;
}

static void
write_links(const RiGraph *graph, int level, RiEdit *edit, const RiLinks *links)
{
	void *record = ri_edit_change(edit);

	if (level == 0)
		((RiNode *) record)->count = (uint16) links->count;
	else
		((RiUpper *) record)->count = (uint16) links->count;
	memcpy(level == 0 ? ids_of(graph, record) : ((RiUpper *) record)->ids, links->ids,
		   links->count * sizeof(uint32));
}

/* Returns whether the id is among the links, and where it is or would be. */
static bool
find_link(const RiLinks *links, uint32 id, int *place)
{
	int before = 0;

	for (int i = 0; i < links->count; i++)
		before += links->ids[i] < id;
	*place = before;
	return before < links->count && links->ids[before] == id;
}

bool
ri_graph_change(RiGraph *graph, uint32 id, int level, const RiLinks *drop,
				const uint32 *add, int count)
{
	bool changed = false;
	bool fitted = true;
	RiLinks links;
	RiEdit edit;
	int place;

	if (!lock_links(graph, id, level, &edit, &links))
		return true;
	for (int i = 0; drop != NULL && i < drop->count; i++)
	{
		if (!find_link(&links, drop->ids[i], &place))
			continue;
		links.count--;
		memmove(links.ids + place, links.ids + place + 1,
				(links.count - place) * sizeof(uint32));
		changed = true;
	}
	for (int i = 0; i < count; i++)
	{
		if (add[i] == id || find_link(&links, add[i], &place))
			continue;
		fitted = links.count < ri_graph_capacity(graph, level);
		if (!fitted)
			break;
		memmove(links.ids + place + 1, links.ids + place,
				(links.count - place) * sizeof(uint32));
		links.ids[place] = add[i];
		links.count++;
		changed = true;
	}
	if (changed)
		write_links(graph, level, &edit, &links);
	ri_edit_finish(&edit);
	return fitted;
}

bool
ri_graph_swap_twin(RiGraph *graph, uint32 id, RiNodeState state, uint32 expected,
				   uint32 twin)
{
	RiEdit edit;
	const RiNode *node = lock_node(graph, id, state, &edit);
	bool swapped;

	if (node == NULL)
		return false;
	swapped = node->twin == expected;
	if (swapped && twin != expected)
		((RiNode *) ri_edit_change(&edit))->twin = twin;
	ri_edit_finish(&edit);
	return swapped;
}

void
ri_graph_mark_dead(RiGraph *graph, uint32 id)
{
	RiEdit edit;

	if (lock_node(graph, id, RI_NODE_LIVE, &edit) == NULL)
		return;
	((RiNode *) ri_edit_change(&edit))->state = RI_NODE_DEAD;
	ri_edit_finish(&edit);
}

RiStart
ri_graph_start_in(const RiGraph *graph, const RiGeneration *generation)
{
	if (generation->root[ROOT_NODE] == RI_NO_ID)
		return (RiStart){RI_NO_ID, -1};
	if (generation->root[ROOT_LEVEL] > RI_MAX_LEVEL)
		ri_report_damage(graph->view->store->index, "The start node is on level %u.",
						 generation->root[ROOT_LEVEL]);
	return (RiStart){generation->root[ROOT_NODE], (int) generation->root[ROOT_LEVEL]};
}

bool
ri_graph_start(RiGraph *graph, RiStart *start)
{
	RiStore *store = graph->view->store;
	const RiGeneration *generation;

	ri_store_refresh(store);
	generation = ri_meta_generation(&store->meta, graph->nodes.generation);
	if (generation != NULL)
		*start = ri_graph_start_in(graph, generation);
	return generation != NULL;
}

bool
ri_graph_swap_start(RiGraph *graph, uint32 expected, RiStart start)
{
	RiEdit edit;
	RiMeta *meta = unconstify(RiMeta *, ri_meta_lock(graph->view->store, &edit));
	RiGeneration *generation = ri_meta_generation(meta, graph->nodes.generation);
	bool swapped = generation != NULL && generation->root[ROOT_NODE] == expected;

	if (swapped)
	{
		generation = ri_meta_generation(ri_edit_change(&edit), graph->nodes.generation);
		generation->root[ROOT_NODE] = start.node;
		generation->root[ROOT_LEVEL] = (uint32) start.level;
	}
	ri_meta_finish(&edit, false);
	return swapped;
}
