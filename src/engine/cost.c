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

/*
 * A graph search gives way to a sweep once it has taken this many times as long, or is
 * past what training measured and this many times a typical query's effort.
 */
#define WALKED_TIME_RATIO 4.0
#define MOST_OVERRUN 4.0

double
ri_sweep_time(const RiMeta *meta, double rows, bool has_radius)
{
	double share = has_radius && meta->metric != RI_METRIC_IP ? RADIUS_SHARE : 1;

	return rows * (SWEPT_COPY_TIME + SWEPT_DIMENSION_TIME * meta->dims * share);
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
	const RiModelHeader *header;

	if (effort == RI_EFFORT_EXACT)
		return SETUP_TIME + ri_sweep_time(&view->store->meta, rows, false) + copies;
	header = &view->model->header;
	return SETUP_TIME + PROJECTION_TIME * header->components * header->dims +
		   view->structure->cost(view->model, rows, effort * Max(goal->overrun, 1)) +
		   RI_REFINED_PER_ROW * copies;
}

bool
ri_sweep_is_due(const RiView *view, double rows, int effort, int typical_effort)
{
	const RiStructure *structure = view->structure;
	const RiMeta *meta = &view->store->meta;

	/* The index may have grown far beyond the rows that it was trained on. */
	rows = Max(rows, (double) meta->calibration.trained_rows);
	return !structure->exhaustive && effort > typical_effort &&
		   (effort > Max(structure->calibrated_effort, MOST_OVERRUN * typical_effort) ||
			structure->cost(view->model, rows, effort) >
				WALKED_TIME_RATIO * ri_sweep_time(meta, rows, false));
}
