/*
 * The pilot: a few searches of a sample, before any row is encoded.  They show whether
 * rows should enter two cells, and what each choice of a code would cost.
 */
#ifndef RI_PILOT_H
#define RI_PILOT_H

#include "training/training.h"

typedef struct RiPilotRow
{
	uint32 id;
	int32 cell;
} RiPilotRow;

typedef struct RiPilotSearch
{
	const float *vector;
	float threshold; /* about the key of the table's tenth nearest row */
	int neighbors;	 /* the first rows are within that */
	int count;		 /* the others are a sample of its candidates */
	RiPilotRow rows[RI_PROJECTOR_ROWS];
} RiPilotSearch;

typedef struct RiPilot
{
	RiView view; /* of the model that is being fitted */
	bool enters_twice;
	double candidates; /* of a search of the whole table */
	int count;		   /* 0 if the rows are too few or too alike to tell anything */
	RiPilotSearch *searches;
} RiPilot;

typedef struct RiCodeChoice
{
	RiMethodNumber method;
	int first_dims;
} RiCodeChoice;

/*
 * pilot.c: `model` has its centroids, and a basis of its whole spectrum.  The sample's
 * rows are in random order.  Memory is left to the caller.
 */
extern RiPilot *ri_pilot_run(const RiView *untrained, const RiModel *model,
							 const uint32 *sample, int sample_count, int64 rows);

/* contest.c.  `method` may be RI_METHOD_AUTO. */

/* The code that is taken without a contest, and whether there is any other. */
extern RiCodeChoice ri_contest_default(RiMethodNumber method);
extern bool ri_contest_is_open(const RiStructure *structure, RiMethodNumber method);

extern RiCodeChoice ri_contest_choose(RiPilot *pilot, RiMethodNumber method);

#endif
