/*
 * A beam search that can be resumed.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "hnsw/beam.h"
#include "numeric/compare.h"

/* The initial room for visits; a search for ten rows seldom needs more. */
#define LEAST_CAPACITY 512

/* A sparser table of the nodes met has fewer collisions, and takes longer to clear. */
#define SLOTS_PER_VISIT 4

/* On a cold store, the neighbours of so many nodes are requested before their turn. */
#define EXPANSIONS_AHEAD 3

#define NO_LEVEL (RI_MAX_LEVEL + 1)

StaticAssertDecl(LEAST_CAPACITY >= RI_MAX_LINKS,
				 "doubling must make room for a node's links");

/* A heap item that sorts by the visit's key, and then by the order of meeting. */
static inline uint64
item_for(const RiBeam *beam, Size number)
{
	return ri_pack_key(beam->visits[number].key, (uint32) number);
}

static inline void
sift_down(RiVisitHeap *heap, Size place, uint64 item)
{
	uint64 *items = heap->items;
	Size count = heap->count;

	for (Size child; (child = 2 * place + 1) < count; place = child)
	{
		child += child + 1 < count && items[child + 1] < items[child];
		if (item <= items[child])
			break;
		items[place] = items[child];
	}
	items[place] = item;
}

static inline void
push(RiVisitHeap *heap, uint64 item)
{
	uint64 *items = heap->items;
	Size place = heap->count++;

	for (; place > 0 && item < items[(place - 1) / 2]; place = (place - 1) / 2)
		items[place] = items[(place - 1) / 2];
	items[place] = item;
}

static inline uint64
pop(RiVisitHeap *heap)
{
	uint64 least = heap->items[0];

	heap->count--;
	sift_down(heap, 0, heap->items[heap->count]);
	return least;
}

/* Where a node is in the table of those met, or else a free slot for it. */
static inline uint32 *
slot_for(const RiBeam *beam, uint32 node)
{
	Size slots = beam->capacity * SLOTS_PER_VISIT;
	Size slot = (Size) ((uint64) (node * 0x9E3779B1U) * slots >> 32);

	/* Stop at the node or at a free slot.  One test for both saves a misprediction. */
	while (Min(beam->met[slot] ^ node, ~beam->met[slot]) != 0)
		slot = (slot + 1) & (slots - 1);
	return &beam->met[slot];
}

static void
forget_met(RiBeam *beam)
{
	memset(beam->met, 0xFF, beam->capacity * SLOTS_PER_VISIT * sizeof(uint32));
}

void
ri_beam_init(RiBeam *beam, RiGraph *graph, Size expected)
{
	Size capacity = pg_nextpower2_size_t(Max(expected, LEAST_CAPACITY));

	*beam = (RiBeam){.graph = graph,
					 .met = palloc(capacity * SLOTS_PER_VISIT * sizeof(uint32)),
					 .visits = palloc(capacity * sizeof(RiVisit)),
					 .capacity = capacity,
					 .to_expand.items = palloc(capacity * sizeof(uint64)),
					 .reserve.items = palloc(capacity * sizeof(uint64)),
					 .members.items = palloc(capacity * sizeof(uint64))};
	ri_beam_clear(beam);
}

void
ri_beam_clear(RiBeam *beam)
{
	forget_met(beam);
	beam->count = beam->width = beam->members.count = 0;
	beam->level = NO_LEVEL;
}

void
ri_beam_free(RiBeam *beam)
{
	pfree(beam->met);
	pfree(beam->visits);
	pfree(beam->to_expand.items);
	pfree(beam->reserve.items);
	pfree(beam->members.items);
}

Size
ri_beam_bytes(const RiBeam *beam)
{
	return beam->capacity *
		   (SLOTS_PER_VISIT * sizeof(uint32) + sizeof(RiVisit) + 3 * sizeof(uint64));
}

static void
grow(RiBeam *beam)
{
	Size capacity = beam->capacity *= 2;

	beam->visits = repalloc_huge(beam->visits, capacity * sizeof(RiVisit));
	beam->to_expand.items =
		repalloc_huge(beam->to_expand.items, capacity * sizeof(uint64));
	beam->reserve.items = repalloc_huge(beam->reserve.items, capacity * sizeof(uint64));
	beam->members.items = repalloc_huge(beam->members.items, capacity * sizeof(uint64));
	beam->met = repalloc_huge(beam->met, capacity * SLOTS_PER_VISIT * sizeof(uint32));
	forget_met(beam);
	for (Size i = 0; i < beam->count; i++)
		*slot_for(beam, beam->visits[i].node) = beam->visits[i].node;
}

bool
ri_beam_has_met(const RiBeam *beam, uint32 node)
{
	return *slot_for(beam, node) != RI_NO_ID;
}

static inline bool
is_full(const RiBeam *beam)
{
	return beam->members.count == beam->width && beam->width > 0;
}

static inline bool
is_outside(const RiBeam *beam, uint64 item)
{
	return is_full(beam) && item > ~beam->members.items[0];
}

void
ri_beam_meet(RiBeam *beam, const uint32 *nodes, int count)
{
	Size first = beam->count;
	Size end = first;

	if (first + count > beam->capacity)
		grow(beam);
	for (int i = 0; i < count; i++)
	{
		uint32 *slot = slot_for(beam, nodes[i]);

		beam->visits[end] = (RiVisit){.node = nodes[i], .expanded = NO_LEVEL};
		end += *slot == RI_NO_ID;
		*slot = nodes[i];
	}
	beam->count = end;
	beam->measure(beam, beam->visits + first, (int) (end - first),
				  is_full(beam) ? ri_beam_member(beam, 0)->key : INFINITY);
}

static inline void
set_aside(RiBeam *beam, uint64 item)
{
	beam->reserve.items[beam->reserve.count + beam->unsorted++] = item;
}

static inline void
admit(RiBeam *beam, Size number)
{
	const RiVisit *visit = &beam->visits[number];
	uint64 item = item_for(beam, number);

	if (visit->kind == RI_VISIT_ABSENT)
		return;
	if (is_outside(beam, item) || visit->kind == RI_VISIT_BOUNDED)
	{
		set_aside(beam, item);
		return;
	}
	if (visit->expanded > beam->level)
		push(&beam->to_expand, item);
	if (visit->kind == RI_VISIT_PASSAGE)
		return;
	if (is_full(beam))
	{
		set_aside(beam, ~beam->members.items[0]);
		sift_down(&beam->members, 0, ~item);
	}
	else
		push(&beam->members, ~item);
}

/* Sets aside every node met so far. */
static void
start_level(RiBeam *beam, int level)
{
	beam->level = level;
	beam->members.count = beam->to_expand.count = beam->reserve.count = beam->unsorted =
		0;
	for (Size i = 0; i < beam->count; i++)
		if (beam->visits[i].kind != RI_VISIT_ABSENT)
			set_aside(beam, item_for(beam, i));
}

/* Fills the beam with the nearest of the nodes that were set aside. */
static void
refill(RiBeam *beam)
{
	RiVisitHeap *reserve = &beam->reserve;

	/* The members that were left to expand have been set aside already. */
	for (Size i = 0; i < beam->to_expand.count; i++)
		if (beam->visits[(uint32) beam->to_expand.items[i]].kind == RI_VISIT_PASSAGE)
			set_aside(beam, beam->to_expand.items[i]);
	beam->to_expand.count = 0;
	for (; beam->unsorted > 0; beam->unsorted--)
		push(reserve, reserve->items[reserve->count]);

	while (reserve->count > 0 && !is_full(beam))
	{
		uint32 number = (uint32) pop(reserve);
		RiVisit *visit = &beam->visits[number];

		if (visit->kind != RI_VISIT_BOUNDED)
		{
			admit(beam, number);
			continue;
		}
		beam->resolve(beam, visit);
		if (visit->kind != RI_VISIT_ABSENT)
			push(reserve, item_for(beam, number));
		ri_store_yield(beam->graph->view->store);
	}
}

/*
 * Requests the neighbours of the nodes that will probably be expanded next.  Their
 * links on level 0 are in pages that were read to measure them.  Those second reads are
 * not counted, so that a search reports the same work whether or not it is cold.
 */
static void
request_ahead(RiBeam *beam)
{
	RiGraph *graph = beam->graph;
	int64 pages_read = graph->view->store->pages_read;

	for (Size i = 0; i < Min(beam->to_expand.count, EXPANSIONS_AHEAD); i++)
	{
		uint64 item = beam->to_expand.items[i];
		RiLinks links;

		if (is_outside(beam, item))
			continue;
		ri_graph_links(graph, beam->visits[(uint32) item].node, 0, &links, NULL);
		ri_store_unlock(graph->view->store);
		for (int link = 0; link < links.count; link++)
			if (!ri_beam_has_met(beam, links.ids[link]))
				ri_pool_request(&graph->nodes, links.ids[link]);
	}
	graph->view->store->pages_read = pages_read;
}

static void
expand(RiBeam *beam, Size number)
{
	int level = beam->level;
	Size first = beam->count;
	RiLinks links;
	uint32 twin;

	beam->visits[number].expanded = (uint8) level;
	ri_graph_links(beam->graph, beam->visits[number].node, level, &links, &twin);

	/* This one is likely to be expanded next. */
	if (beam->to_expand.count > 0)
		ri_pool_prefetch(&beam->graph->nodes,
						 beam->visits[(uint32) beam->to_expand.items[0]].node,
						 beam->graph->nodes.record_size);
	ri_beam_meet(beam, links.ids, links.count);
	if (level == 0 && twin != RI_NO_ID && beam->ring != NULL)
		beam->ring(beam, &beam->visits[number], twin);
	for (Size i = first; i < beam->count; i++)
		admit(beam, i);
	ri_store_yield(beam->graph->view->store);
}

bool
ri_beam_run(RiBeam *beam, int level, int width)
{
	if (level != beam->level)
		start_level(beam, level);
	beam->width = Max((Size) width, Max(beam->members.count, 1));
	refill(beam);
	while (beam->to_expand.count > 0 && !is_outside(beam, beam->to_expand.items[0]))
	{
		const RiStore *store = beam->graph->view->store;

		/* A build is mostly slowed by writing pages, and would look ahead in vain. */
		if (ri_store_is_cold(store) && level == 0 && !store->building)
			request_ahead(beam);
		expand(beam, (uint32) pop(&beam->to_expand));
	}
	return is_full(beam);
}
