/*
 * Sketches: the vectors by which nodes are compared with one another, whatever the
 * pruning method.  They are never stored in the index.
 *
 * With x and y centred on c, the distance of two nodes is
 *
 *		bias(x) + bias(y) - 2 x.y
 *
 * where bias(x) is |x|^2, or -2 c.x for an inner product.  That is the squared
 * distance, or -2 (x + c).(y + c) and a constant.
 */
#ifndef RI_SKETCH_H
#define RI_SKETCH_H

#include "storage/fd.h"

#include "hnsw/graph.h"

/* A sketch with components fills whole cache lines of this size. */
#define RI_SKETCH_LINE 64

typedef struct RiSketchShape
{
	int dims;
	int components; /* stored first; the rest is folded into the other dims */
	bool fine;		/* 16 bits a value; else 8 */
	bool product;
} RiSketchShape;

typedef struct RiSketch
{
	float unit;
	float bias;
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} RiSketch;

/* A sketch, widened to be compared with many others. */
typedef struct RiWideSketch
{
	float unit;
	float bias;
	float values[FLEXIBLE_ARRAY_MEMBER]; /* int16 unless the shape is fine */
} RiWideSketch;

/* sketch.c */

/* A shape that loses nothing of a compact copy. */
extern RiSketchShape ri_sketch_shape_whole(const RiModel *model);

/* The shortest shape that tells near rows apart.  Reads a sample of the rows. */
extern RiSketchShape ri_sketch_shape_short(RiView *view, int64 rows);

/* A shape with components needs a projected point, and overwrites its values. */
extern void ri_sketch_make(const RiSketchShape *shape, const RiModel *model,
						   RiPoint *point, RiSketch *sketch);

extern RiWideSketch *ri_wide_sketch_create(const RiSketchShape *shape);
extern void ri_wide_sketch_set(const RiSketchShape *shape, RiWideSketch *wide,
							   const RiSketch *sketch);

static inline Size
ri_sketch_size(const RiSketchShape *shape)
{
	return INTALIGN(sizeof(RiSketch) + (Size) shape->dims * (shape->fine ? 2 : 1));
}

static inline float
ri_sketch_distance(const RiSketchShape *shape, const RiWideSketch *wide,
				   const RiSketch *sketch)
{
	const int16 *fine = (const int16 *) sketch->values;
	float product;

	if (!shape->fine)
		product =
			wide->unit * (float) ri_kernels.dense_dot((const int16 *) wide->values,
													  sketch->values, shape->dims);
	else if (shape->product)
		product = ri_kernels.copy_dot(wide->values, fine, shape->dims);
	else
		return ri_kernels.copy_l2sq(wide->values, fine, shape->dims, sketch->unit, 0);
	return wide->bias + sketch->bias - 2 * sketch->unit * product;
}

/*
 * sketch_file.c: the sketches of a build, in a temporary file, in the order in which
 * their nodes were stored.  One process writes it, and then any number read it.
 */

typedef struct RiSketchFilePlan
{
	RiSketchShape shape;
	uint32 count;
	uint32 extents; /* of nodes; their numbers follow the sketches in the file */
	Size cache;		/* bytes for each reader, or 0 if the file is mapped whole */
} RiSketchFilePlan;

typedef struct RiSketchFile
{
	RiSketchFilePlan plan;
	File file;
	Size size;		   /* bytes of a sketch */
	uint32 per_extent; /* nodes */
	uint32 *extents;   /* in the order in which they were filled */
	uint32 *places;	   /* of each extent's first sketch, by its number */
	uint32 extents_end;
	char *data; /* the mapping, the cache, or sketches not yet written */

	/* The cache holds runs of sketches, and evicts the oldest. */
	uint32 *slots;	   /* of each run, or RI_NO_ID */
	uint32 *slot_runs; /* the run in each slot, or RI_NO_ID */
	uint32 slot_count;
	uint32 oldest;
} RiSketchFile;

extern RiSketchFile *ri_sketch_file_create(const RiGraph *graph,
										   const RiSketchShape *shape, File file);
extern void ri_sketch_file_put(RiSketchFile *sketches, uint32 node,
							   const RiSketch *sketch);

/* Frees the writer, and plans for so many readers to share this much memory. */
extern RiSketchFilePlan ri_sketch_file_finish(RiSketchFile *sketches, Size memory,
											  int readers);

/* A reader lasts as long as the current memory context. */
extern RiSketchFile *ri_sketch_file_open(const RiGraph *graph,
										 const RiSketchFilePlan *plan, File file);

/* The node whose sketch is at this place in the order. */
extern uint32 ri_sketch_file_node(const RiSketchFile *sketches, uint32 place);

/* The slow path of ri_sketch_file_get(), through the cache. */
extern const RiSketch *ri_sketch_file_fetch(RiSketchFile *sketches, uint32 place);

static inline uint32
ri_sketch_file_place(const RiSketchFile *sketches, uint32 node)
{
	uint32 extent = node / sketches->per_extent;
	uint64 place = extent < sketches->extents_end
					   ? (uint64) sketches->places[extent] + node % sketches->per_extent
					   : RI_NO_ID;

	if (unlikely(place >= sketches->plan.count))
		elog(ERROR, "node %u has no sketch", node);
	return (uint32) place;
}

/* The pointer lasts until the next call. */
static inline const RiSketch *
ri_sketch_file_get(RiSketchFile *sketches, uint32 place)
{
	return sketches->plan.cache == 0
			   ? (const RiSketch *) (sketches->data + place * sketches->size)
			   : ri_sketch_file_fetch(sketches, place);
}

#endif
