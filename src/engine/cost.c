/*
 * The time that a search takes, fitted to measurements.
 */
#include "postgres.h"

#include "engine/cost.h"
#include "index/structure.h"

/* To start a search, and for each value of the basis that the query is projected on. */
#define SETUP_TIME 10.0
#define PROJECTION_TIME 0.00007

/* To read a compact copy at random, and each of its dimensions. */
#define COPY_TIME 0.4
#define COPY_DIMENSION_TIME 0.0003

/* The same in a sweep, and the share of the dimensions that it reads under a radius. */
#define SWEPT_COPY_TIME 0.02
#define SWEPT_DIMENSION_TIME 0.0002
#define RADIUS_SHARE 0.4

/* To rule a copy out by a mask; and the share of its time that a list takes then. */
#define MASKED_COPY_TIME 0.025
#define MASKED_LIST_SHARE 0.4

/*
 * A graph search gives way to a sweep once it has taken this many times as long, or is
 * past what training measured and this many times a typical query's effort.
 */
#define WALKED_TIME_RATIO 4.0
#define MOST_OVERRUN 4.0

/* Under a mask it does so if it is expected to take this many times as long. */
#define MASKED_TIME_RATIO 2.0

double
ri_sweep_time(const RiMeta *meta, double rows, bool has_radius)
{
	double share = has_radius && meta->metric != RI_METRIC_IP ? RADIUS_SHARE : 1;

	return rows * (SWEPT_COPY_TIME + SWEPT_DIMENSION_TIME * meta->dims * share);
}

double
ri_masked_sweep_time(const RiMeta *meta, const RiGoal *goal, double rows,
					 bool has_radius)
{
	return ri_sweep_time(meta, rows * (1 - goal->masked), has_radius) +
		   rows * goal->masked * MASKED_COPY_TIME;
}

double
ri_refining_time(const RiMeta *meta, double refined)
{
	return refined * (COPY_TIME + COPY_DIMENSION_TIME * meta->dims);
}

double
ri_search_time(const RiView *view, const RiGoal *goal, double rows, double depth)
{
	int effort = ri_goal_effort(goal, view, depth);
	double copies = ri_refining_time(&view->store->meta, depth);
	double sweep = ri_masked_sweep_time(&view->store->meta, goal, rows, false);
	const RiModelHeader *header;
	double structure;

	if (effort == RI_EFFORT_EXACT)
		return SETUP_TIME + sweep + copies;
	header = &view->model->header;
	structure =
		view->structure->cost(view->model, rows, effort * Max(goal->overrun, 1));
	if (view->structure->exhaustive)
		structure *= 1 - goal->masked * (1 - MASKED_LIST_SHARE);
	else if (goal->masked > 0)
		structure = Min(structure, MASKED_TIME_RATIO * sweep);
	return SETUP_TIME + PROJECTION_TIME * header->components * header->dims +
		   structure + RI_REFINED_PER_ROW * copies;
}

bool
ri_sweep_is_due(const RiView *view, const RiGoal *goal, double rows, int effort,
				int typical_effort)
{
	const RiStructure *structure = view->structure;
	const RiMeta *meta = &view->store->meta;

	/* The index may have grown far beyond the rows that it was trained on. */
	rows = Max(rows, (double) meta->calibration.trained_rows);
	if (effort == RI_EFFORT_EXACT || structure->exhaustive)
		return false;
	if (goal->masked > 0)
		return structure->cost(view->model, rows, Max(effort, typical_effort)) >
			   MASKED_TIME_RATIO * ri_masked_sweep_time(meta, goal, rows, false);
	return effort > typical_effort &&
		   (effort > Max(structure->calibrated_effort, MOST_OVERRUN * typical_effort) ||
			structure->cost(view->model, rows, effort) >
				WALKED_TIME_RATIO * ri_sweep_time(meta, rows, false));
}
