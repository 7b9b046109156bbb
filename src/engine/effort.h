/*
 * Reading a calibration: the margins, the effort and the limit of risk that a target
 * recall needs.
 */
#ifndef RI_EFFORT_H
#define RI_EFFORT_H

#include "index/view.h"

/* Shares of true neighbours that are lost, descending. */
extern const float ri_miss_levels[RI_MISS_LEVELS];

/*
 * The depths for which effort is measured: the usual LIMITs.  A batch of results
 * ends at each.
 */
extern const int ri_depth_steps[RI_DEPTH_STEPS];

/* No effort reaches the target: search exactly. */
#define RI_EFFORT_EXACT PG_INT32_MAX

/* What a user asked of one search, and what the search has learned of its query. */
typedef struct RiGoal
{
	double target_recall;
	int effort; /* probes or beam width at first; 0 leaves it to the target */
	bool complete_thresholds; /* every row within a radius must be found */

	double rejected;  /* the share of results that the query's filter discards */
	double masked;	  /* the share of entries that its mask rules out, under 1 */
	double overrun;	  /* its effort over a typical query's; 0 if unknown */
	float difficulty; /* scales an effort of format 1; 0 is typical */
} RiGoal;

/* How a search is to be widened for one depth. */
typedef struct RiWatch
{
	int first_effort;
	int typical_effort;
	const RiStopRule *rule; /* NULL if the first effort is all that it gets */
	double limit;			/* of risk */
	float depth_ratio;		/* the depth over the rule's, if that is less; else 1 */
} RiWatch;

/* What the settings and the index's options ask of a scan. */
extern RiGoal ri_goal_for(const RiView *view);

/* Whether even the first rows need a sweep. */
extern bool ri_goal_is_exact(const RiGoal *goal, const RiView *view);

/* The share of true neighbours that pruning may lose. */
extern double ri_goal_pruning_miss(const RiGoal *goal,
								   const RiCalibration *calibration);

/* Fills a rule for each stage, so that together they lose that share. */
extern void ri_rules_for(const RiCalibration *calibration, double miss, RiRule *rules);

/* The effort that a typical query needs for its results down to this depth. */
extern int ri_goal_effort(const RiGoal *goal, const RiView *view, double depth);

extern RiWatch ri_goal_watch(const RiGoal *goal, const RiView *view, double depth);

#endif
