/*
 * Giving nodes their links, for builds, inserts and VACUUM alike.
 */
#ifndef RI_LINK_H
#define RI_LINK_H

#include "hnsw/beam.h"
#include "hnsw/sketch.h"

/* link_search.c: a search for the neighbours of one node, the origin. */

typedef struct RiLinkSearch
{
	RiBeam beam; /* first, for the callbacks */
	RiSketchShape shape;
	uint32 origin;
	RiWideSketch *origin_sketch;

	/*
	 * A build has every sketch in this file, and its beam's keys are their distances.
	 */
	RiSketchFile *sketches;

	/*
	 * Inserts and VACUUM search by estimates or compact copies, and make the few
	 * sketches that they need.
	 */
	MemoryContext origin_context;
	RiCopyQuery query;
	double key_scale; /* brings the operator's values within the range of a float */
	RiScorer scorer;
	bool scored;
	MemoryContext sketch_context;
	struct ri_sketches_hash *cached;
	RiPoint point;
	int crossings; /* dead nodes that the search from this origin may yet cross */
} RiLinkSearch;

/* `sketches` may be NULL.  The search lives in the current memory context. */
extern void ri_link_search_init(RiLinkSearch *search, RiGraph *graph,
								RiSketchFile *sketches);

/* Empties the beam, and sets the origin.  Returns false if that is gone or dead. */
extern bool ri_link_search_start(RiLinkSearch *search, uint32 node);

/* NULL if the node is gone or dead.  The pointer lasts until the next call. */
extern const RiSketch *ri_link_search_sketch(RiLinkSearch *search, uint32 node);

/* link.c */

typedef struct RiLinker RiLinker;

extern RiLinker *ri_linker_create(RiGraph *graph, RiSketchFile *sketches);

/* Links a node that has no links.  This and the next return with no lock held. */
extern void ri_link_node(RiLinker *linker, uint32 node);

/* Replaces any links from a node to the nodes in `to_remove`, on every level. */
extern void ri_link_around(RiLinker *linker, uint32 node, RiIdSet *to_remove);

#endif
