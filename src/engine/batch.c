/*
 * Settling a batch: how far to search for its rows.
 *
 * A batch is a fixed number of accepted rows.  The search goes towards them in steps,
 * each of which examines the nearest rows down to a fixed depth.  With no filter, one
 * step is one batch.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "engine/batch.h"

/* A batch or a step adds this share.  A scan that stops wastes half of one. */
#define GROWTH 0.125

/*
 * Every step but the first refines this share of its depth more rows than it examines.
 * Margins are fitted to the first step; deeper, rows lie closer and more would be lost.
 */
#define LOOKAHEAD 0.125

/* What a step costs for each of its rows, to keep it within work_mem. */
#define STEP_ROW_BYTES 64

/* Rows whose places in the table are prefetched together. */
#define ROWS_AT_ONCE 16

static int64
share_of(int64 depth, double share)
{
	return Min((int64) (depth * share),
			   (int64) Min(work_mem, 1 << 20) * 1024 / STEP_ROW_BYTES);
}

/* Stops at each of the usual LIMITs: LIMIT 50 must not pay for 100. */
int64
ri_next_depth(int64 depth)
{
	int64 next = depth + Max(share_of(depth, GROWTH), ri_depth_steps[0]);

	for (int step = 0; step < RI_DEPTH_STEPS; step++)
		if (ri_depth_steps[step] > depth)
			return Min(next, ri_depth_steps[step]);
	return next;
}

static void
open_source(RiDriver *driver)
{
	const RiCalibration *calibration = &driver->view->store->meta.calibration;
	RiGoal *goal = &driver->options.goal;
	RiSourceOptions options = {.radius = driver->options.radius,
							   .hidden = driver->options.hidden,
							   .mask = driver->options.mask};
	RiRule rules[RI_MAX_STAGES];

	if (driver->view->model != NULL && goal->target_recall < 1)
	{
		ri_rules_for(calibration, ri_goal_pruning_miss(goal, calibration), rules);
		options.rules = rules;
	}
	driver->source = ri_source_create(driver->view, driver->vector, &options);
	if (goal->effort == 0 && calibration->typical_difficulty > 0)
		goal->difficulty = ri_source_difficulty(driver->source);
	if (ri_source_scorer(driver->source) == NULL)
		driver->stats.exactness = goal->target_recall >= 1		? RI_EXACT_ASKED
								  : driver->view->model == NULL ? RI_EXACT_UNTRAINED
																: RI_EXACT_FAR_QUERY;
}

void
ri_batch_examine(RiDriver *driver, RiResult row)
{
	const RiTable *table = driver->table;

	if (row.high < driver->last.low)
	{
		ri_results_push(&driver->late, row);
		driver->stats.held_back++;
		return;
	}
	if (row.state < RI_RESULT_ACCEPTED)
	{
		driver->examined++;
		if (table->accept != NULL && !table->accept(table->arg, &row.tid))
		{
			driver->stats.rejected++;
			return;
		}
		row.state =
			row.state == RI_RESULT_PRESUMED ? RI_RESULT_TO_MEASURE : RI_RESULT_ACCEPTED;
	}
	ri_results_push(&driver->accepted, row);
}

/*
 * Tells the table of the rows that are within reach, so that it can fetch them
 * together.  The step will examine those, or need them to order its last.
 */
static void
announce_rows(const RiDriver *driver, bool again)
{
	RiResultHeap *ready = ri_source_ready(driver->source);
	const RiTable *table = driver->table;
	ItemPointerData tids[ROWS_AT_ONCE];
	int count = 0;

	if (table->expect == NULL)
		return;
	for (Size i = 0; i < ready->count; i++)
	{
		RiResult *row = &ready->items[i];

		if ((row->announced && !again) ||
			!ri_source_is_within_reach(driver->source, row))
			continue;
		row->announced = true;
		tids[count++] = row->tid;
		if (count == ROWS_AT_ONCE)
		{
			CHECK_FOR_INTERRUPTS();
			table->expect(table->arg, tids, count);
			count = 0;
		}
	}
	table->expect(table->arg, tids, count);
}

/* Examines the nearest rows to a depth of `least` or more, once they are found. */
static void
step(RiDriver *driver, int64 least)
{
	RiSource *source = driver->source;
	bool was_cold;
	int64 beyond;
	int wanted;
	int ready;

	while (driver->depth < least)
		driver->depth = ri_next_depth(driver->depth);
	beyond = driver->examined == 0 ? 0 : share_of(driver->depth, LOOKAHEAD);
	wanted = (int) Max(driver->depth - driver->examined + beyond, 1);

	ready = ri_widen_for_step(driver, wanted);
	was_cold = ri_table_is_cold();
	announce_rows(driver, false);
	while (driver->examined < driver->depth && ri_source_peek(source) != NULL)
	{
		CHECK_FOR_INTERRUPTS();

		/* So far their pages were only prefetched, and now they must be requested. */
		if (!was_cold && ri_table_is_cold())
		{
			announce_rows(driver, true);
			was_cold = true;
		}
		ri_batch_examine(driver, ri_source_take(source));
	}
	if (ri_source_peek(source) != NULL)
		driver->at_radius = false;
	else if (ready < wanted && !driver->at_radius)
		driver->drained = true;
}

/* A join discards a row only after it is given, so a batch is then settled again. */
static int64
batch_size(RiDriver *driver)
{
	int64 kept = ri_rows_kept(driver);

	while (driver->batch_end <= kept)
		driver->batch_end = ri_next_depth(driver->batch_end);
	return driver->batch_end - kept;
}

/*
 * The depth that a batch of this size needs at least.  Rows whose intervals overlap a
 * given one are accepted with no step.  They may fill a batch, but were not searched
 * for.
 */
static int64
least_depth(const RiDriver *driver, int64 size)
{
	int64 spare = (int64) driver->accepted.count - size;

	return spare < 0 ? driver->examined + 1 : driver->examined - spare;
}

static bool
needs_step(const RiDriver *driver, int64 size)
{
	return !driver->drained && ((int64) driver->accepted.count < size ||
								(driver->depth < least_depth(driver, size) &&
								 !ri_source_is_swept(driver->source)));
}

bool
ri_batch_settle(RiDriver *driver)
{
	int64 size = batch_size(driver);

	/* With no order to keep, whoever wants more than a batch probably wants all. */
	if (driver->options.unordered && driver->options.goal.complete_thresholds &&
		driver->stats.returned > 0 && !driver->drained &&
		driver->options.radius < INFINITY && !ri_source_is_swept(driver->source))
		driver->at_radius = true;

	while (needs_step(driver, size))
	{
		/* What the structure found within the radius may be all that is asked for. */
		if (driver->at_radius && driver->accepted.count > 0)
			break;
		if (driver->at_radius && !driver->options.goal.complete_thresholds)
		{
			driver->drained = true;
			break;
		}
		driver->options.goal.rejected =
			(double) (driver->stats.rejected + driver->stats.discarded -
					  driver->rejected_before_mask) /
			(double) (driver->examined + 1);
		if (!ri_choose_course(driver))
			return false;
		if (driver->source == NULL)
			open_source(driver);
		if (driver->at_radius)
			ri_source_sweep(driver->source);
		driver->at_radius = false;
		step(driver, least_depth(driver, size));
	}
	driver->searched_end =
		driver->stats.returned + Max(ri_rows_searched_for(driver), size);
	return true;
}
