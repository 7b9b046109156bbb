/*
 * Bringing rows into model space a few at a time, for a build.  They then share each
 * pass over the basis, and over the centroids.  The points differ from those of single
 * rows by rounding alone.
 */
#ifndef RI_PROJECTOR_H
#define RI_PROJECTOR_H

#include "model/panel.h"
#include "model/router.h"

#define RI_PROJECTOR_ROWS 24

typedef struct RiProjector
{
	const RiModel *model;
	RiPanel *basis;
	RiPanel *centroids; /* NULL unless it routes */
	float *cell_squares;
	float *cell_keys; /* for each row and column of that panel */
	char *copies;
	int count; /* the caller sets it to 0 to start anew */
	RiPoint points[RI_PROJECTOR_ROWS];
	float projected[RI_PROJECTOR_ROWS][RI_MAX_COMPONENTS];
	float products[RI_PROJECTOR_ROWS * RI_MAX_COMPONENTS];
} RiProjector;

/* One that routes keeps the centroids as they are now. */
extern RiProjector *ri_projector_create(const RiModel *model, bool routes);
extern void ri_projector_destroy(RiProjector *projector);

/* Keeps a copy of the copy.  There must be room. */
extern void ri_projector_add(RiProjector *projector, const RiCopy *copy);

/* Sets the points of the rows that were added. */
extern void ri_projector_run(RiProjector *projector);

/* Sets a router to one of those points, and ranks the cells.  Once for each point. */
extern void ri_projector_route(RiProjector *projector, int i, RiRouter *router);

static inline const RiCopy *
ri_projector_copy(const RiProjector *projector, int i)
{
	return (const RiCopy *) (projector->copies +
							 (Size) i * projector->model->layout.size);
}

#endif
