/*
 * The leader and its parallel workers, on one task of CREATE INDEX.
 */
#ifndef RI_WORKERS_H
#define RI_WORKERS_H

#include "index/structure.h"

typedef struct RiWorkers RiWorkers;

/* Each process's part of a task.  A worker's view is of the pending generation. */
typedef void (*RiTask)(RiView *view, void *shared, dsm_segment *segment);
#define RI_DECLARE_TASK(name)                                                          \
	PGDLLEXPORT void name(RiView *view, void *shared, dsm_segment *segment)

/*
 * Prepares a team, the leader and its workers, for the task of this name.  They share
 * `size` zeroed bytes.
 */
extern RiWorkers *ri_workers_for_task(RiView *view, int workers, const char *task,
									  Size size, void **shared);

/*
 * The same, for the structure's work().  If there are no workers, `*segment` is NULL
 * and `*shared` is local memory.
 */
extern RiWorkers *ri_workers_for_fill(const RiFill *fill, Size size, void **shared,
									  dsm_segment **segment);

/*
 * Has every process do the task, and waits for them.  It may be called again, with
 * `shared` set up for another task.
 */
extern void ri_workers_run(RiWorkers *team);
extern void ri_workers_destroy(RiWorkers *team);

#endif
