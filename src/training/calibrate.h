/*
 * Calibration: the true neighbours of some queries, the margins that keep them, and
 * the effort that finds them.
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
#define RI_TRUTH_RANKS 100

/* Only the first queries have more than level 0: deep searches cost the most. */
#define RI_DEEP_QUERIES 48

typedef struct RiNeighbors
{
	int count;
	float keys[RI_TRUTH_RANKS]; /* ascending */
	uint32 rows[RI_TRUTH_RANKS];
} RiNeighbors;

typedef struct RiTruth
{
	const float *vector;
	uint32 own_row;	  /* that the query was read from, or RI_NO_ID */
	float own_square; /* with the next, recognises that row and its duplicates */
	uint32 own_hash;
	float square; /* the query's squared norm in model space */
	RiNeighbors levels[RI_TRUTH_LEVELS];
} RiTruth;

typedef struct RiCalibrator
{
	RiView *view;
	int workers;
	RiTruth *truths;
	int count;
	RiRule rules[RI_MAX_STAGES]; /* that its searches use */
	RiCalibration *result;
} RiCalibrator;

/*
 * truth.c: sets `truths` and `count`, without the queries that only get exact search.
 * Neighbours are sought among the rows in `among`, or among all if that is NULL.  If it
 * is given, there must be no workers.
 */
extern void ri_find_truths(RiCalibrator *calibrator, const RiVectorList *queries,
						   RiIdSet *among);

/* A source for one of the queries, in the current memory context. */
extern RiSource *ri_truth_source(const RiCalibrator *calibrator, const RiTruth *truth);

/* margins.c: `reports` may be NULL. */
extern void ri_fit_margins(RiCalibrator *calibrator, RiStageReport *reports);

/* curve.c */
extern void ri_fit_curve(RiCalibrator *calibrator);

#endif
