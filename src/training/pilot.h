/*
 * The pilot: a few searches of a sample, before any row is encoded.  They show whether
 * rows should enter two cells, and what each layout of a code would cost.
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

typedef struct RiLayout
{
	RiMethodNumber method;
	int first_dims;
} RiLayout;

/*
 * pilot.c: `model` has its centroids, and a basis of its whole spectrum.  The sample's
 * rows are in random order.  Memory is left to the caller.
 */
extern RiPilot *ri_pilot_run(const RiView *untrained, const RiModel *model,
							 const uint32 *sample, int sample_count, int64 rows);

/* layout.c: the fastest layout of a method, or of any that RI_METHOD_AUTO may mean. */
extern RiLayout ri_choose_layout(RiPilot *pilot, RiMethodNumber method);

#endif
