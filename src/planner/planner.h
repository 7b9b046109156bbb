/*
 * What the access method needs of the planner's side.  ../executor/README.md describes
 * the plans.
 */
#ifndef RI_PLANNER_H
#define RI_PLANNER_H

#include "nodes/pathnodes.h"

/* hooks.c: installs the hooks, and registers the plan nodes. */
extern void ri_planner_init(void);

/* cost.c: the cost of a plain index scan. */
extern void ri_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
							 Cost *startup_cost, Cost *total_cost,
							 Selectivity *selectivity, double *correlation,
							 double *pages);

#endif
