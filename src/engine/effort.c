/*
 * Margins, efforts and limits, interpolated between the miss rates that were measured.
 */
#include "postgres.h"

#include "engine/effort.h"
#include "engine/risk.h"

/* Of the misses that a target allows, this is the share that pruning may cause. */
#define PRUNING_SHARE 0.25

/* The miss rate whose curve says how a hand-set effort grows with depth. */
#define TYPICAL_MISS 0.025

/* A query's difficulty is judged from what lies near it, and only roughly. */
/* Part of the format: efforts of format 1 were scaled within these three limits. */
#define DIFFICULTY_DEPTH 100
#define LEAST_EFFORT_RATIO 0.4
#define MOST_EFFORT_RATIO 4.0

/* Past this depth a filter is assumed, even if none has been seen to reject a row. */
#define MOST_ROWS_KEPT 100

/* Effort soars for the last few misses, and most filters are no worse than random. */
#define MOST_FILTER_RATIO 2.5

/* Below this target the stopping rule is off, since its limits are for higher ones. */
#define LEAST_WATCHED_TARGET 0.2

/*
 * A mask may pass just the rows that a search misses.  So the miss rate is scaled by
 * the share that passes, but by no less than this.
 */
#define LEAST_MASKED_MISS 0.6

/* Part of the format: efforts and margins are stored for these miss rates. */
const float ri_miss_levels[RI_MISS_LEVELS] = {0.4F,	  0.2F,	 0.1F,	 0.05F,
											  0.025F, 0.01F, 0.004F, 0.001F};

/* Part of the format: efforts are stored for these depths. */
const int ri_depth_steps[RI_DEPTH_STEPS] = {10,	 20,   50,	 100,  200,
											500, 1000, 2000, 5000, 10000};

/*
 * A miss rate lies `share` of the way from `level` to the next, on a log scale.
 * Past the last level the share exceeds 1.
 */
typedef struct Between
{
	int level;
	double share;
} Between;

static Between
locate(double miss)
{
	Between between = {0, 0};

	while (between.level < RI_MISS_LEVELS - 2 &&
		   miss < ri_miss_levels[between.level + 1])
		between.level++;
	if (miss < ri_miss_levels[0])
		between.share = log(ri_miss_levels[between.level] / miss) /
						log((double) ri_miss_levels[between.level] /
							ri_miss_levels[between.level + 1]);
	return between;
}

/* A setting of exact search comes first, then a hand-set effort, then any target. */
RiGoal
ri_goal_for(const RiView *view)
{
	RiOptions options = ri_options_of(view->store->index);
	RiGoal goal = {.target_recall = ri_settings.target_recall,
				   .complete_thresholds = ri_settings.complete_thresholds == RI_BY_INDEX
											  ? options.complete_thresholds
											  : ri_settings.complete_thresholds};

	if (goal.target_recall < 1 && view->model != NULL)
		goal.effort = view->model->header.structure == RI_STRUCTURE_IVF
						  ? ri_settings.probes
						  : ri_settings.ef_search;
	if (goal.target_recall == 0 && goal.effort == 0)
		goal.target_recall = options.target_recall;
	return goal;
}

double
ri_goal_pruning_miss(const RiGoal *goal, const RiCalibration *calibration)
{
	double miss = 1 - calibration->pruning_recall;

	return goal->effort > 0 ? miss
							: Min(miss, (1 - goal->target_recall) * PRUNING_SHARE);
}

void
ri_rules_for(const RiCalibration *calibration, double miss, RiRule *rules)
{
	Between between = locate(miss);

	for (uint32 stage = 0; stage < calibration->stages; stage++)
	{
		const RiStageRule *stored = &calibration->rules[stage];
		const float *margins = &stored->margins[between.level];

		rules[stage] =
			(RiRule){{stored->weights[0], stored->weights[1]},
					 stored->intercept,
					 margins[0] + (float) between.share * (margins[1] - margins[0])};
	}
}

/* The first of so many depth steps that reaches a depth, or else the last. */
static uint32
step_for(double depth, uint32 steps)
{
	uint32 step = 0;

	while (step + 1 < steps && ri_depth_steps[step] < depth)
		step++;
	return step;
}

static double
measured_effort(const RiView *view, Between between, double depth)
{
	const RiCalibration *calibration = &view->store->meta.calibration;
	uint32 step = step_for(depth, calibration->depths);
	const float *efforts = &calibration->efforts[step][between.level];
	double effort;

	if (!(efforts[0] > 0 && efforts[1] < INFINITY))
		return INFINITY;
	effort = efforts[0] * pow((double) efforts[1] / efforts[0], between.share);
	if (depth > ri_depth_steps[step])
		effort *= pow(depth / ri_depth_steps[step], view->structure->growth);
	return effort;
}

/* The depth among all rows at which this one among those that pass the mask lies. */
static double
unmasked_depth(const RiGoal *goal, double depth)
{
	return depth / (1 - goal->masked);
}

static double
share_kept(const RiGoal *goal, double depth)
{
	return Min(1 - goal->rejected, MOST_ROWS_KEPT / depth);
}

/* The share of true neighbours that the structure may fail to propose. */
static double
structure_miss(const RiGoal *goal, const RiCalibration *calibration)
{
	return 1 - goal->target_recall -
		   (calibration->stages > 0 ? ri_goal_pruning_miss(goal, calibration) : 0);
}

/*
 * A filter that is correlated with the vectors can keep just the rows that a search
 * misses: those of a cluster beside the query's own, say.  So the miss rate among all
 * rows shrinks with the share that is kept.
 */
static double
filtered_effort(const RiGoal *goal, const RiView *view, double miss, double depth)
{
	double kept = share_kept(goal, depth);
	double effort;
	double cautious;

	depth = unmasked_depth(goal, depth);
	effort = measured_effort(view, locate(miss), depth);
	if (kept >= 1 || isinf(effort))
		return effort;
	cautious = measured_effort(view, locate(miss * kept), depth);
	return Min(cautious, effort * Min(1 / kept, MOST_FILTER_RATIO));
}

static double
difficulty_ratio(const RiCalibration *calibration, float difficulty, double depth)
{
	if (!(difficulty > 0 && calibration->typical_difficulty > 0) ||
		depth > DIFFICULTY_DEPTH)
		return 1;
	return Min(Max(difficulty / calibration->typical_difficulty, LEAST_EFFORT_RATIO),
			   MOST_EFFORT_RATIO);
}

int
ri_goal_effort(const RiGoal *goal, const RiView *view, double depth)
{
	const RiCalibration *calibration = &view->store->meta.calibration;
	double first = ri_depth_steps[0];
	double reached = unmasked_depth(goal, depth);
	double effort;

	if (view->model == NULL || goal->target_recall >= 1)
		return RI_EFFORT_EXACT;
	if (goal->effort == 0)
		effort = filtered_effort(goal, view, structure_miss(goal, calibration), depth) *
				 difficulty_ratio(calibration, goal->difficulty, depth);
	else if (reached <= first)
		effort = goal->effort;
	else
	{
		Between typical = locate(TYPICAL_MISS);
		double ratio = measured_effort(view, typical, reached) /
					   measured_effort(view, typical, first);

		effort =
			goal->effort *
			(isfinite(ratio) ? ratio : pow(reached / first, view->structure->growth));
	}
	return effort < RI_EFFORT_EXACT ? Max((int) ceil(effort - 1e-3), 1)
									: RI_EFFORT_EXACT;
}

RiWatch
ri_goal_watch(const RiGoal *goal, const RiView *view, double depth)
{
	const RiCalibration *calibration = &view->store->meta.calibration;
	int typical = ri_goal_effort(goal, view, depth);
	RiWatch watch = {.first_effort = typical, .typical_effort = typical};
	double kept = share_kept(goal, depth);
	double least;
	const float *limits;
	Between between;
	uint32 step;

	if (typical == RI_EFFORT_EXACT || goal->effort > 0 ||
		calibration->stop_depths == 0 || goal->target_recall < LEAST_WATCHED_TARGET)
		return watch;
	depth = unmasked_depth(goal, depth);
	step = step_for(depth, calibration->stop_depths);
	watch.rule = &calibration->stop_rules[step];
	watch.depth_ratio = (float) Max(depth / ri_depth_steps[step], 1);

	between = locate(structure_miss(goal, calibration) *
					 Max(1 - goal->masked, LEAST_MASKED_MISS));
	limits = &watch.rule->limits[between.level];
	watch.limit = limits[0] + between.share * (limits[1] - limits[0]);

	/* The rule was measured with no filter, and only down to its depth. */
	least = typical * (1 - (1 - RI_FIRST_EFFORT_SHARE) * kept / watch.depth_ratio);
	for (watch.first_effort = 1; watch.first_effort < Min(least, RI_EFFORT_EXACT / 2);)
		watch.first_effort = ri_next_rung(watch.first_effort);
	return watch;
}

bool
ri_goal_is_exact(const RiGoal *goal, const RiView *view)
{
	return ri_goal_effort(goal, view, ri_depth_steps[0]) == RI_EFFORT_EXACT;
}
