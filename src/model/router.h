/*
 * The model's centroids, and finding those nearest to a point.
 */
#ifndef RI_ROUTER_H
#define RI_ROUTER_H

#include "model/model.h"
#include "model/queue.h"

/* Component i is unit * values[i]. */
typedef struct RiCentroid
{
	float unit;
	float square; /* its squared norm; of an offset, what that adds to its cell's */
	int8 values[FLEXIBLE_ARRAY_MEMBER];
} RiCentroid;

static inline Size
ri_centroid_size(const RiModel *model)
{
	return sizeof(RiCentroid) + model->header.cell_dims;
}

typedef struct RiRouter
{
	const RiModel *model;
	const RiPoint *point;
	int16 query[RI_MAX_COMPONENTS]; /* the projected point, in `unit`s */
	float unit;
	float square_weight; /* of a centroid's squared norm in its key; 1 at first */
	bool rough_order;	 /* far cells may come in a rougher order, which is faster */

	/* Set up by ri_router_rank(), or the first ri_router_nearest(). */
	bool ranked;
	bool two_steps; /* else `rough` is by all components, and `fine` is unused */
	int taken;
	RiQueue rough; /* every cell, by its leading components */
	RiQueue fine;  /* the best of those, by all components */
	int shortlisted;
	int32 *shortlist; /* the cell at each position of `fine` */
} RiRouter;

/* Adds the sections for the model's centroids, and sets one of them. */
extern void ri_router_create(RiModel *model);
extern void ri_router_set_centroid(RiModel *model, int cell, const float *values);

/* Makes a cell seem farther by a squared distance, until its centroid is set again. */
extern void ri_router_add_penalty(RiModel *model, int cell, float penalty);

/* Stores the centroid of a part of a cell, as an offset from the cell's. */
extern void ri_centroid_set_offset(const RiModel *model, int cell, const float *values,
								   RiCentroid *offset);

/* A centroid as stored, in RI_MAX_COMPONENTS floats. */
extern void ri_router_centroid(const RiModel *model, int cell, float *centroid);

/* Its squared norm, with any penalty. */
extern float ri_router_square(const RiModel *model, int cell);

/* A projected point less a centroid, in the model's components and cell_dims. */
extern void ri_router_offset(const RiModel *model, int cell, const float *projected,
							 float *offset);

extern void ri_router_init(RiRouter *router, const RiModel *model);

/* Sets the projected point that the calls below refer to.  It must outlive them. */
extern void ri_router_set_point(RiRouter *router, const RiPoint *point);

/* Optional: ranks the cells by keys that the caller has for them. */
extern void ri_router_rank(RiRouter *router, const float *keys);

/*
 * Writes the next `count` cells, nearest first or, with `by_product`, by
 * descending inner product.  Returns how many there were left.
 */
extern int ri_router_nearest(RiRouter *router, bool by_product, int count,
							 int32 *cells);

/*
 * The squared distance from the point to a centroid, and the part of it that
 * lies in the first `prefix_dims` components.
 */
extern float ri_router_distance(const RiRouter *router, int cell, int prefix_dims,
								float *prefix_part);

/* The key that a row would have if it lay on a centroid. */
extern float ri_router_key(const RiRouter *router, int cell);

/* What an offset adds to the key of its cell. */
extern float ri_router_offset_key(const RiRouter *router, const RiCentroid *offset);

#endif
