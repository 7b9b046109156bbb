/*
 * When a search changes course: whether a mask of TIDs, or its fallback, would be
 * faster than going on.
 */
#include "postgres.h"

#include "engine/batch.h"
#include "engine/cost.h"

/*
 * The fallback's time is known and the search's is not.  These shares of the fallback's
 * time bound what a search may waste.
 */

/* A search starts only if its first step takes less than this. */
#define STARTING_SHARE 0.3

/* Until it has spent this, too few rows have been seen to judge by those that pass. */
#define PATIENT_SHARE 0.1

/* Once it has spent this, it starts no further batch. */
#define LATER_BATCH_SHARE 0.4

/*
 * The filter may pass most rows that are near the query.  So a search tries one step
 * without a mask of TIDs, unless that takes less than this share of the step's time.
 */
#define PROMPT_MASK_SHARE 1.0

/* A bitmap of guessed size may take far longer, so these rows are seen first. */
#define ROWS_BEFORE_GUESSED_MASK 20

/* The planner's share of passing rows counts as much as this many rows examined. */
#define PLANNED_ROWS 5.0

static double
time_to_depth(const RiDriver *driver, double depth)
{
	return ri_search_time(driver->view, &driver->options.goal, driver->table->rows,
						  depth) +
		   depth * driver->table->row_time;
}

/* Rows that are left over from ordering a batch say nothing of what a join keeps. */
static double
rows_passed(const RiDriver *driver)
{
	int64 waiting = driver->stats.discarded > 0 ? ri_rows_searched_for(driver)
												: (int64) driver->accepted.count;

	return (double) (ri_rows_kept(driver) + waiting);
}

/* The rows still to be examined for this batch, by the share that has passed. */
static double
rows_needed(const RiDriver *driver)
{
	double passed = rows_passed(driver);

	/* Half a row is added, so that a share is known before any row passes. */
	return Min(Max((double) driver->batch_end - passed, 1) *
				   (double) (driver->examined + 1) / (passed + 0.5),
			   driver->table->rows - (double) driver->examined);
}

/* After a sweep or a run only the rows themselves take time, and they are counted. */
static double
break_even_after_sweep(const RiDriver *driver, const RiSourceStats *stats)
{
	double rows = Max(rows_needed(driver), (double) driver->examined);
	double most = (double) (ri_source_is_swept(driver->source) ? stats->swept
															   : stats->candidates);

	if (driver->options.unordered || rows > most)
		rows = most;
	return rows * driver->table->row_time +
		   ri_refining_time(&driver->view->store->meta, rows);
}

static double
break_even_in_search(const RiDriver *driver, const RiSourceStats *stats)
{
	double depth = (double) driver->depth;
	double expected = time_to_depth(driver, depth);

	/* Where codes prune badly, far more rows are refined than was expected. */
	double spent =
		expected +
		ri_refining_time(&driver->view->store->meta,
						 Max((double) stats->refined - RI_REFINED_PER_ROW * depth, 0));
	double goal = depth + rows_needed(driver);

	/* Refining grows at least with the root of the depth, even if effort cannot. */
	double to_batch =
		Max(time_to_depth(driver, goal), expected * sqrt(goal / depth)) - expected;
	double to_step =
		time_to_depth(driver, (double) ri_next_depth(driver->depth)) - expected;
	double time =
		Max(Min(to_batch, expected / PATIENT_SHARE), to_step) * spent / expected;

	return ri_rows_kept(driver) >= ri_depth_steps[0]
			   ? Max(time, spent / LATER_BATCH_SHARE)
			   : time;
}

/* The longest that the fallback may take, and still be the better choice. */
static double
break_even_time(const RiDriver *driver)
{
	const RiMeta *meta = &driver->view->store->meta;
	RiSourceStats stats;

	if (driver->source == NULL)
		return time_to_depth(driver, ri_depth_steps[0]) /
			   (ri_goal_is_exact(&driver->options.goal, driver->view) ? 1
																	  : STARTING_SHARE);
	ri_source_stats(driver->source, &stats);
	if (driver->at_radius)
		return stats.read_run ? ri_refining_time(meta, (double) stats.candidates)
							  : ri_masked_sweep_time(meta, &driver->options.goal,
													 driver->table->rows, true);
	return ri_source_is_swept(driver->source) || stats.read_run
			   ? break_even_after_sweep(driver, &stats)
			   : break_even_in_search(driver, &stats);
}

static bool
fallback_within(const RiDriver *driver, double time)
{
	const RiTable *table = driver->table;

	return table->fallback_within != NULL && table->fallback_within(table->arg, time);
}

/* Runs have no more rows than the fallback would read, and are much faster to read. */
static bool
fallback_is_faster(const RiDriver *driver)
{
	if (driver->table->fallback_within == NULL ||
		(driver->source == NULL &&
		 ri_view_has_runs(driver->view, &driver->options.mask)))
		return false;
	return fallback_within(driver, break_even_time(driver));
}

/* The time to fill this batch if a mask of TIDs passes this share of the rows. */
static double
masked_time(const RiDriver *driver, double share)
{
	RiGoal goal = driver->options.goal;
	double depth = (double) driver->batch_end;

	goal.rejected = goal.overrun = 0;
	goal.masked = 1 - Max(Min(share, 1) * (1 - goal.masked), 1 / driver->table->rows);
	return ri_search_time(driver->view, &goal, driver->table->rows, depth) +
		   depth * driver->table->row_time;
}

/* The share of the rows near the query that pass the filter. */
static double
share_passing(const RiDriver *driver)
{
	return (rows_passed(driver) + driver->table->tid_mask_share * PLANNED_ROWS) /
		   ((double) driver->examined + PLANNED_ROWS);
}

/* The longest that making a mask of TIDs may take, and still pay. */
static double
time_for_mask(const RiDriver *driver)
{
	double share = Max(share_passing(driver), 1 / driver->table->rows);
	double depth = (double) driver->depth +
				   Max((double) driver->batch_end - rows_passed(driver), 1) / share;
	double saved = time_to_depth(driver, Min(depth, driver->table->rows)) -
				   masked_time(driver, share);
	double spent =
		time_to_depth(driver, (double) Max(driver->depth, ri_depth_steps[0]));
	double wasted =
		(double) driver->stats.rejected * driver->table->row_time +
		ri_refining_time(&driver->view->store->meta, (double) driver->stats.rejected);

	if (driver->table->fallback_is_guessed &&
		driver->examined < ROWS_BEFORE_GUESSED_MASK)
		return 0;
	if (driver->source == NULL)
		return Min(saved, spent * PROMPT_MASK_SHARE);

	/* No one batch of a deep search pays for it, but many more may follow. */
	return Max(saved - spent, wasted - masked_time(driver, share));
}

/* If the planner only guessed the TIDs' number, the rows so far may show it too low. */
static double
mask_underrating(const RiDriver *driver)
{
	const RiTable *table = driver->table;

	return table->fallback_is_guessed
			   ? fmax(share_passing(driver) / table->tid_mask_share, 1)
			   : 1;
}

static bool
may_mask_tids(const RiDriver *driver)
{
	return driver->table->tid_mask != NULL && driver->options.mask.tids == NULL &&
		   !driver->at_radius &&
		   (driver->source == NULL
				? !ri_view_has_runs(driver->view, &driver->options.mask)
				: !ri_source_is_swept(driver->source));
}

/* From here on, depths are among the rows that pass the mask. */
static void
mask_tids(RiDriver *driver, const RiTidMask *tids)
{
	RiGoal *goal = &driver->options.goal;

	driver->options.mask.tids = tids;
	driver->rejected_before_mask = driver->stats.rejected + driver->stats.discarded;
	driver->depth = driver->examined =
		ri_rows_kept(driver) + (int64) driver->accepted.count;
	goal->rejected = goal->overrun = 0;
	if (driver->source != NULL)
		ri_source_mask_tids(driver->source, tids);
}

bool
ri_choose_course(RiDriver *driver)
{
	const RiTable *table = driver->table;
	const RiTidMask *tids;
	bool may_mask = may_mask_tids(driver);
	double time = may_mask ? time_for_mask(driver) / mask_underrating(driver) : 0;
	bool pays = time > 0 && table->tid_mask_within(table->arg, time);
	double share;

	if (!pays && !fallback_is_faster(driver))
		return true;

	/* The TIDs take a small part of the fallback's time, and show how long that is. */
	if (!(may_mask && table->fallback_is_guessed) &&
		(!pays || fallback_within(driver, masked_time(driver, share_passing(driver)))))
		return false;
	tids = table->tid_mask(table->arg, &share);
	if (fallback_within(driver, masked_time(driver, share)))
		return false;
	mask_tids(driver, tids);
	return true;
}
