/*
 * Giving a batch's rows in order.  Intervals order most of them, and true distances the
 * rest.
 */
#include "postgres.h"

#include <float.h>

#include "miscadmin.h"

#include "engine/batch.h"

/* After this many rows of one interval and one distance, the next is presumed equal. */
#define EQUALS_TO_PRESUME 10

static const RiResult no_row = {
	.low = -INFINITY, .high = -INFINITY, .state = RI_RESULT_MEASURED};

RiDriver *
ri_driver_create(RiView *view, const float *vector, const RiDriverOptions *options,
				 const RiTable *table)
{
	RiDriver *driver = palloc(sizeof(RiDriver));

	*driver = (RiDriver){.view = view,
						 .vector = vector,
						 .table = table,
						 .options = *options,
						 .drained = ri_mask_is_empty(&options->mask),
						 .last = no_row,
						 .highest = -INFINITY};
	return driver;
}

/*
 * An operator that overflows may give an infinity, or NaN.  NaN sorts beyond the
 * infinities, so it takes their place at one end, and they move just inside.
 */
static void
set_distance(const RiDriver *driver, RiResult *row, double distance)
{
	row->state = RI_RESULT_MEASURED;
	row->row_class = isnan(distance) ? RI_ROW_NAN : RI_ROW_VECTOR;
	if (isnan(distance))
		row->low = row->high = driver->options.nans_first ? -INFINITY : INFINITY;
	else
		row->low = row->high = Max(Min(distance, DBL_MAX), -DBL_MAX);
}

/*
 * The row is accepted, so the snapshot keeps VACUUM from its copy.  Only under
 * old_snapshot_threshold may that be gone, and the search then raises an error.
 */
static bool
restore_vector(RiDriver *driver, const RiResult *row)
{
	RiStore *store = driver->view->store;
	const RiCopy *copy = ri_view_copy(driver->view, row->row_id);
	bool is_kept = copy != NULL && copy->lossless && ri_copy_is_sound(copy);

	if (is_kept)
	{
		if (driver->restored == NULL)
			driver->restored = ri_vector_new(store->layout.dims);
		ri_copy_restore(store, copy, driver->restored->x);
	}
	ri_store_unlock(store);
	return is_kept;
}

static double
true_distance(RiDriver *driver, RiResult *row)
{
	const RiTable *table = driver->table;

	return row->lossless && restore_vector(driver, row)
			   ? table->measure_vector(table->arg, driver->restored)
			   : table->measure(table->arg, &row->tid);
}

/* Narrows a row's interval to its true distance. */
static void
measure(RiDriver *driver, RiResult *row)
{
	RiEqualRun *run = &driver->run;
	double distance = true_distance(driver, row);

	if (row->state != RI_RESULT_TO_MEASURE)
	{
		if (run->count == 0 || row->low != run->low || row->high != run->high)
			*run = (RiEqualRun){row->low, row->high, distance, 0, true};
		run->count++;
	}
	run->uniform &= distance == run->distance;
	driver->stats.rechecks++;
	set_distance(driver, row, distance);
}

/*
 * Equal copies do not prove equal vectors.  A wrong guess only makes the row late,
 * which an approximate search can afford.
 */
static bool
is_presumed_equal(const RiDriver *driver, const RiResult *row)
{
	const RiEqualRun *run = &driver->run;

	return run->count >= EQUALS_TO_PRESUME && run->uniform && row->low == run->low &&
		   row->high == run->high && row->state == RI_RESULT_BOUNDED &&
		   ri_source_scorer(driver->source) != NULL;
}

/* Whether the source has a row that may be nearer than this one. */
static bool
source_may_precede(const RiDriver *driver, const RiResult *row)
{
	const RiResult *ready;

	if (driver->source == NULL || driver->giving_late)
		return false;
	ready = ri_source_peek(driver->source);
	return (ready != NULL && ready->low < row->high) ||
		   ri_source_has_unrefined_within(driver->source, row->high);
}

static void
examine_rival(RiDriver *driver, double distance)
{
	RiSource *source = driver->source;
	const RiResult *ready = ri_source_peek(source);
	RiResult rival;

	if (ready == NULL || ready->low >= distance)
	{
		ri_source_refine(source, 1, driver->last.low);
		return;
	}
	rival = ri_source_take(source);
	if (is_presumed_equal(driver, &rival))
	{
		rival.low = rival.high = driver->run.distance;
		rival.state = RI_RESULT_PRESUMED;
		ri_source_put_back(source, rival);
	}
	else
		ri_batch_examine(driver, rival);
}

/*
 * Whether a row's interval leaves its place in doubt.  It is in no heap.  An interval
 * with no upper end may stand for NaN.
 */
static bool
is_in_doubt(const RiDriver *driver, const RiResult *row)
{
	const RiResult *second = ri_results_first(&driver->accepted);

	return row->state == RI_RESULT_TO_MEASURE || row->high == INFINITY ||
		   row->low < driver->last.high ||
		   (second != NULL && second->low < row->high) ||
		   source_may_precede(driver, row);
}

static bool
is_late(RiDriver *driver, const RiResult *row)
{
	if (row->low < driver->last.high && driver->last.state != RI_RESULT_MEASURED)
		measure(driver, &driver->last);
	return row->low < driver->last.high;
}

/* Takes the nearest accepted row that is not late, if there is one. */
static bool
take_nearest(RiDriver *driver, RiResult *row)
{
	while (driver->accepted.count > 0)
	{
		CHECK_FOR_INTERRUPTS();
		*row = ri_results_pop(&driver->accepted);
		if (driver->table->measure == NULL || driver->options.unordered)
			return true;

		if (row->state != RI_RESULT_MEASURED)
		{
			if (!is_in_doubt(driver, row))
				return true;
			measure(driver, row);

			/* A NaN that sorts last waits with the late rows. */
			ri_results_push(row->low < INFINITY || driver->giving_late
								? &driver->accepted
								: &driver->late,
							*row);
		}
		else if (source_may_precede(driver, row))
		{
			ri_results_push(&driver->accepted, *row);
			examine_rival(driver, row->high);
		}
		else if (is_late(driver, row))
		{
			ri_results_push(&driver->late, *row);
			driver->stats.held_back++;

			/* Another takes its place at this depth, as the next may cost far more. */
			driver->examined--;
		}
		else if (!ItemPointerIsValid(&driver->last.tid) ||
				 !ItemPointerEquals(&row->tid, &driver->last.tid))
			return true; /* a fallback with a join supplies a row once for each match */
	}
	return false;
}

/* Once nothing else is left, the late rows are given, in an order of their own. */
static void
release_late_rows(RiDriver *driver)
{
	driver->giving_late = true;
	driver->last = no_row;
	while (driver->late.count > 0)
	{
		CHECK_FOR_INTERRUPTS();
		ri_batch_examine(driver, ri_results_pop(&driver->late));
	}
}

static bool
is_batch_open(const RiDriver *driver)
{
	return driver->accepted.count > 0 && ri_rows_kept(driver) < driver->batch_end &&
		   driver->stats.returned < driver->searched_end;
}

RiStep
ri_driver_next(RiDriver *driver, RiResult *row)
{
	for (;;)
	{
		if (!is_batch_open(driver) && !ri_batch_settle(driver))
			return RI_STEP_FALL_BACK;
		if (take_nearest(driver, row))
			break;
		if (driver->giving_late && driver->late.count == 0)
		{
			if (driver->stats.exactness == RI_APPROXIMATE && !driver->at_radius)
				driver->stats.exactness = RI_EXACT_ALL_ROWS;
			return RI_STEP_END;
		}
		if (driver->drained)
			release_late_rows(driver);
	}

	/* A NaN that sorts last has only waited for its place. */
	row->late = driver->giving_late &&
				(row->row_class == RI_ROW_VECTOR || driver->options.nans_first);
	driver->stats.returned++;
	driver->before_last = driver->last;
	if (!driver->options.unordered)
		driver->last = *row;

	/* This comes last, so that it does not change the rows that follow. */
	if (driver->options.wants_distances && row->lossless &&
		row->state != RI_RESULT_MEASURED)
		set_distance(driver, row, true_distance(driver, row));
	return RI_STEP_ROW;
}

/* A sweep's key may exceed its row's `low`, so lows need not rise from row to row. */
bool
ri_driver_needs_recheck(RiDriver *driver)
{
	const RiResult *row = &driver->last;
	const RiResult *next = ri_results_first(&driver->accepted);
	const RiResult *ready = ri_source_peek(driver->source);
	bool needed = row->late || row->low <= driver->highest ||
				  (next != NULL && next->low <= row->high) ||
				  (ready != NULL && ready->low <= row->high) ||
				  ri_source_has_unrefined_within(driver->source, row->high);

	driver->highest = Max(driver->highest, row->high);
	driver->stats.rechecks += needed;
	return needed;
}

void
ri_driver_note_discarded(RiDriver *driver)
{
	driver->stats.discarded++;
	driver->last = driver->before_last;
}

void
ri_driver_drop_source(RiDriver *driver)
{
	if (driver->source != NULL)
		ri_source_stats(driver->source, &driver->stats.source);
	if (ri_rows_kept(driver) == 0)
		driver->stats.exactness = RI_EXACT_FALLBACK;
	driver->stats.fell_back = true;
	driver->stats.held_back = 0;
	driver->source = NULL;
	driver->accepted.count = driver->late.count = 0;
	driver->at_radius = false;
	driver->drained = true;
}

void
ri_driver_supply(RiDriver *driver, RiResult row)
{
	set_distance(driver, &row, row.low);
	ri_batch_examine(driver, row);
}

void
ri_driver_stats(const RiDriver *driver, RiSearchStats *stats)
{
	*stats = driver->stats;
	if (driver->source != NULL)
		ri_source_stats(driver->source, &stats->source);
}
