/*
 * Fitting each stage's classifier and margins to pairs of a query and a row.
 *
 * The errors of near pairs are neither centred nor Gaussian, so a margin is the
 * measured quantile of (estimate - threshold) / spread over true neighbours.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "numeric/compare.h"
#include "numeric/numeric.h"
#include "training/calibrate.h"

/* Pairs of each kind from one query. */
#define NEAR_RANKS 10
#define DEEP_PAIRS 6
#define RUNNER_UP_PAIRS 3
#define CANDIDATE_PAIRS 10
#define PAIRS_PER_QUERY (NEAR_RANKS + DEEP_PAIRS + RUNNER_UP_PAIRS + CANDIDATE_PAIRS)

/*
 * A search for candidates starts at this effort, and ends once it has so many near
 * rows, or at the structure's greatest effort divided by the last number.
 */
#define FIRST_EFFORT 8
#define ENOUGH_NEAR_ROWS 8
#define EFFORT_DIVISOR 16

/* The slope of the largest needs is taken between these two places from the top. */
#define NEAR_END_ONE_IN 200
#define FAR_END_ONE_IN 20

#define MOST_MEASURE_BYTES (8 * 1024 * 1024)

/*
 * A row's near copies are estimated with next to no error, so margins must also hold
 * for so many unlike queries.  These may lose this many times as many neighbours.
 */
#define UNLIKE_QUERIES 256
#define UNLIKE_MISS_RATIO 1.5

/* How far stages lose the same neighbours is measured where each loses this share. */
#define OVERLAP_MISS 0.01

/* The classifier is fitted to one query in this many, and its margin to the rest. */
#define CLASSIFIER_ONE_IN 3

/* As a margin, this prunes nothing. */
#define NO_PRUNING 1e10F

typedef enum PairKind
{
	PAIR_NEAR,		/* in the first batch */
	PAIR_DEEP,		/* in a later batch, against the threshold that it would have */
	PAIR_UNLIKE,	/* in the first batch of a query that is unlike the rows */
	PAIR_RUNNER_UP, /* just beyond the first batch */
	PAIR_CANDIDATE	/* any other that a search proposed */
} PairKind;

typedef struct Pair
{
	PairKind kind;
	bool for_classifier;
	float threshold; /* less the row's offset */
} Pair;

typedef struct Pairs
{
	RiCalibrator *calibrator;
	int stages;
	bool with_far; /* also non-neighbours, which classifiers and reports need */
	int count;
	Pair *pairs;
	RiMeasure *measures;	/* [count][stages] */
	RiProjector *projector; /* holds the rows of the pairs that follow `count` */
	uint32 waiting[RI_PROJECTOR_ROWS];
	RiEncoder encoder;
	pg_prng_state random;
} Pairs;

static inline const RiMeasure *
measure_of(const Pairs *pairs, int i, int stage)
{
	return &pairs->measures[(Size) i * pairs->stages + stage];
}

static void
measure_waiting(Pairs *pairs, RiSource *source)
{
	RiProjector *projector = pairs->projector;
	RiEncoder *encoder = &pairs->encoder;

	ri_projector_run(projector);
	for (int i = 0; i < projector->count; i++, pairs->count++)
	{
		ri_encoder_take_projected(encoder, projector, i);
		ri_projector_route(projector, i, &encoder->router);
		ri_encoder_find_cell(encoder);
		ri_encoder_encode(encoder, pairs->waiting[i], false);
		ri_scorer_measure_row(ri_source_scorer(source), encoder,
							  &pairs->measures[(Size) pairs->count * pairs->stages]);
		pairs->pairs[pairs->count].threshold -=
			ri_entry_offset(encoder->model, encoder->entry);
	}
	projector->count = 0;
}

/* The pair counts once it is measured.  A search may propose a row that is gone. */
static void
add_pair(Pairs *pairs, RiSource *source, uint32 row_id, Pair pair)
{
	RiView *view = pairs->calibrator->view;
	RiProjector *projector = pairs->projector;
	const RiCopy *copy = ri_view_checked_copy(view, row_id);

	if (copy != NULL)
	{
		pairs->pairs[pairs->count + projector->count] = pair;
		pairs->waiting[projector->count] = row_id;
		ri_projector_add(projector, copy);
	}
	ri_store_unlock(view->store);
	if (projector->count == RI_PROJECTOR_ROWS)
		measure_waiting(pairs, source);
}

/* Widens until most neighbours are candidates, as they are in a real search. */
static void
search_for(RiSource *source, int limit, RiIdSet *near)
{
	int found = 0;
	Size seen = 0;

	while (found < ENOUGH_NEAR_ROWS && !ri_source_is_exhausted(source) &&
		   ri_source_effort(source) < limit)
	{
		const uint32 *proposed;
		Size total;

		ri_source_widen(source, Max(FIRST_EFFORT, ri_source_effort(source) * 2));
		for (proposed = ri_source_proposed(source, &total); seen < total; seen++)
			found += ri_idset_contains(near, proposed[seen]);
	}
}

static void
add_far_pairs(Pairs *pairs, const RiTruth *truth, RiSource *source, Pair pair)
{
	const uint32 *rows = truth->levels[0].rows;
	const uint32 *own_row = ri_truth_own_row(pairs->calibrator, truth);
	RiIdSet *near = ri_idset_create(NEAR_RANKS);
	const uint32 *proposed;
	Size total;

	pair.kind = PAIR_RUNNER_UP;
	for (int i = 1; i <= RUNNER_UP_PAIRS; i++)
		add_pair(pairs, source, rows[NEAR_RANKS + i * i * NEAR_RANKS / 2], pair);

	pair.kind = PAIR_CANDIDATE;
	for (int rank = 0; rank < NEAR_RANKS; rank++)
		ri_idset_add(near, rows[rank]);
	search_for(source,
			   pairs->calibrator->view->structure->calibrated_effort / EFFORT_DIVISOR,
			   near);
	proposed = ri_source_proposed(source, &total);
	for (int i = 0; i < CANDIDATE_PAIRS && total > 0; i++)
	{
		uint64 place = pg_prng_uint64_range(&pairs->random, 0, total - 1);
		uint32 row_id = proposed[place];

		if ((own_row == NULL || row_id != *own_row) && !ri_idset_contains(near, row_id))
			add_pair(pairs, source, row_id, pair);
	}
}

static void
add_query(Pairs *pairs, const RiTruth *truth, bool for_classifier)
{
	const RiNeighbors *neighbors = &truth->levels[0];
	Pair pair = {PAIR_NEAR, for_classifier, neighbors->keys[NEAR_RANKS - 1]};
	RiSource *source = ri_truth_source(pairs->calibrator, truth);

	for (int rank = 0; rank < NEAR_RANKS; rank++)
		add_pair(pairs, source, neighbors->rows[rank], pair);
	if (pairs->with_far)
		add_far_pairs(pairs, truth, source, pair);

	/* Ranks down to 80, in a batch that looks ahead to rank 100. */
	pair = (Pair){PAIR_DEEP, for_classifier, neighbors->keys[RI_TRUTH_RANKS - 1]};
	for (int i = 0; i < DEEP_PAIRS; i++)
		add_pair(pairs, source, neighbors->rows[RI_TRUTH_RANKS * 4 / 5 - 1 - 2 * i],
				 pair);
	measure_waiting(pairs, source);
}

static void
add_unlike_query(Pairs *pairs, const RiTruth *truth)
{
	const RiNeighbors *neighbors = &truth->levels[0];
	Pair pair = {.kind = PAIR_UNLIKE, .threshold = neighbors->keys[NEAR_RANKS - 1]};
	RiSource *source = ri_truth_source(pairs->calibrator, truth);

	for (int rank = 0; rank < NEAR_RANKS; rank++)
		add_pair(pairs, source, neighbors->rows[rank], pair);
	measure_waiting(pairs, source);
}

static void
collect_pairs(Pairs *pairs)
{
	RiCalibrator *calibrator = pairs->calibrator;
	Size per_query = sizeof(RiMeasure) * PAIRS_PER_QUERY * pairs->stages;
	int queries =
		(int) Min((Size) calibrator->typical_count, MOST_MEASURE_BYTES / per_query);
	Size capacity =
		(Size) PAIRS_PER_QUERY * queries + (Size) NEAR_RANKS * UNLIKE_QUERIES;
	int unlike = 0;
	bool classified = calibrator->view->model->method->classified_features > 0;
	MemoryContext encoding = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer pairs", ALLOCSET_DEFAULT_SIZES);
	MemoryContext context =
		AllocSetContextCreate(encoding, "resinfer search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller;

	pairs->pairs = palloc(sizeof(Pair) * capacity);
	pairs->measures = palloc(sizeof(RiMeasure) * pairs->stages * capacity);
	pg_prng_seed(&pairs->random, RI_SEED);

	caller = MemoryContextSwitchTo(encoding);
	ri_encoder_init(&pairs->encoder, calibrator->view->model);
	pairs->projector = ri_projector_create(calibrator->view->model, true);
	MemoryContextSwitchTo(context);
	for (int i = 0; i < calibrator->count; i++)
	{
		const RiTruth *truth = &calibrator->truths[i];
		bool is_unlike =
			truth->trial.kind > RI_QUERY_ROW && truth->trial.kind != RI_QUERY_NOISY;

		if (truth->levels[0].count < RI_TRUTH_RANKS ||
			(is_unlike ? unlike++ >= UNLIKE_QUERIES : i >= queries))
			continue;

		/* The router's queues went with the last query's memory. */
		ri_router_init(&pairs->encoder.router, calibrator->view->model);
		if (is_unlike)
			add_unlike_query(pairs, truth);
		else
			add_query(pairs, truth, classified && i % CLASSIFIER_ONE_IN == 0);
		ri_store_yield(calibrator->view->store);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(encoding);
}

/*
 * The classifier prunes if w . features + v * threshold + b > 0.  Solved for the
 * threshold, that is an estimate.  If the weights make no sense the plain one stays.
 */
static void
fit_classifier(const Pairs *pairs, int stage, int nfeatures, RiRule *rule)
{
	int width = nfeatures + 1;
	float *features = palloc(sizeof(float) * pairs->count * width);
	bool *labels = palloc(pairs->count * sizeof(bool));
	double weights[4] = {0};
	int n = 0;

	for (int i = 0; i < pairs->count; i++)
	{
		if (!pairs->pairs[i].for_classifier)
			continue;
		memcpy(features + (Size) n * width, measure_of(pairs, i, stage)->features,
			   nfeatures * sizeof(float));
		features[n * width + nfeatures] = pairs->pairs[i].threshold;
		labels[n++] = pairs->pairs[i].kind >= PAIR_RUNNER_UP;
	}
	if (ri_logistic_fit(features, labels, n, width, weights) && weights[0] > 0 &&
		-weights[nfeatures] > weights[0] / 100)
	{
		for (int i = 0; i < nfeatures; i++)
			rule->weights[i] = (float) (weights[i] / -weights[nfeatures]);
		rule->intercept = (float) (weights[width] / -weights[nfeatures]);
	}
	pfree(features);
	pfree(labels);
}

/*
 * The margin that leaves out `miss` of the neighbours, from the margins that each
 * needs, ascending.  It errs high by the deviation of the count; where the sample is
 * too small to show such a share, it extrapolates the largest needs as an exponential.
 */
static float
margin_for(const float *needs, int n, double miss)
{
	const float *most = &needs[n - 1];
	double allowed = miss * n - sqrt(miss * n);
	int near = n / NEAR_END_ONE_IN;
	int far = n / FAR_END_ONE_IN + 1;
	double slope;

	if (allowed >= 1)
		return most[-(int) allowed];
	slope = (most[-near] - most[-far]) / log((far + 1.0) / (near + 1.0));
	return (float) (*most + slope * Max(-log(miss * n), 0));
}

/* The margin that each neighbour of a kind needs at a stage.  Returns their number. */
static int
find_needs(const Pairs *pairs, int stage, PairKind kind, float *needs)
{
	const RiRule *rule = &pairs->calibrator->rules[stage];
	int n = 0;

	for (int i = 0; i < pairs->count; i++)
	{
		const Pair *pair = &pairs->pairs[i];
		const RiMeasure *measure = measure_of(pairs, i, stage);
		float excess = ri_rule_estimate(rule, measure) - pair->threshold;

		if (pair->kind == kind && !pair->for_classifier)
			needs[n++] = Max(excess / Max(measure->spread, 1e-10F), -1e3F);
	}
	return n;
}

/*
 * A neighbour that one stage overestimates is often overestimated by the next.  So all
 * stages together lose less than the sum of their losses: this many times one's.
 */
static double
independent_stages(const Pairs *pairs, PairKind kind, float *needs)
{
	float *sorted = palloc(pairs->count * sizeof(float));
	bool *is_lost = palloc0(pairs->count * sizeof(bool));
	int losses = 0;
	int lost = 0;

	for (int stage = 0; stage < pairs->stages; stage++)
	{
		int n = find_needs(pairs, stage, kind, needs);
		int allowed = (int) (n * OVERLAP_MISS);

		if (allowed < RI_LEAST_QUERIES / 2)
			break;
		ri_sort_floats(memcpy(sorted, needs, n * sizeof(float)), n);
		for (int i = 0; i < n; i++)
			if (needs[i] > sorted[n - 1 - allowed])
			{
				losses++;
				lost += !is_lost[i];
				is_lost[i] = true;
			}
		CHECK_FOR_INTERRUPTS();
	}
	pfree(sorted);
	pfree(is_lost);
	return losses > 0 ? (double) pairs->stages * lost / losses : pairs->stages;
}

static void
raise_margins(const Pairs *pairs, PairKind kind)
{
	float *needs = palloc(pairs->count * sizeof(float));
	double share = (kind == PAIR_UNLIKE ? UNLIKE_MISS_RATIO : 1) /
				   independent_stages(pairs, kind, needs);

	for (int stage = 0; stage < pairs->stages; stage++)
	{
		float *margins = pairs->calibrator->result->rules[stage].margins;
		int n = find_needs(pairs, stage, kind, needs);

		ri_sort_floats(needs, n);
		for (int level = 0; level < RI_MISS_LEVELS; level++)
		{
			float margin = n < RI_LEAST_QUERIES
							   ? NO_PRUNING
							   : margin_for(needs, n, ri_miss_levels[level] * share);

			margins[level] = Max(margins[level], Min(margin, NO_PRUNING));
		}
		CHECK_FOR_INTERRUPTS();
	}
	pfree(needs);
}

static void
report(const Pairs *pairs, RiStageReport *reports)
{
	int totals[2] = {0};
	int survivors[2][RI_MAX_STAGES] = {0};

	for (int i = 0; i < pairs->count; i++)
	{
		const Pair *pair = &pairs->pairs[i];
		bool near = pair->kind == PAIR_NEAR;

		if (pair->for_classifier || (!near && pair->kind != PAIR_CANDIDATE))
			continue;
		totals[near]++;
		for (int stage = 0; stage < pairs->stages; stage++)
		{
			if (ri_rule_bound(&pairs->calibrator->rules[stage],
							  measure_of(pairs, i, stage)) > pair->threshold)
				break;
			survivors[near][stage]++;
		}
	}
	for (int stage = 0; stage < pairs->stages; stage++)
	{
		reports[stage].kept = totals[1] ? (double) survivors[1][stage] / totals[1] : 1;
		reports[stage].pruned =
			totals[0] ? 1 - (double) survivors[0][stage] / totals[0] : 0;
	}
}

void
ri_fit_margins(RiCalibrator *calibrator, RiStageReport *reports)
{
	const RiMethod *method = calibrator->view->model->method;
	RiCalibration *result = calibrator->result;
	Pairs pairs = {.calibrator = calibrator,
				   .stages = calibrator->view->model->header.shape.stages,
				   .with_far = method->classified_features > 0 || reports != NULL};

	result->stages = pairs.stages;
	for (int stage = 0; stage < pairs.stages; stage++)
		calibrator->rules[stage] =
			(RiRule){.weights = {1, 0}, .margin = method->calibrated ? NO_PRUNING : 0};
	if (pairs.stages > 0 && (method->calibrated || reports != NULL))
		collect_pairs(&pairs);

	for (int stage = 0; stage < pairs.stages; stage++)
	{
		RiRule *rule = &calibrator->rules[stage];
		RiStageRule *stored = &result->rules[stage];

		if (method->classified_features > 0)
			fit_classifier(&pairs, stage, method->classified_features, rule);
		*stored = (RiStageRule){.weights = {rule->weights[0], rule->weights[1]},
								.intercept = rule->intercept};
		for (int level = 0; method->calibrated && level < RI_MISS_LEVELS; level++)
			stored->margins[level] = -NO_PRUNING;
	}
	if (method->calibrated)
	{
		raise_margins(&pairs, PAIR_NEAR);
		raise_margins(&pairs, PAIR_DEEP);
		raise_margins(&pairs, PAIR_UNLIKE);
	}
	ri_rules_for(result, 1 - result->pruning_recall, calibrator->rules);
	if (reports != NULL)
		report(&pairs, reports);
}
