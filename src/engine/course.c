/*
 * When a search changes course: whether its fallback would be faster than going on.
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

static double
time_to_depth(const RiDriver *driver, double depth)
{
	return ri_search_time(driver->view, &driver->options.goal, driver->table->rows,
						  depth) +
		   depth * driver->table->row_time;
}

/* The rows still to be examined for this batch, by the share that has passed. */
static double
rows_needed(const RiDriver *driver)
{
	double passed = (double) (ri_rows_kept(driver) + (int64) driver->accepted.count);

	/* Half a row is added, so that a share is known before any row passes. */
	return Min(Max((double) driver->batch_end - passed, 1) *
				   (double) (driver->examined + 1) / (passed + 0.5),
			   driver->table->rows - (double) driver->examined);
}

/* After a sweep only the rows themselves take time, and their number is known. */
static double
break_even_after_sweep(const RiDriver *driver, const RiSourceStats *stats)
{
	double rows = Max(rows_needed(driver), (double) driver->examined);

	if (driver->options.unordered || rows > (double) stats->swept)
		rows = (double) stats->swept;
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
	RiSourceStats stats;

	if (driver->source == NULL)
		return time_to_depth(driver, ri_depth_steps[0]) /
			   (ri_goal_is_exact(&driver->options.goal, driver->view) ? 1
																	  : STARTING_SHARE);
	if (driver->at_radius)
		return ri_sweep_time(&driver->view->store->meta, driver->table->rows, true);
	ri_source_stats(driver->source, &stats);
	return ri_source_is_swept(driver->source) ? break_even_after_sweep(driver, &stats)
											  : break_even_in_search(driver, &stats);
}

bool
ri_fallback_is_faster(const RiDriver *driver)
{
	const RiTable *table = driver->table;

	return table->fallback_within != NULL &&
		   table->fallback_within(table->arg, break_even_time(driver));
}
