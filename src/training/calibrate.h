/*
 * Calibration: the true neighbours of some queries, the margins that keep them, the
 * effort that finds them, and the rule that tells when a search has found them.
 */
#ifndef RI_CALIBRATE_H
#define RI_CALIBRATE_H

#include "engine/effort.h"
#include "engine/source.h"
#include "training/training.h"

/*
 * Level l holds the nearest rows of a sample of one row in 10^l, so its r-th stands
 * for the table's (r * 10^l)-th.
 */
#define RI_TRUTH_LEVELS 3
#define RI_LEVEL_RATIO 10
#define RI_TRUTH_RANKS 100

/* The recall must hold for each kind of query by itself. */
typedef enum RiQueryKind
{
	RI_QUERY_GIVEN, /* by the user */
	RI_QUERY_ROW,	/* a held-out row */
	RI_QUERY_LONE,	/* the same, without its nearest rows; it shares that truth */

	/* unlike.c makes these. */
	RI_QUERY_MIDWAY,
	RI_QUERY_BLENDED,
	RI_QUERY_VAGUE,
	RI_QUERY_NOISY,
	RI_QUERY_STRAY, /* only for a graph of rows that have near copies */
	RI_QUERY_KINDS
} RiQueryKind;

/*
 * A row that a query was made from.  It is no neighbour of the query, nor is any row
 * within this squared distance of it in model space.
 */
typedef struct RiOrigin
{
	int number; /* among the calibrator's rows */
	float square;
} RiOrigin;

#define RI_MOST_ORIGINS 4

/* A query to calibrate with. */
typedef struct RiTrial
{
	const float *vector;
	RiQueryKind kind;
	int origin_count;
	RiOrigin origins[RI_MOST_ORIGINS];
} RiTrial;

typedef struct RiNeighbors
{
	int count;
	float keys[RI_TRUTH_RANKS]; /* ascending */
	uint32 rows[RI_TRUTH_RANKS];
} RiNeighbors;

typedef struct RiTruth
{
	RiTrial trial;
	int depth;	  /* that its search is followed to */
	float square; /* the query's squared norm in model space */
	RiNeighbors levels[RI_TRUTH_LEVELS];
} RiTruth;

/* What a search has found, at one rung, of the neighbours of one depth step. */
typedef struct RiFinding
{
	RiStanding standing;
	int16 missed;
	bool missed_first; /* the nearest of them */
} RiFinding;

/* One query's search for the neighbours of one depth step, from the first rung on. */
typedef struct RiTrace
{
	RiQueryKind kind;
	int step; /* of depth */
	int wanted;
	int rungs;

	/*
	 * The search would have climbed this many rungs whatever it found.  The others were
	 * climbed because a row was missing, so a fit to them would overrate the risk.
	 */
	int fair_rungs;
	RiFinding findings[FLEXIBLE_ARRAY_MEMBER];
} RiTrace;

typedef struct RiCalibrator
{
	RiView *view;
	int workers;
	RiVectorList rows;	 /* held out; queries are made from them */
	RiQueryKind typical; /* the kind that margins and efforts are fitted to */
	RiTruth *truths;	 /* those of the typical kind come first */
	int count;
	int typical_count;
	bool near_copies;			  /* most rows have some */
	RiRule rules[RI_MAX_STAGES];  /* that its searches use */
	List *traces[RI_DEPTH_STEPS]; /* of RiTrace */
	RiCalibration *result;
} RiCalibrator;

/* unlike.c: each makes up to `wanted` queries from the rows, and returns how many. */
extern int ri_make_stray_trials(RiView *view, const RiVectorList *rows, RiTrial *trials,
								int wanted);
extern int ri_make_unlike_trials(RiView *view, const RiVectorList *rows,
								 RiTrial *trials, int wanted);

/*
 * truth.c: sets the truths, without the queries that only get exact search.  Neighbours
 * are sought among the rows in `among`, or among all if that is NULL.  If it is given,
 * there must be no workers.
 */
extern void ri_find_truths(RiCalibrator *calibrator, const RiTrial *trials, int count,
						   RiIdSet *among);

/*
 * A source for one of the queries, in the current memory context.  It is for seeing
 * what is proposed, and cannot be refined.
 */
extern RiSource *ri_truth_source(const RiCalibrator *calibrator, const RiTruth *truth);

/* The id of the first row that a query was made from, or NULL. */
static inline const uint32 *
ri_truth_own_row(const RiCalibrator *calibrator, const RiTruth *truth)
{
	return truth->trial.origin_count > 0
			   ? &calibrator->rows.rows[truth->trial.origins[0].number]
			   : NULL;
}

/* margins.c: `reports` may be NULL. */
extern void ri_fit_margins(RiCalibrator *calibrator, RiStageReport *reports);

/* traces.c: sets the traces. */
extern void ri_trace_searches(RiCalibrator *calibrator);

/* curve.c */
extern void ri_fit_curve(RiCalibrator *calibrator);

/* A miss rate less an allowance for the chance that so small a sample flatters it. */
extern double ri_cautious_miss(double miss, int queries, int neighbors);

/* stopping.c: needs the curve. */
extern void ri_fit_stop_rules(RiCalibrator *calibrator);

/* calibrate.c: writes a trial for each query, and returns how many. */
extern int ri_add_trials(RiTrial *trials, const RiVectorList *queries,
						 RiQueryKind kind);

/*
 * Fills the result, for the user's queries if `given` has any.  `among` is
 * as above, and `reports` may be NULL.
 */
extern void ri_calibrate(RiCalibrator *calibrator, const RiVectorList *given,
						 RiIdSet *among, RiStageReport *reports);

#endif
