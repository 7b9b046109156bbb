/*
 * The risk that a search has missed a row, judged from how the search stands.  A driver
 * widens its search until the risk is within a limit.  Training fits both the weights
 * and the limits (training/stopping.c), by playing this same rule over its own
 * searches.
 */
#ifndef RI_RISK_H
#define RI_RISK_H

#include "index/structure.h"

/* A search starts at this share of a typical query's effort. */
#define RI_FIRST_EFFORT_SHARE 0.3

/*
 * A rung lowers the risk by about this much.  Climbing several at once saves judging
 * the search, and may spend more than was needed.
 */
#define RI_RISK_PER_RUNG 0.5
#define RI_MOST_RUNGS 4

/* How a search stands after a widening. */
typedef struct RiStanding
{
	RiFrontier frontier;
	float reach; /* the key of the farthest row that it would give */
	float candidates;
} RiStanding;

/* Except under inner product, this sign falls as the frontier gets farther. */
#define RI_SIGN_NEARNESS 1

/* The RI_RISK_SIGNS numbers that a risk is a weighted sum of. */
extern void ri_risk_signs(RiMetric metric, const RiStanding *standing, float *signs);

/* Up to a constant, the log odds that a true neighbour has not been proposed. */
extern double ri_risk_of(const RiStopRule *rule, const float *signs);

/* A search tries only the efforts on one ladder.  This gives the next one. */
static inline int
ri_next_rung(int effort)
{
	return effort + effort / 5 + 1;
}

/* How many rungs a search climbs when its risk exceeds the limit by this much. */
static inline int
ri_rungs_to_climb(double excess)
{
	double rungs = 1 + excess / RI_RISK_PER_RUNG;

	return rungs < RI_MOST_RUNGS ? (int) rungs : RI_MOST_RUNGS;
}

#endif
