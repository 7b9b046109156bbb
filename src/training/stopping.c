/*
 * Fitting the stopping rule to the traces.  For each depth step, logistic regression
 * finds the weights that best tell the share of neighbours still missing.  Then the
 * rule is played over the traces, to find the highest limit at which every kind of
 * query meets each miss rate.  So a poor fit costs time, and no recall.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "numeric/numeric.h"
#include "training/calibrate.h"

/* The fit is to the efforts at which a search for this level's miss rate may stop. */
#define FITTED_LEVEL 4

/* Halvings of the range in which a limit is sought. */
#define BISECTIONS 16

/*
 * The strictest of the unlike kinds sets the limit, and rows as queries pay for that
 * too.  So each may miss this share of the miss rate, plus the structure's slack.  The
 * slack shrinks with miss rates under SLACK_MISS.
 */
#define UNLIKE_MISS_SHARE 0.6
#define SLACK_MISS 0.01

/* The same for a graph of near copies, which loses whole groups of them. */
#define GROUPED_MISS_SHARE 0.2

/*
 * Weights up to the first are tried against far frontiers.  One is kept only if it
 * brings the cost below the second, since a small gain may be chance.
 */
#define MOST_FAR_WEIGHT 32
#define WORTHWHILE_COST 0.9

/* Past a trace's end: the least that a rung lowers the risk, and its cost. */
#define LEAST_RISK_PER_RUNG 0.02
#define COST_PER_RUNG 1.2

/* A trace with the signs and the risk at each of its rungs. */
typedef struct Play
{
	const RiTrace *trace;
	float (*signs)[RI_RISK_SIGNS];
	float *risks;
} Play;

typedef struct Plays
{
	RiMetric metric;
	bool minds_first;
	double slack;
	double unlike_share; /* of the miss rate */
	Play *items;
	int count;
	int queries[RI_QUERY_KINDS];
	int neighbors[RI_QUERY_KINDS];
	double least_risk;
	double most_risk;
} Plays;

/* The rung at which a search starts if a typical query needs this effort. */
static int
first_rung(float typical_effort)
{
	int rung = 0;

	for (int effort = 1;
		 effort < typical_effort * RI_FIRST_EFFORT_SHARE && isfinite(typical_effort);
		 effort = ri_next_rung(effort))
		rung++;
	return rung;
}

static void
fit_weights(const RiCalibrator *calibrator, int step, RiStopRule *rule)
{
	RiMetric metric = calibrator->view->model->header.metric;
	int first = first_rung(calibrator->result->efforts[step][FITTED_LEVEL]);
	double weights[RI_RISK_SIGNS + 1];
	Size capacity = 0;
	ListCell *cell;
	float *signs;
	float *shares;
	int n = 0;

	foreach (cell, calibrator->traces[step])
		capacity += ((const RiTrace *) lfirst(cell))->fair_rungs;
	signs = palloc(capacity * RI_RISK_SIGNS * sizeof(float));
	shares = palloc(capacity * sizeof(float));
	foreach (cell, calibrator->traces[step])
	{
		const RiTrace *trace = lfirst(cell);

		for (int rung = first; rung < trace->fair_rungs; rung++, n++)
		{
			ri_risk_signs(metric, &trace->findings[rung].standing,
						  signs + (Size) n * RI_RISK_SIGNS);
			shares[n] = (float) trace->findings[rung].missed / (float) trace->wanted;
		}
	}

	/* If nothing was ever missed, go by how far the frontier lies beyond the reach. */
	*rule = (RiStopRule){.weights = {-1}};
	if (ri_logistic_fit_shares(signs, shares, n, RI_RISK_SIGNS, weights))
		for (int i = 0; i < RI_RISK_SIGNS; i++)
			rule->weights[i] = (float) weights[i];
	pfree(signs);
	pfree(shares);
}

static Plays
make_plays(const RiCalibrator *calibrator, int step)
{
	RiMetric metric = calibrator->view->model->header.metric;
	const RiStructure *structure = calibrator->view->structure;
	bool near_copies = calibrator->near_copies;
	Plays plays = {
		.metric = metric,
		/* Near copies are missed a group at a time, so few misses are independent. */
		.slack = near_copies ? 0 : structure->slack,
		.unlike_share = near_copies && !structure->exhaustive ? GROUPED_MISS_SHARE
															  : UNLIKE_MISS_SHARE,
		.minds_first = step == 0 && metric == RI_METRIC_IP,
		.items = palloc(list_length(calibrator->traces[step]) * sizeof(Play))};
	ListCell *cell;

	foreach (cell, calibrator->traces[step])
	{
		const RiTrace *trace = lfirst(cell);
		Play *play = &plays.items[plays.count++];

		*play = (Play){trace, palloc(sizeof(float) * RI_RISK_SIGNS * trace->rungs),
					   palloc(sizeof(float) * trace->rungs)};
		for (int rung = 0; rung < trace->rungs; rung++)
			ri_risk_signs(metric, &trace->findings[rung].standing, play->signs[rung]);
		plays.queries[trace->kind]++;
		plays.neighbors[trace->kind] += trace->wanted;
	}
	return plays;
}

static void
judge(Plays *plays, const RiStopRule *rule)
{
	plays->least_risk = INFINITY;
	plays->most_risk = -INFINITY;
	for (Play *play = plays->items; play < plays->items + plays->count; play++)
		for (int rung = 0; rung < play->trace->rungs; rung++)
		{
			play->risks[rung] = (float) ri_risk_of(rule, play->signs[rung]);
			plays->least_risk = Min(plays->least_risk, play->risks[rung]);
			plays->most_risk = Max(plays->most_risk, play->risks[rung]);
		}
}

/* NULL if the search climbs past the end of its trace: it has found all, or sweeps. */
static const RiFinding *
finding_under(const Play *play, int rung, double limit)
{
	while (rung < play->trace->rungs && play->risks[rung] > limit)
		rung += ri_rungs_to_climb(play->risks[rung] - limit);
	return rung < play->trace->rungs ? &play->trace->findings[rung] : NULL;
}

/*
 * LIMIT 1 gets the first batch's search.  Its row is the easiest of the ten to find,
 * except under inner product, where it is often an outlier in its cell.
 */
static bool
limit_holds(const Plays *plays, int rung, double limit, const double *allowed)
{
	int missed[RI_QUERY_KINDS] = {0};
	int missed_first[RI_QUERY_KINDS] = {0};

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < plays->count; i++)
	{
		const RiFinding *finding = finding_under(&plays->items[i], rung, limit);

		if (finding == NULL)
			continue;
		missed[plays->items[i].trace->kind] += finding->missed;
		missed_first[plays->items[i].trace->kind] += finding->missed_first;
	}
	for (int kind = 0; kind < RI_QUERY_KINDS; kind++)
		if (missed[kind] > allowed[kind] * plays->neighbors[kind] ||
			(plays->minds_first &&
			 missed_first[kind] > allowed[kind] * plays->queries[kind]))
			return false;
	return true;
}

static float
highest_limit(const Plays *plays, int rung, double miss)
{
	double slack = plays->slack * Min(miss / SLACK_MISS, 1);
	double allowed[RI_QUERY_KINDS] = {0};
	double low = plays->least_risk - 1;
	double high = plays->most_risk;

	for (int kind = 0; kind < RI_QUERY_KINDS; kind++)
		if (plays->queries[kind] > 0)
			allowed[kind] = kind <= RI_QUERY_ROW
								? ri_cautious_miss(miss, plays->queries[kind],
												   plays->neighbors[kind])
								: miss * plays->unlike_share + slack;
	for (int i = 0; i < BISECTIONS; i++)
	{
		double middle = (low + high) / 2;

		if (limit_holds(plays, rung, middle, allowed))
			low = middle;
		else
			high = middle;
	}
	return (float) low;
}

/*
 * The candidates that queries take, under the limit that all kinds need: a geometric
 * mean over the kinds, in which the typical one counts as much as all others.
 */
static double
cost_of_rule(const RiCalibrator *calibrator, int step, Plays *plays,
			 const RiStopRule *rule)
{
	int first = first_rung(calibrator->result->efforts[step][FITTED_LEVEL]);
	double costs[RI_QUERY_KINDS] = {0};
	double others = 0;
	int other_kinds = 0;
	double limit;

	judge(plays, rule);
	limit = highest_limit(plays, first, ri_miss_levels[FITTED_LEVEL]);
	for (const Play *play = plays->items; play < plays->items + plays->count; play++)
	{
		const RiFinding *finding = finding_under(play, first, limit);
		int last = play->trace->rungs - 1;
		int before = Max(last - 3, 0);
		double slope =
			(play->risks[before] - play->risks[last]) / Max(last - before, 1);
		double rungs = (play->risks[last] - limit) / Max(slope, LEAST_RISK_PER_RUNG);

		costs[play->trace->kind] +=
			finding != NULL ? finding->standing.candidates
							: fmin(play->trace->findings[last].standing.candidates *
									   pow(COST_PER_RUNG, Max(rungs, 1)),
								   (double) calibrator->result->calibrated_rows);
	}
	for (int kind = 0; kind < RI_QUERY_KINDS; kind++)
		if (kind != (int) calibrator->typical && costs[kind] > 0)
		{
			others += log(costs[kind]);
			other_kinds++;
		}
	return sqrt(costs[calibrator->typical] * exp(others / Max(other_kinds, 1)));
}

/*
 * Some misses leave no sign, as when a graph search keeps to one of two clusters.  Only
 * a very low limit makes up for them, and all queries would pay for it.  They befall
 * queries that are far from every row, so try being more cautious with just those.
 */
static void
weigh_far_frontiers(const RiCalibrator *calibrator, int step, Plays *plays,
					RiStopRule *rule)
{
	RiStopRule trial = *rule;
	float fitted = rule->weights[RI_SIGN_NEARNESS];
	double least = cost_of_rule(calibrator, step, plays, rule);

	for (int extra = 1; extra <= MOST_FAR_WEIGHT; extra *= 2)
	{
		double cost;

		trial.weights[RI_SIGN_NEARNESS] = fitted - (float) extra;
		cost = cost_of_rule(calibrator, step, plays, &trial);
		if (cost < WORTHWHILE_COST * least)
		{
			least = cost;
			*rule = trial;
		}
	}
}

void
ri_fit_stop_rules(RiCalibrator *calibrator)
{
	RiCalibration *result = calibrator->result;

	for (result->stop_depths = 0; result->stop_depths < result->depths;
		 result->stop_depths++)
	{
		int step = (int) result->stop_depths;
		RiStopRule *rule = &result->stop_rules[step];
		Plays plays;

		if (list_length(calibrator->traces[step]) < RI_LEAST_QUERIES)
			break;
		fit_weights(calibrator, step, rule);
		plays = make_plays(calibrator, step);
		if (plays.metric != RI_METRIC_IP)
			weigh_far_frontiers(calibrator, step, &plays, rule);
		judge(&plays, rule);
		for (int level = 0; level < RI_MISS_LEVELS; level++)
		{
			float limit =
				highest_limit(&plays, first_rung(result->efforts[step][level]),
							  ri_miss_levels[level]);

			rule->limits[level] =
				level > 0 ? Min(limit, rule->limits[level - 1]) : limit;
		}
	}
}
