/*
 * Following each calibration query's search up the ladder of efforts, and noting at
 * each rung how it stands and which true neighbours it still lacks.
 *
 * Each depth step gets its own trace, from the neighbours of just those ranks.  So the
 * target recall holds for any LIMIT, OFFSET or filter, and not only on average over the
 * first rows.
 */
#include "postgres.h"

#include "training/trace.h"

/* A search goes this far past the rung at which the last of its kind was complete. */
#define FAIR_EXTRA_RUNGS 4

/*
 * A batch after the first reaches a little past its own last row, which lies a few
 * batches short of the next depth step.  It is judged at this share of that depth.
 */
#define LATER_REACH_SHARE 0.9

/*
 * A lone row has lost so many neighbours: its near copies, and the rows that they drew
 * into their cell when the centroids were fitted.  More would leave fewer depths known.
 */
#define LONE_SKIPPED_RANKS 50

/* Every candidate is looked up in a table of this many bits of a hash. */
#define MARK_BITS 18

/* One query's search for the ranks from `first` to before `end` of one level. */
typedef struct Step
{
	int level;
	int skipped; /* ranks that count as no neighbours */
	int first;
	int end;
	int reach_rank;
	int complete_rungs; /* 0 until it has found enough */
	RiTrace *trace;
} Step;

struct RiTracer
{
	const RiCalibrator *calibrator;
	Size room;
	int last_rungs[RI_QUERY_KINDS][RI_DEPTH_STEPS];

	/* Of the current query: */
	const RiTruth *truth;
	Step steps[2 * RI_DEPTH_STEPS];
	int count;
	uint64 marks[(1 << MARK_BITS) / 64]; /* by hash, the rows that may be neighbours */
	bool found[RI_TRUTH_LEVELS][RI_TRUTH_RANKS];
};

static inline uint32
mark_of(uint32 row_id)
{
	return row_id * 0x9E3779B1U >> (32 - MARK_BITS);
}

static int
count_steps(const RiTruth *truth, RiQueryKind kind)
{
	int depth = kind == RI_QUERY_LONE
					? Min(truth->depth, RI_TRUTH_RANKS - LONE_SKIPPED_RANKS)
					: truth->depth;
	int count = 0;

	while (count < RI_DEPTH_STEPS && ri_depth_steps[count] <= depth)
		count++;
	return count;
}

int
ri_trace_count(const RiTruth *truth)
{
	RiQueryKind kind = truth->trial.kind;

	return count_steps(truth, kind) +
		   (kind == RI_QUERY_ROW ? count_steps(truth, RI_QUERY_LONE) : 0);
}

Size
ri_trace_room(const RiView *view)
{
	int rungs = 0;

	for (int effort = 1; effort <= view->structure->calibrated_effort;
		 effort = ri_next_rung(effort))
		rungs++;
	return ri_trace_size(rungs);
}

RiTracer *
ri_tracer_create(const RiCalibrator *calibrator)
{
	RiTracer *tracer = palloc0(sizeof(RiTracer));

	tracer->calibrator = calibrator;
	tracer->room = ri_trace_room(calibrator->view);
	return tracer;
}

void
ri_tracer_forget(RiTracer *tracer)
{
	memset(tracer->last_rungs, 0, sizeof(tracer->last_rungs));
}

static void
add_steps(RiTracer *tracer, RiQueryKind kind, char *traces)
{
	const RiTruth *truth = tracer->truth;
	bool exhaustive = tracer->calibrator->view->structure->exhaustive;
	int skipped = kind == RI_QUERY_LONE ? LONE_SKIPPED_RANKS : 0;
	int level = 0;
	int one_in = 1;

	for (int number = 0; number < count_steps(truth, kind); number++)
	{
		RiTrace *trace = (RiTrace *) (traces + tracer->count * tracer->room);
		Step *step = &tracer->steps[tracer->count++];
		const RiNeighbors *neighbors;

		if (ri_depth_steps[number] > one_in * RI_TRUTH_RANKS)
		{
			level++;
			one_in *= RI_LEVEL_RATIO;
		}
		neighbors = &truth->levels[level];
		*step = (Step){
			.level = level,
			.skipped = skipped,
			.first = skipped + (number == 0 ? 0 : ri_depth_steps[number - 1] / one_in),
			.end = Min(skipped + ri_depth_steps[number] / one_in, neighbors->count),
			.trace = trace};
		step->reach_rank =
			(int) ((step->end - skipped) * (number == 0 ? 1 : LATER_REACH_SHARE));

		/* Skip rows that tie with the last: a graph may find other such rows. */
		while (!exhaustive && step->end > step->first &&
			   neighbors->keys[step->end - 1] >= neighbors->keys[neighbors->count - 1])
			step->end--;
		*trace = (RiTrace){.kind = kind,
						   .step = number,
						   .wanted = Max(step->end - step->first, 0),
						   .fair_rungs =
							   tracer->last_rungs[kind][number] + FAIR_EXTRA_RUNGS};
	}
}

static void
plan_steps(RiTracer *tracer, char *traces)
{
	const RiTruth *truth = tracer->truth;

	tracer->count = 0;
	add_steps(tracer, truth->trial.kind, traces);
	if (truth->trial.kind == RI_QUERY_ROW)
		add_steps(tracer, RI_QUERY_LONE, traces);

	memset(tracer->marks, 0, sizeof(tracer->marks));
	memset(tracer->found, 0, sizeof(tracer->found));
	for (int level = 0; level < RI_TRUTH_LEVELS; level++)
		for (int rank = 0; rank < truth->levels[level].count; rank++)
		{
			uint32 mark = mark_of(truth->levels[level].rows[rank]);

			tracer->marks[mark / 64] |= UINT64CONST(1) << mark % 64;
		}
}

static void
note_found(RiTracer *tracer, uint32 row_id)
{
	for (int level = 0; level < RI_TRUTH_LEVELS; level++)
	{
		const RiNeighbors *neighbors = &tracer->truth->levels[level];

		for (int rank = 0; rank < neighbors->count; rank++)
			tracer->found[level][rank] |= neighbors->rows[rank] == row_id;
	}
}

/*
 * The key of the last row that the search would give.  If that lies beyond the known
 * neighbours this is too low, which makes the fitted rule more cautious.
 */
static float
reach_of(const RiTracer *tracer, const Step *step)
{
	const RiNeighbors *neighbors = &tracer->truth->levels[step->level];
	int rank = step->skipped;

	for (int found = 0; rank < neighbors->count - 1; rank++)
		if (tracer->found[step->level][rank] && ++found >= step->reach_rank)
			break;
	return neighbors->keys[rank];
}

/* Adds a rung to a step's trace, and returns whether it needs another. */
static bool
note_rung(const RiTracer *tracer, Step *step, RiStanding standing)
{
	RiTrace *trace = step->trace;
	RiFinding *finding;

	if (trace->wanted == 0 ||
		(step->complete_rungs > 0 && trace->rungs >= trace->fair_rungs))
		return false;
	finding = &trace->findings[trace->rungs++];
	*finding = (RiFinding){.standing = standing,
						   .missed_first = !tracer->found[step->level][step->first]};
	finding->standing.reach = reach_of(tracer, step);
	for (int rank = step->first; rank < step->end; rank++)
		finding->missed += !tracer->found[step->level][rank];
	if (finding->missed == 0 && step->complete_rungs == 0)
		step->complete_rungs = trace->rungs;
	return step->complete_rungs == 0 || trace->rungs < trace->fair_rungs;
}

static void
climb(RiTracer *tracer)
{
	int limit = tracer->calibrator->view->structure->calibrated_effort;
	RiSource *source = ri_truth_source(tracer->calibrator, tracer->truth);
	bool more = true;

	for (int effort = 1; more && effort <= limit && !ri_source_is_exhausted(source);
		 effort = ri_next_rung(effort))
	{
		const uint32 *proposed;
		RiStanding standing;
		Size total;

		ri_source_widen(source, effort);
		proposed = ri_source_proposed(source, &total);
		for (Size seen = 0; seen < total; seen++)
		{
			uint32 mark = mark_of(proposed[seen]);

			if (unlikely(tracer->marks[mark / 64] >> mark % 64 & 1))
				note_found(tracer, proposed[seen]);
		}
		ri_source_forget_proposed(source);
		standing = ri_source_standing(source);
		more = false;
		for (int i = 0; i < tracer->count; i++)
			more |= note_rung(tracer, &tracer->steps[i], standing);
	}
}

void
ri_tracer_follow(RiTracer *tracer, const RiTruth *truth, char *traces)
{
	if (traces == NULL)
	{
		ri_tracer_forget(tracer);
		traces = palloc(ri_trace_count(truth) * tracer->room);
	}
	tracer->truth = truth;
	plan_steps(tracer, traces);
	climb(tracer);

	/* The rung at which a search is complete does not depend on its fair rungs. */
	ri_tracer_forget(tracer);
	for (int i = 0; i < tracer->count; i++)
	{
		const Step *step = &tracer->steps[i];
		RiTrace *trace = step->trace;

		trace->fair_rungs = Min(trace->fair_rungs, trace->rungs);
		tracer->last_rungs[trace->kind][trace->step] =
			step->complete_rungs > 0 ? step->complete_rungs : trace->rungs;
	}
}
