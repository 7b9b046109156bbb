/*
 * Choosing a node's links, and linking back to it.
 *
 * Choices are made with no lock held, from copies of the lists, and are applied as
 * links to drop and to add.  So writers that race lose none of each other's links.
 */
#include "postgres.h"

#include "hnsw/link.h"
#include "numeric/compare.h"

/*
 * A candidate is shadowed if a chosen neighbour is nearer to it than the list's owner
 * is.  Shadowed candidates still fill a list up to this share of m: one node may shadow
 * all the others, and a search by estimates does better with a few more links.
 */
#define LEAST_LINKS 0.6

/* A full list is thinned to this share.  More would have it thinned again sooner. */
#define THINNED_LINKS 0.75

/* A node stays unlinked after this many searches: in a damaged graph, all may fail. */
#define MOST_TRIES 8

typedef struct Candidate
{
	float distance;
	uint32 node;
	bool kept; /* is chosen whatever its distance */
	bool chosen;
} Candidate;

#define ST_SORT sort_candidates
#define ST_ELEMENT_TYPE Candidate
#define ST_COMPARE(a, b)                                                               \
	((a)->distance != (b)->distance ? RI_COMPARE((a)->distance, (b)->distance)         \
									: RI_COMPARE((a)->node, (b)->node))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

struct RiLinker
{
	RiLinkSearch search;
	RiGraph *graph;
	int width;
	Candidate *candidates;
	int count;
	RiWideSketch *owner;				/* of a list that is being thinned */
	RiWideSketch *chosen[RI_MAX_LINKS]; /* made when first needed */
	RiLinks links[RI_MAX_LEVEL + 1];
};

RiLinker *
ri_linker_create(RiGraph *graph, RiSketchFile *sketches)
{
	RiLinker *linker = palloc(sizeof(RiLinker));

	ri_link_search_init(&linker->search, graph, sketches);
	linker->graph = graph;
	linker->width =
		Max(graph->view->model->header.structure_params[RI_PARAM_EF_CONSTRUCTION],
			graph->m);
	linker->candidates = palloc((linker->width + RI_MAX_LINKS + 1) * sizeof(Candidate));
	linker->owner = ri_wide_sketch_create(&linker->search.shape);
	memset(linker->chosen, 0, sizeof(linker->chosen));
	return linker;
}

static bool
has_link(const RiLinks *links, uint32 node)
{
	for (int i = 0; i < links->count; i++)
		if (links->ids[i] == node)
			return true;
	return false;
}

/* Returns false if the node is gone or dead. */
static bool
propose(RiLinker *linker, const RiWideSketch *owner, uint32 node, bool kept)
{
	const RiSketch *sketch = ri_link_search_sketch(&linker->search, node);

	if (sketch != NULL)
		linker->candidates[linker->count++] =
			(Candidate){ri_sketch_distance(&linker->search.shape, owner, sketch), node,
						kept, false};
	return sketch != NULL;
}

/* The candidates are the beam's members, and the links that the origin keeps. */
static void
propose_members(RiLinker *linker, const RiLinks *kept)
{
	RiLinkSearch *search = &linker->search;

	linker->count = 0;
	for (Size i = 0; i < search->beam.members.count; i++)
	{
		const RiVisit *visit = ri_beam_member(&search->beam, i);

		if (search->sketches != NULL)
			linker->candidates[linker->count++] =
				(Candidate){.distance = visit->key, .node = visit->node};
		else if (kept == NULL || !has_link(kept, visit->node))
			propose(linker, search->origin_sketch, visit->node, false);
	}
	for (int i = 0; kept != NULL && i < kept->count; i++)
		propose(linker, search->origin_sketch, kept->ids[i], true);
	sort_candidates(linker->candidates, linker->count);
}

/* Whether a neighbour chosen so far is nearer to a candidate than the owner is. */
static bool
is_shadowed(RiLinker *linker, int chosen, const RiSketch *sketch, float distance)
{
	const RiSketchShape *shape = &linker->search.shape;

	for (int i = 0; i < chosen; i++)
		if (ri_sketch_distance(shape, linker->chosen[i], sketch) < distance)
			return true;
	return false;
}

/* Chooses the kept candidates and at most `room` others, from the nearest on. */
static void
choose(RiLinker *linker, int room)
{
	RiLinkSearch *search = &linker->search;
	Candidate *end = linker->candidates + linker->count;
	int least = (int) ceil(LEAST_LINKS * linker->graph->m);
	int chosen = 0;

	for (Candidate *candidate = linker->candidates; candidate < end; candidate++)
	{
		const RiSketch *sketch;

		candidate->chosen = candidate->kept;
		if (room == 0)
			continue;
		sketch = ri_link_search_sketch(search, candidate->node);
		if (!candidate->kept &&
			is_shadowed(linker, chosen, sketch, candidate->distance))
			continue;
		candidate->chosen = true;
		room -= !candidate->kept;
		if (linker->chosen[chosen] == NULL)
			linker->chosen[chosen] = ri_wide_sketch_create(&search->shape);
		ri_wide_sketch_set(&search->shape, linker->chosen[chosen++], sketch);
	}

	for (Candidate *candidate = linker->candidates;
		 candidate < end && room > 0 && chosen < least; candidate++)
		if (!candidate->chosen)
		{
			candidate->chosen = true;
			room--;
			chosen++;
		}
}

/* The links that choose() added, nearest first. */
static void
collect(const RiLinker *linker, RiLinks *links)
{
	links->count = 0;
	for (int i = 0; i < linker->count; i++)
		if (linker->candidates[i].chosen && !linker->candidates[i].kept)
			links->ids[links->count++] = linker->candidates[i].node;
}

/*
 * Links one node to another.  If the list is full it is thinned, and the new link may
 * then be dropped, unless `force` is set.
 */
static void
link_to(RiLinker *linker, uint32 from, uint32 to, int level, bool force)
{
	RiGraph *graph = linker->graph;
	const RiSketch *sketch;
	RiLinks links;
	RiLinks drop;
	bool wanted = false;

	if (ri_graph_change(graph, from, level, NULL, &to, 1) ||
		(sketch = ri_link_search_sketch(&linker->search, from)) == NULL)
		return;
	ri_wide_sketch_set(&linker->search.shape, linker->owner, sketch);
	ri_graph_links(graph, from, level, &links, NULL);
	ri_store_unlock(graph->view->store);

	linker->count = drop.count = 0;
	for (int i = 0; i < links.count; i++)
		if (links.ids[i] != to && !propose(linker, linker->owner, links.ids[i], false))
			drop.ids[drop.count++] = links.ids[i];
	propose(linker, linker->owner, to, force);
	sort_candidates(linker->candidates, linker->count);
	choose(linker, (int) ceil(THINNED_LINKS * ri_graph_capacity(graph, level)) - force);

	for (int i = 0; i < linker->count; i++)
		if (linker->candidates[i].node == to)
			wanted = linker->candidates[i].chosen;
		else if (!linker->candidates[i].chosen)
			drop.ids[drop.count++] = linker->candidates[i].node;
	ri_graph_change(graph, from, level, &drop, &to, wanted);
}

/* The nearest neighbour always links back, so that even an outlier can be reached. */
static void
link_back(RiLinker *linker, int level, const RiLinks *links)
{
	for (int i = 0; i < links->count; i++)
	{
		link_to(linker, links->ids[i], linker->search.origin, level, i == 0);
		ri_store_yield(linker->graph->view->store);
	}
}

/* The candidates whose sketch is the origin's. */
static void
find_twins(RiLinker *linker, RiLinks *twins)
{
	RiLinkSearch *search = &linker->search;
	Size size = offsetof(RiSketch, values) +
				(Size) search->shape.dims * (1 + search->shape.fine);
	float own_distance =
		ri_sketch_distance(&search->shape, search->origin_sketch,
						   ri_link_search_sketch(search, search->origin));
	RiSketch *own = NULL;

	twins->count = 0;
	for (int i = 0; i < linker->count && twins->count < RI_MAX_LINKS; i++)
	{
		if (linker->candidates[i].distance != own_distance)
			continue;
		if (own == NULL)
			own = memcpy(palloc(size), ri_link_search_sketch(search, search->origin),
						 size);
		if (memcmp(own, ri_link_search_sketch(search, linker->candidates[i].node),
				   size) == 0)
			twins->ids[twins->count++] = linker->candidates[i].node;
	}
	if (own != NULL)
		pfree(own);
}

/* Puts the origin after `host` in that one's ring.  Returns false if either is dead. */
static bool
join_ring(RiLinker *linker, uint32 host)
{
	RiGraph *graph = linker->graph;
	uint32 origin = linker->search.origin;

	for (;;)
	{
		const RiNode *node = ri_graph_node(graph, origin);
		uint32 own;
		uint32 next;

		if (node == NULL || node->state != RI_NODE_LIVE)
			return false;
		own = node->twin;
		node = ri_graph_node(graph, host);
		if (node == NULL || node->state != RI_NODE_LIVE)
			return false;
		next = node->twin;
		if (next == origin ||
			(ri_graph_swap_twin(graph, origin, RI_NODE_LIVE, own,
								next == RI_NO_ID ? host : next) &&
			 ri_graph_swap_twin(graph, host, RI_NODE_LIVE, next, origin)))
			return true;
		ri_store_yield(graph->view->store);
	}
}

/*
 * A node whose vector is in the graph already joins that node's ring, and links to it
 * alone.  Returns false if there is no such node among the candidates.
 */
static bool
link_as_twin(RiLinker *linker)
{
	RiLinks twins;

	find_twins(linker, &twins);
	if (twins.count == 0 || !join_ring(linker, twins.ids[0]))
		return false;
	ri_graph_change(linker->graph, linker->search.origin, 0, NULL, twins.ids, 1);

	/* Inserts that raced may each have begun a ring. */
	for (int i = 1; i < twins.count; i++)
	{
		link_to(linker, twins.ids[0], twins.ids[i], 0, true);
		link_to(linker, twins.ids[i], twins.ids[0], 0, true);
	}
	return true;
}

/* Makes the origin the start node, if that is on a lower level. */
static void
promote(RiLinker *linker, RiStart start, int level)
{
	while (level > start.level &&
		   !ri_graph_swap_start(linker->graph, start.node,
								(RiStart){linker->search.origin, level}) &&
		   ri_graph_start(linker->graph, &start))
		;
}

/* A node's level, or -1 if it is gone. */
static int
level_of(RiGraph *graph, uint32 id)
{
	const RiNode *node = ri_graph_node(graph, id);
	int level = node ? node->level : -1;

	ri_store_unlock(graph->view->store);
	return level;
}

/*
 * Chooses the origin's links on each level up to `top`.  Afterwards the linker's
 * candidates are those of level 0.
 */
static void
search_from(RiLinker *linker, RiStart start, int top)
{
	RiBeam *beam = &linker->search.beam;

	for (int level = 0; level <= top; level++)
		linker->links[level].count = 0;
	ri_beam_meet(beam, &start.node, 1);
	for (int level = start.level; level >= 0; level--)
	{
		ri_beam_run(beam, level, level > top ? 1 : linker->width);
		if (level > top)
			continue;
		propose_members(linker, NULL);
		choose(linker, ri_graph_capacity(linker->graph, level));
		collect(linker, &linker->links[level]);
	}
}

/*
 * Stores the origin's links, then checks that one on level 0 leads to a live node.  If
 * so, any VACUUM that removes that node has yet to mark it, and will see and repair
 * these links.  If not, takes the links away again and returns false.
 */
static bool
store_links(RiLinker *linker, int top)
{
	RiGraph *graph = linker->graph;
	uint32 origin = linker->search.origin;
	const RiLinks *links = linker->links;

	/* Level 0 is written last, since links there mark the node as linked. */
	for (int level = top; level >= 0; level--)
		ri_graph_change(graph, origin, level, NULL, links[level].ids,
						links[level].count);
	for (int i = 0; i < links[0].count; i++)
		if (ri_graph_is_live(graph, links[0].ids[i]))
			return true;
	for (int level = 0; level <= top; level++)
		ri_graph_change(graph, origin, level, &links[level], NULL, 0);
	return false;
}

/* Returns false if another writer got in the way, and the search must be repeated. */
static bool
try_to_link(RiLinker *linker, RiStart start, int top)
{
	uint32 origin = linker->search.origin;

	if (start.node == RI_NO_ID)
		return ri_graph_swap_start(linker->graph, RI_NO_ID, (RiStart){origin, top});

	/* The search may find nothing if VACUUM has removed every node that it met. */
	search_from(linker, start, top);
	if (linker->count == 0)
		return start.node == origin;
	if (link_as_twin(linker))
		return true;
	if (!store_links(linker, top))
		return false;
	for (int level = 0; level <= top; level++)
		link_back(linker, level, &linker->links[level]);
	promote(linker, start, top);
	return true;
}

void
ri_link_node(RiLinker *linker, uint32 node)
{
	RiGraph *graph = linker->graph;
	int top = level_of(graph, node);
	RiStart start;

	for (int tries = 0; tries < MOST_TRIES; tries++)
		if (!ri_graph_start(graph, &start) ||
			!ri_link_search_start(&linker->search, node) ||
			try_to_link(linker, start, top))
			break;
	ri_store_unlock(graph->view->store);
}

/* Replaces lost links, by a search from the origin through the dead nodes. */
static void
mend_level(RiLinker *linker, RiStart start, int level, const RiLinks *kept,
		   const RiLinks *lost, bool in_ring)
{
	RiLinkSearch *search = &linker->search;
	int capacity = ri_graph_capacity(linker->graph, level);
	RiLinks *links = &linker->links[level];

	ri_beam_meet(&search->beam, &search->origin, 1);
	if (start.level >= level)
		ri_beam_meet(&search->beam, &start.node, 1);
	ri_beam_run(&search->beam, level,
				lost->count > kept->count ? linker->width
										  : Min(capacity, linker->width));
	propose_members(linker, kept);

	/* A twin whose only link was to its ring's host links to another twin instead. */
	if (in_ring && level == 0 && kept->count == 0)
	{
		find_twins(linker, links);
		if (links->count > 0)
		{
			ri_graph_change(linker->graph, search->origin, level, lost, links->ids, 1);
			return;
		}
	}

	choose(linker,
		   kept->count == 0 ? capacity : Min(capacity - kept->count, 2 * lost->count));
	collect(linker, links);
	ri_graph_change(linker->graph, search->origin, level, lost, links->ids,
					links->count);
	link_back(linker, level, links);
}

void
ri_link_around(RiLinker *linker, uint32 node, RiIdSet *to_remove)
{
	RiGraph *graph = linker->graph;
	int top = level_of(graph, node);
	bool started = false;
	RiStart start;

	for (int level = top; level >= 0; level--)
	{
		RiLinks links;
		RiLinks lost;
		uint32 twin;
		int count;

		ri_graph_links(graph, node, level, &links, &twin);
		ri_store_unlock(graph->view->store);
		count = links.count;
		links.count = lost.count = 0;
		for (int i = 0; i < count; i++)
			if (ri_idset_contains(to_remove, links.ids[i]))
				lost.ids[lost.count++] = links.ids[i];
			else
				links.ids[links.count++] = links.ids[i];
		if (lost.count == 0)
			continue;

		if (!started && !(ri_graph_start(graph, &start) &&
						  ri_link_search_start(&linker->search, node)))
			return;
		started = true;
		mend_level(linker, start, level, &links, &lost, twin != RI_NO_ID);
	}
	if (started && start.node == RI_NO_ID)
		promote(linker, start, top);
	ri_store_unlock(graph->view->store);
}
