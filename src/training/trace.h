/*
 * Tracing one calibration query, for traces.c.
 */
#ifndef RI_TRACE_H
#define RI_TRACE_H

#include "training/calibrate.h"

typedef struct RiTracer RiTracer;

static inline Size
ri_trace_size(int rungs)
{
	return offsetof(RiTrace, findings) + rungs * sizeof(RiFinding);
}

/* How many traces a query has, and the room that each may need. */
extern int ri_trace_count(const RiTruth *truth);
extern Size ri_trace_room(const RiView *view);

/* Of the calibrator, a tracer uses only the view, the rules and the ids of the rows. */
extern RiTracer *ri_tracer_create(const RiCalibrator *calibrator);

/*
 * Writes a query's traces one after another, some perhaps with no rungs.  How far they
 * go depends on the query that the tracer followed last, and on no earlier one.  With
 * `traces` NULL, this only makes the query the last.  Memory is left to the caller.
 */
extern void ri_tracer_follow(RiTracer *tracer, const RiTruth *truth, char *traces);

/* Makes the tracer as new. */
extern void ri_tracer_forget(RiTracer *tracer);

#endif
