/*
 * Measuring the effort at which a structure proposes true neighbours.
 *
 * Each batch of results gets its own curve, from the neighbours of just those ranks.
 * So the target recall holds for any LIMIT, OFFSET or filter, and not only on average
 * over the first rows.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "numeric/compare.h"
#include "training/calibrate.h"

/* Deep searches cost more, and each gives more neighbours, so fewer queries go deep. */
#define QUERIES_TO_100 192

/* The ratio between the efforts that are tried. */
#define EFFORT_STEP 1.07

/*
 * The curve errs high by this many standard errors.  One query's ten neighbours
 * are missed together, so they are worth about four independent ones.
 */
#define STANDARD_ERRORS 1.3
#define NEIGHBORS_PER_QUERY 4.0

/* Below this miss rate the allowance shrinks, since it costs much and gains little. */
#define CAUTIOUS_MISS 0.025

/* The effort for each result if it cannot be measured, because all neighbours tie. */
#define UNMEASURED_EFFORT_RATIO 8

typedef struct Wanted
{
	uint32 row_id;
	int step;
	float effort; /* at which it was proposed; 0 until then */
} Wanted;

typedef struct Samples
{
	float *efforts;
	int count;
	int queries;
} Samples;

static int
compare_rows(const void *a, const void *b)
{
	return RI_COMPARE(((const Wanted *) a)->row_id, ((const Wanted *) b)->row_id);
}

/* Lists the neighbours down to a depth, by row, and returns how many. */
static int
list_wanted(const RiTruth *truth, int depth, bool with_ties, Wanted *wanted)
{
	int count = 0;
	int level = 0;
	int one_in = 1;

	for (int step = 0; step < RI_DEPTH_STEPS && ri_depth_steps[step] <= depth; step++)
	{
		const RiNeighbors *neighbors;

		if (ri_depth_steps[step] > one_in * RI_TRUTH_RANKS)
		{
			level++;
			one_in *= 10;
		}
		neighbors = &truth->levels[level];
		for (int rank = step == 0 ? 0 : ri_depth_steps[step - 1] / one_in;
			 rank < Min(ri_depth_steps[step] / one_in, neighbors->count); rank++)
		{
			/* Skip rows that tie with the last: a graph may find other such rows. */
			if (with_ties ||
				neighbors->keys[rank] < neighbors->keys[neighbors->count - 1])
				wanted[count++] = (Wanted){neighbors->rows[rank], step, 0};
		}
	}
	qsort(wanted, count, sizeof(Wanted), compare_rows);
	return count;
}

/* Widens the search, and notes the effort at which each wanted row is proposed. */
static void
search_for(RiSource *source, int limit, Wanted *wanted, int count)
{
	RiIdSet *rows = ri_idset_create(count);
	int effort = 0;
	int missing[2] = {0}; /* of the first batch, and of later ones */
	Size seen = 0;

	for (int i = 0; i < count; i++)
	{
		ri_idset_add(rows, wanted[i].row_id);
		missing[wanted[i].step > 0]++;
	}

	/* Stop once the first batch's rows, and 99% of the later ones, are found. */
	while ((missing[0] > 0 || missing[1] > count / 100) &&
		   !ri_source_is_exhausted(source) && effort < limit)
	{
		const uint32 *proposed;
		Size total;

		effort = (int) (effort * EFFORT_STEP) + 1;
		ri_source_widen(source, effort);
		for (proposed = ri_source_proposed(source, &total); seen < total; seen++)
		{
			if (!ri_idset_contains(rows, proposed[seen]))
				continue;
			for (int i = 0; i < count; i++)
				if (wanted[i].row_id == proposed[seen] && wanted[i].effort == 0)
				{
					wanted[i].effort = (float) effort;
					missing[wanted[i].step > 0]--;
				}
		}
	}
	for (int i = 0; i < count; i++)
		if (wanted[i].effort == 0)
			wanted[i].effort = ri_source_is_exhausted(source) || effort >= limit
								   ? INFINITY
								   : 2.0F * (float) effort;
}

static void
measure_query(const RiCalibrator *calibrator, int number, Samples *samples)
{
	const RiStructure *structure = calibrator->view->structure;
	int depth = number < RI_DEEP_QUERIES  ? structure->calibrated_depth
				: number < QUERIES_TO_100 ? 100
										  : ri_depth_steps[0];
	Wanted wanted[RI_TRUTH_LEVELS * RI_TRUTH_RANKS];
	int count =
		list_wanted(&calibrator->truths[number], depth, structure->exhaustive, wanted);
	bool counted[RI_DEPTH_STEPS] = {false};
	RiSource *source = ri_truth_source(calibrator, &calibrator->truths[number]);
	float difficulty = ri_source_difficulty(source);

	search_for(source, structure->calibrated_effort, wanted, count);
	for (int i = 0; i < count; i++)
	{
		Samples *step = &samples[wanted[i].step];
		double ratio = ri_effort_ratio(calibrator->result, difficulty,
									   ri_depth_steps[wanted[i].step]);

		step->efforts[step->count++] = Max(wanted[i].effort / (float) ratio, 1);
		step->queries += !counted[wanted[i].step];
		counted[wanted[i].step] = true;
	}
}

/* The median, which is 0 if the structure cannot tell. */
static float
typical_difficulty(const RiCalibrator *calibrator, MemoryContext context)
{
	int count = Min(calibrator->count, QUERIES_TO_100);
	float difficulties[QUERIES_TO_100] = {0};

	for (int i = 0; i < count; i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(context);

		difficulties[i] =
			ri_source_difficulty(ri_truth_source(calibrator, &calibrator->truths[i]));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
		ri_store_yield(calibrator->view->store);
	}
	ri_sort_floats(difficulties, count);
	return difficulties[count / 2];
}

static void
summarize(Samples *samples, const float *shallower, float *efforts)
{
	double worth = Max(samples->queries * NEIGHBORS_PER_QUERY, samples->count / 2.5);

	ri_sort_floats(samples->efforts, samples->count);
	for (int level = 0; level < RI_MISS_LEVELS; level++)
	{
		double miss = ri_miss_levels[level];

		miss -= Min(STANDARD_ERRORS *
						sqrt(Min(miss, CAUTIOUS_MISS) / CAUTIOUS_MISS * miss / worth),
					miss * 0.75);
		efforts[level] = samples->efforts[(int) ((1 - miss) * samples->count)];
		if (shallower != NULL)
			efforts[level] = Max(efforts[level], shallower[level]);
	}
}

void
ri_fit_curve(RiCalibrator *calibrator)
{
	RiCalibration *result = calibrator->result;
	Samples samples[RI_DEPTH_STEPS] = {0};
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer search", ALLOCSET_DEFAULT_SIZES);

	for (int step = 0; step < RI_DEPTH_STEPS; step++)
		samples[step].efforts =
			palloc(sizeof(float) * Max(QUERIES_TO_100 * RI_TRUTH_RANKS,
									   calibrator->count * ri_depth_steps[0]));
	result->typical_difficulty = typical_difficulty(calibrator, context);
	for (int i = 0; i < calibrator->count; i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(context);

		measure_query(calibrator, i, samples);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
		ri_store_yield(calibrator->view->store);
	}
	MemoryContextDelete(context);

	for (result->depths = 0; result->depths < RI_DEPTH_STEPS; result->depths++)
	{
		uint32 step = result->depths;

		if (samples[step].queries < RI_LEAST_QUERIES / 2)
			break;
		summarize(&samples[step], step > 0 ? result->efforts[step - 1] : NULL,
				  result->efforts[step]);
	}
	if (result->depths > 0)
		return;

	/* With no queries to go by, only exact search is safe. */
	result->depths = 1;
	for (int level = 0; level < RI_MISS_LEVELS; level++)
		result->efforts[0][level] =
			calibrator->count < RI_LEAST_QUERIES
				? INFINITY
				: (float) (UNMEASURED_EFFORT_RATIO * ri_depth_steps[0]);
}
