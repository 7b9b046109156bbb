/*
 * The stopping rule: widening a source until the rows of a step are safely found.
 */
#include "postgres.h"

#include "engine/batch.h"
#include "engine/cost.h"

/*
 * The share of entries that pass a mask changes as a search moves outwards.  So the
 * effort grows by at most this factor before that share is counted again.
 */
#define MOST_MASKED_GROWTH 3

/*
 * Copies count as coarse for a step if they leave this many times its depth in doubt. A
 * lower ratio would deepen ordinary searches, whose true errors are far below the
 * bounds.
 */
#define COARSE_RATIO 6

/* Refines `wanted` rows, and widens until there are so many.  Returns how many. */
static int
refine_enough(RiDriver *driver, int wanted)
{
	RiSource *source = driver->source;
	int ready;

	/* A narrower search may have found too few rows within the radius. */
	driver->at_radius = false;
	while ((ready = ri_source_refine(source, wanted, driver->last.low)) < wanted)
	{
		driver->at_radius = ri_source_is_at_radius(source);
		if (driver->at_radius || !ri_source_seek_more(source))
			break;
	}
	return ready;
}

static void
widen_or_sweep(RiDriver *driver, int effort, const RiWatch *watch)
{
	bool sweeps = ri_sweep_is_due(driver->view, &driver->options.goal,
								  driver->table->rows, effort, watch->typical_effort);

	ri_source_widen(driver->source, sweeps ? RI_EFFORT_EXACT : effort);
}

/* Spends the least effort that the depth needs, and returns how to go on from there. */
static RiWatch
widen_at_first(RiDriver *driver, int64 depth)
{
	RiSource *source = driver->source;
	RiGoal *goal = &driver->options.goal;
	bool masked = !ri_mask_passes_all(&driver->options.mask);

	for (;;)
	{
		int spent = ri_source_effort(source);
		RiWatch watch;

		if (masked && spent > 0)
			goal->masked = ri_source_masked_share(source);
		watch = ri_goal_watch(goal, driver->view, (double) depth);
		if (watch.first_effort <= spent || ri_source_is_exhausted(source))
			return watch;
		if (!masked)
			ri_source_widen(source, watch.first_effort);
		else if (spent > 0)
			widen_or_sweep(
				driver,
				(int) Min(watch.first_effort, MOST_MASKED_GROWTH * (double) spent),
				&watch);
		else
			widen_or_sweep(driver, watch.first_effort, &watch);
	}
}

/* Widens the search if the risk that it has missed a row is too high. */
static bool
widen_if_risky(RiDriver *driver, const RiWatch *watch)
{
	RiSource *source = driver->source;
	int effort = ri_source_effort(source);
	float signs[RI_RISK_SIGNS];
	RiStanding standing;
	double excess;

	if (watch->rule == NULL || ri_source_has_proposed_all(source))
		return false;
	standing = ri_source_standing(source);
	standing.candidates /= watch->depth_ratio;
	ri_risk_signs(driver->view->store->meta.metric, &standing, signs);
	excess = ri_risk_of(watch->rule, signs) - watch->limit;
	if (excess <= 0)
		return false;
	if (ri_source_is_exhausted(source))
		return ri_source_seek_more(source);

	for (int rungs = ri_rungs_to_climb(excess); rungs > 0; rungs--)
		effort = ri_next_rung(Min(effort, RI_EFFORT_EXACT / 2));
	widen_or_sweep(driver, effort, watch);
	return true;
}

/* Makes `wanted` rows ready, with the effort of a depth.  Returns how many. */
static int
widen_to_depth(RiDriver *driver, int64 depth, int wanted, RiWatch *watch)
{
	int ready;

	do
	{
		*watch = widen_at_first(driver, depth);
		ready = refine_enough(driver, wanted);
	} while (widen_if_risky(driver, watch));
	return ready;
}

/*
 * Codes, centroids and calibration all know a row only by its copy.  Where copies
 * cannot tell many rows apart, any of those may be the nearest, whatever its copy's
 * rank.  So the search goes as deep as there are such rows, until it finds no more of
 * them.
 */
static void
allow_for_coarse_copies(RiDriver *driver)
{
	RiSource *source = driver->source;
	float reach = ri_source_reach(source);
	int64 covered = COARSE_RATIO * driver->depth;
	RiWatch watch;
	int rivals;

	while (!ri_source_is_swept(source) &&
		   (rivals = ri_source_count_rivals(source, driver->last.low, reach, covered)) >
			   0)
	{
		widen_to_depth(driver, driver->examined + rivals, rivals, &watch);
		covered = rivals;
	}
}

int
ri_widen_for_step(RiDriver *driver, int wanted)
{
	bool was_swept = ri_source_is_swept(driver->source);
	RiWatch watch;
	int ready = widen_to_depth(driver, driver->depth, wanted, &watch);

	if (watch.rule != NULL)
	{
		driver->options.goal.overrun =
			(double) ri_source_effort(driver->source) / watch.typical_effort;
		allow_for_coarse_copies(driver);
	}
	if (!was_swept && ri_source_is_swept(driver->source) &&
		driver->stats.returned == 0 && driver->stats.exactness == RI_APPROXIMATE)
		driver->stats.exactness = RI_EXACT_EFFORT;
	return ready;
}
