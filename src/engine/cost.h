/*
 * What a search is expected to take, in microseconds with its pages in memory.  The
 * planner and a running search both go by this and never by a clock, so the same query
 * always makes the same choices.
 */
#ifndef RI_COST_H
#define RI_COST_H

#include "engine/effort.h"

/* To find the nearest rows down to a depth, in an index of so many rows. */
extern double ri_search_time(const RiView *view, const RiGoal *goal, double rows,
							 double depth);

/* To refine candidates, and how many that search expects for each row. */
extern double ri_refining_time(const RiMeta *meta, double refined);
#define RI_REFINED_PER_ROW 2.0

/* To read every compact copy.  With a radius most are read only in part. */
extern double ri_sweep_time(const RiMeta *meta, double rows, bool has_radius);

/* The same under the goal's mask. */
extern double ri_masked_sweep_time(const RiMeta *meta, const RiGoal *goal, double rows,
								   bool has_radius);

/*
 * Whether a search that the stopping rule would take to this effort should sweep.  A
 * graph may never reach some rows, and its far nodes cost more than their copies do.
 * `rows` is the planner's estimate, or 0.
 */
extern bool ri_sweep_is_due(const RiView *view, const RiGoal *goal, double rows,
							int effort, int typical_effort);

#endif
