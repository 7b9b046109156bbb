/*
 * Settling a search's results in batches, and returning them in order.
 */
#include "postgres.h"

#include <float.h>

#include "miscadmin.h"

#include "engine/driver.h"

/* A batch adds this share to the depth.  A scan that stops wastes half a batch. */
#define BATCH_GROWTH 0.125

/*
 * Margins are fitted where results are sparse, in the first batch.  Deeper, more
 * rows crowd a batch's end, so bounds are held to a row this share deeper still.
 */
#define LOOKAHEAD 0.125

/* What a batch costs for each of its rows, to keep it within work_mem. */
#define BATCH_ROW_BYTES 64

struct RiDriver
{
	RiView *view;
	RiSource *source;
	RiGoal goal;
	float difficulty;
	int64 depth;	   /* at which this batch ends */
	int64 settled;	   /* results that may be returned before the next batch */
	int64 rejected;	   /* results that the caller's filter has discarded */
	double floor;	   /* a row that may be nearer than this is late */
	double highest;	   /* the highest bound of any row returned */
	RiResultHeap late; /* found after a farther row was returned */
	RiSearchStats stats;
};

RiDriver *
ri_driver_create(RiView *view, const float *vector, const RiGoal *goal,
				 uint32 hidden_row)
{
	const RiCalibration *calibration = &view->store->meta.calibration;
	RiDriver *driver = palloc0(sizeof(RiDriver));
	RiSourceOptions options = {.hidden_row = hidden_row};
	RiRule rules[RI_MAX_STAGES];

	if (view->model != NULL && goal->target_recall < 1)
	{
		ri_rules_for(calibration, ri_goal_pruning_miss(goal, calibration), rules);
		options.rules = rules;
	}
	driver->view = view;
	driver->goal = *goal;
	driver->floor = driver->highest = -INFINITY;
	driver->source = ri_source_create(view, vector, &options);
	if (goal->effort == 0)
		driver->difficulty = ri_source_difficulty(driver->source);
	return driver;
}

static int64
share_of(int64 depth, double share)
{
	return Min((int64) (depth * share),
			   (int64) Min(work_mem, 1 << 20) * 1024 / BATCH_ROW_BYTES);
}

/* No batch runs past one of the usual LIMITs, which would cost it the next's effort. */
static int64
next_depth(int64 depth)
{
	int64 next = depth + Max(share_of(depth, BATCH_GROWTH), ri_depth_steps[0]);

	for (int step = 0; step < RI_DEPTH_STEPS; step++)
		if (ri_depth_steps[step] > depth)
			return Min(next, ri_depth_steps[step]);
	return next;
}

static void
settle_batch(RiDriver *driver)
{
	RiSource *source = driver->source;
	int64 depth = next_depth(driver->depth);
	int64 size = depth - driver->depth;
	int wanted = (int) (size + (driver->depth == 0 ? 0 : share_of(depth, LOOKAHEAD)));
	const RiResult *first;
	int ready;

	/* Until the filter keeps a row, there is no order to break. */
	if (driver->rejected == driver->stats.returned)
		driver->floor = driver->highest = -INFINITY;
	driver->goal.rejected = (double) driver->rejected / (double) (driver->depth + 1);
	ri_source_widen(source, ri_goal_effort(&driver->goal, driver->view,
										   driver->difficulty, (double) depth));
	do
		ready = ri_source_refine(source, wanted, driver->floor);
	while (ready < wanted && ri_source_seek_more(source));

	while ((first = ri_source_peek(source)) != NULL && first->low < driver->floor)
	{
		ri_results_push(&driver->late, ri_source_take(source));
		driver->stats.held_back++;
	}
	driver->settled = Min(size, ready);
	driver->depth = depth;
}

bool
ri_driver_next(RiDriver *driver, RiResult *result, bool *overlaps)
{
	if (driver->settled == 0 && driver->floor < INFINITY)
		settle_batch(driver);

	if (driver->settled > 0)
	{
		driver->settled--;
		*result = ri_source_take(driver->source);
		*overlaps = result->low <= driver->highest ||
					ri_source_frontier_within(driver->source, result->high);
		driver->floor = *overlaps ? result->low : Min(result->high, DBL_MAX);
		driver->highest = Max(driver->highest, result->high);
	}
	else
	{
		/* Only the late rows are left, which may overlap any that was returned. */
		driver->floor = INFINITY;
		if (driver->late.count == 0)
			return false;
		*result = ri_results_pop(&driver->late);
		*overlaps = true;
	}
	driver->stats.rechecks += *overlaps;
	driver->stats.returned++;
	return true;
}

void
ri_driver_note_rejected(RiDriver *driver)
{
	driver->rejected++;
}

void
ri_driver_stats(const RiDriver *driver, RiSearchStats *stats)
{
	*stats = driver->stats;
	ri_source_stats(driver->source, &stats->source);
}
