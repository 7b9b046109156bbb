/*
 * The effort that typical queries need, for each depth and miss rate.  A search starts
 * from a share of it, and the planner's estimates go by it.
 */
#include "postgres.h"

#include "training/calibrate.h"

/*
 * A measured miss rate is taken to be this many standard errors too low.  One query's
 * ten neighbours are missed together, so they are worth about four independent ones.
 */
#define STANDARD_ERRORS 1.3
#define NEIGHBORS_PER_QUERY 4.0
#define NEIGHBOR_WORTH 0.4

/* However small the sample, the allowance is at most this share of the miss rate. */
#define MOST_ALLOWANCE 0.75

/* Below this miss rate the allowance shrinks, since it costs much and gains little. */
#define CAUTIOUS_MISS 0.025

/* The effort for each result if it cannot be measured, because all neighbours tie. */
#define UNMEASURED_EFFORT_RATIO 8

double
ri_cautious_miss(double miss, int queries, int neighbors)
{
	double worth = Max(queries * NEIGHBORS_PER_QUERY, neighbors * NEIGHBOR_WORTH);

	return miss - Min(STANDARD_ERRORS *
						  sqrt(Min(miss, CAUTIOUS_MISS) / CAUTIOUS_MISS * miss / worth),
					  miss * MOST_ALLOWANCE);
}

/* The neighbours that typical queries lack at a rung, or at their traces' ends. */
static int
missed_at(const RiCalibrator *calibrator, int step, int rung, bool *is_last)
{
	ListCell *cell;
	int missed = 0;

	*is_last = true;
	foreach (cell, calibrator->traces[step])
	{
		const RiTrace *trace = lfirst(cell);

		if (trace->kind != calibrator->typical)
			continue;
		missed += trace->findings[Min(rung, trace->rungs - 1)].missed;
		*is_last &= rung >= trace->rungs - 1;
	}
	return missed;
}

/* Returns false if too few queries went to this depth. */
static bool
fit_step(const RiCalibrator *calibrator, int step, float *efforts)
{
	int queries = 0;
	int neighbors = 0;
	int rung = 0;
	int effort = 1;
	ListCell *cell;

	foreach (cell, calibrator->traces[step])
	{
		const RiTrace *trace = lfirst(cell);

		queries += trace->kind == calibrator->typical;
		neighbors += trace->kind == calibrator->typical ? trace->wanted : 0;
	}
	if (queries < RI_LEAST_QUERIES / 2)
		return false;

	for (int level = 0; level < RI_MISS_LEVELS; level++)
	{
		double allowed =
			ri_cautious_miss(ri_miss_levels[level], queries, neighbors) * neighbors;
		bool is_last;
		bool enough;

		while (!(enough = missed_at(calibrator, step, rung, &is_last) <= allowed) &&
			   !is_last)
		{
			rung++;
			effort = ri_next_rung(effort);
		}
		efforts[level] = enough ? (float) effort : INFINITY;
		if (step > 0)
			efforts[level] =
				Max(efforts[level], calibrator->result->efforts[step - 1][level]);
	}
	return true;
}

void
ri_fit_curve(RiCalibrator *calibrator)
{
	RiCalibration *result = calibrator->result;

	result->depths = 0;
	while (result->depths < RI_DEPTH_STEPS &&
		   fit_step(calibrator, (int) result->depths, result->efforts[result->depths]))
		result->depths++;
	if (result->depths > 0)
		return;

	/* With no queries to go by, only exact search is safe. */
	result->depths = 1;
	for (int level = 0; level < RI_MISS_LEVELS; level++)
		result->efforts[0][level] =
			calibrator->typical_count < RI_LEAST_QUERIES
				? INFINITY
				: (float) (UNMEASURED_EFFORT_RATIO * ri_depth_steps[0]);
}
