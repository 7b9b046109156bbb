/*
 * The beam search that scans, inserts, builds and VACUUM share.  Each supplies its
 * own keys, by which less is nearer.
 *
 * A beam remembers every node that it has met, so it can go on at a lower level or a
 * greater width.  No node is measured twice, nor expanded twice on one level.
 */
#ifndef RI_BEAM_H
#define RI_BEAM_H

#include "hnsw/graph.h"

typedef enum RiVisitKind
{
	RI_VISIT_ABSENT,  /* the node is gone, or is to be ignored */
	RI_VISIT_PASSAGE, /* is crossed, but takes no place in the beam */
	RI_VISIT_MEMBER,
	RI_VISIT_BOUNDED /* would be a member, but its key is only a lower bound */
} RiVisitKind;

typedef struct RiVisit
{
	uint32 node;
	float key;
	uint32 row_id; /* for the use of measure() and resolve() */
	uint8 kind;
	uint8 expanded; /* the lowest level on which it was expanded */
} RiVisit;

/* Visits, with the least first.  An item is a key's bits above the visit's number. */
typedef struct RiVisitHeap
{
	uint64 *items;
	Size count;
} RiVisitHeap;

typedef struct RiBeam RiBeam;

struct RiBeam
{
	RiGraph *graph;

	/* Sets the kinds and keys of new visits.  No key above `limit` need be exact. */
	void (*measure)(RiBeam *beam, RiVisit *visits, int count, float limit);

	/* Gives a bounded visit its exact key and another kind.  Unused if none is. */
	void (*resolve)(RiBeam *beam, RiVisit *visit);

	/* Optional: told of each node with a twin that is expanded on level 0. */
	void (*ring)(RiBeam *beam, const RiVisit *visit, uint32 twin);

	uint32 *met; /* a hash table of the visits' nodes */
	RiVisit *visits;
	Size count;
	Size capacity;
	int level;
	Size width;
	RiVisitHeap to_expand;
	RiVisitHeap members; /* complemented, so that the farthest is first */

	/* Nodes outside the beam: a heap, then `unsorted` more that join it on widening. */
	RiVisitHeap reserve;
	Size unsorted;
};

/* About how many nodes a search of this width meets. */
static inline double
ri_beam_visits(int m, double width)
{
	return m * (10 + 0.7 * width);
}

/* The caller sets the callbacks.  The beam grows in the current memory context. */
extern void ri_beam_init(RiBeam *beam, RiGraph *graph, Size expected);
extern void ri_beam_clear(RiBeam *beam);
extern void ri_beam_free(RiBeam *beam);
extern Size ri_beam_bytes(const RiBeam *beam);

/* Measures the nodes that were not met before.  Each new level starts from all met. */
extern void ri_beam_meet(RiBeam *beam, const uint32 *nodes, int count);
extern bool ri_beam_has_met(const RiBeam *beam, uint32 node);

/*
 * Expands nodes on a level until the `width` nearest have all been expanded.  Returns
 * false if there were fewer than that within reach.
 */
extern bool ri_beam_run(RiBeam *beam, int level, int width);

/* For a measure() that will read these nodes' entries. */
static inline void
ri_beam_prefetch(const RiBeam *beam, const RiVisit *visits, int count)
{
	int length = (int) sizeof(RiNode) + beam->graph->view->model->entry_size;

	for (int i = 0; ri_store_is_cold(beam->graph->view->store) && i < count; i++)
		ri_pool_request(&beam->graph->nodes, visits[i].node);
	for (int i = 0; i < count; i++)
		ri_pool_prefetch(&beam->graph->nodes, visits[i].node, length);
}

/* One of the members.count nearest nodes, which are in no order. */
static inline const RiVisit *
ri_beam_member(const RiBeam *beam, Size i)
{
	return &beam->visits[(uint32) ~beam->members.items[i]];
}

#endif
