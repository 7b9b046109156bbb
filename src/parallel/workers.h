/*
 * The leader and its parallel workers, on one task of CREATE INDEX.
 */
#ifndef RI_WORKERS_H
#define RI_WORKERS_H

#include "index/structure.h"

typedef struct RiCrew RiCrew;

/* Each process's part of a task.  A worker's view is of the pending generation. */
typedef void (*RiTask)(RiView *view, void *shared, dsm_segment *segment);
#define RI_DECLARE_TASK(name)                                                          \
	PGDLLEXPORT void name(RiView *view, void *shared, dsm_segment *segment)

/* A crew for the task of this name, with `size` zeroed bytes to share. */
extern RiCrew *ri_crew_for_task(RiView *view, int workers, const char *task, Size size,
								void **shared);

/* A crew for the structure's work().  `*segment` is NULL, and the zeroed `*shared`
 * local, if there are no workers. */
extern RiCrew *ri_crew_create(const RiFill *fill, Size size, void **shared,
							  dsm_segment **segment);

/*
 * Has every process do the task, and waits for them.  It may be
 * called again, with `shared` set up for another task.
 */
extern void ri_crew_run(RiCrew *crew);
extern void ri_crew_destroy(RiCrew *crew);

#endif
