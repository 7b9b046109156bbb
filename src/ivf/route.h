/*
 * Finding the lists that are nearest to a query: first the nearest cells by the model,
 * and then the nearest among those cells' lists.
 */
#ifndef RI_ROUTE_H
#define RI_ROUTE_H

#include "ivf/directory.h"

typedef struct RiRoutedList
{
	RiList list;
	bool is_overflow; /* it does not count as a probe */
} RiRoutedList;

typedef struct RiRoute
{
	RiView *view;
	RiPoint point; /* the query, as centroids are ranked for it; only projected */
	float projected[RI_MAX_COMPONENTS];
	RiRouter router;
	RiPool directories;
	uint32 typical_lists; /* of a cell */
	int opened;			  /* cells */
	double cover;		  /* the probes for which those are enough */
	RiQueue queue;
	RiRoutedList *lists; /* by their position in the queue */
} RiRoute;

/* `lists` is about how many there are. */
extern void ri_route_init(RiRoute *route, RiView *view, const RiPoint *query,
						  double lists);

/* Opens enough cells that the nearest `probes` lists are probably among theirs. */
extern void ri_route_open(RiRoute *route, int probes);

/* The nearest list that is left, and its key; NULL if the open cells have no more. */
extern const RiRoutedList *ri_route_peek(const RiRoute *route, float *key);
extern void ri_route_take(RiRoute *route, const RiRoutedList *nearest);

static inline bool
ri_route_is_exhausted(const RiRoute *route)
{
	return route->opened == route->view->model->header.cells &&
		   !(ri_queue_least(&route->queue) < INFINITY);
}

#endif
