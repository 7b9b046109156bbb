/*
 * One calibration: its queries, and its steps in order.
 */
#include "postgres.h"

#include "training/calibrate.h"

/* Unlike queries for each row that is a query, and the least number of them. */
#define UNLIKE_PER_ROW 1.25
#define LEAST_UNLIKE 384

int
ri_add_trials(RiTrial *trials, const RiVectorList *queries, RiQueryKind kind)
{
	for (int i = 0; i < queries->count; i++)
		trials[i] = (RiTrial){.vector = queries->vectors[i],
							  .kind = kind,
							  .origin_count = kind == RI_QUERY_ROW,
							  .origins = {{.number = i}}};
	return queries->count;
}

void
ri_calibrate(RiCalibrator *calibrator, const RiVectorList *given, RiIdSet *among,
			 RiStageReport *reports)
{
	RiVectorList rows = ri_queries_for_calibration(calibrator->view);
	int unlike = Max((int) (rows.count * UNLIKE_PER_ROW), LEAST_UNLIKE);
	RiTrial *trials = palloc(sizeof(RiTrial) * (given->count + rows.count + unlike));
	int count = ri_add_trials(trials, given, RI_QUERY_GIVEN);

	count += ri_add_trials(trials + count, &rows, RI_QUERY_ROW);
	count += ri_make_unlike_trials(calibrator->view, &rows, trials + count, unlike);
	calibrator->rows = rows;
	calibrator->typical = given->count > 0 ? RI_QUERY_GIVEN : RI_QUERY_ROW;

	ri_find_truths(calibrator, trials, count, among);
	ri_fit_margins(calibrator, reports);
	ri_trace_searches(calibrator);
	ri_fit_curve(calibrator);
	ri_fit_stop_rules(calibrator);
}
