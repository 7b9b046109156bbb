/*
 * Giving nodes their links, for builds, inserts and VACUUM alike.
 */
#ifndef RI_LINK_H
#define RI_LINK_H

#include "hnsw/beam.h"
#include "hnsw/sketch.h"

/* gauge.c: distances from one node, the origin, to others. */

typedef struct RiLinkSearch
{
	RiBeam beam; /* first, for the callbacks */
	RiSketchShape shape;
	uint32 origin;
	RiWideSketch *origin_sketch;

	/* A build has every sketch at hand, and its beam's keys are their distances. */
	RiSketchFile *sketches;

	/* Others walk on estimates or compact copies, and make the few sketches they need.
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

/* `sketches` may be NULL.  The gauge lives in the current memory context. */
extern void ri_link_search_init(RiLinkSearch *search, RiGraph *graph,
								RiSketchFile *sketches);

/* Empties the beam, and sets the origin.  Returns false if that is gone or dead. */
extern bool ri_link_search_start(RiLinkSearch *search, uint32 node);

/* NULL if the node is gone or dead.  The pointer lasts until the next call. */
extern const RiSketch *ri_link_search_sketch(RiLinkSearch *search, uint32 node);

/* link.c */

typedef struct RiLinker RiLinker;

extern RiLinker *ri_linker_create(RiGraph *graph, RiSketchFile *sketches);

/* Links a node that has no links.  Returns with no lock held, as does the next. */
extern void ri_link_node(RiLinker *linker, uint32 node);

/* Replaces a node's links to these nodes, on every level, if it has any. */
extern void ri_link_around(RiLinker *linker, uint32 node, RiIdSet *to_remove);

#endif
