/*
 * One calibration: its queries, and its steps in order.
 */
#include "postgres.h"

#include "training/calibrate.h"

/* Unlike queries for each row that is a query, and the least number of them. */
#define UNLIKE_PER_ROW 1.25
#define LEAST_UNLIKE 384

/*
 * The near copies of a row that a query was made from fill a graph search's beam, and
 * so keep it from stopping early.  A real query has no such help, and nor has a stray
 * one.
 */
#define STRAYS 192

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

/* Whether most rows have neighbours before a gap that is wider than all other gaps. */
static bool
has_near_copies(const RiCalibrator *calibrator)
{
	int balance = 0;

	for (int i = 0; i < calibrator->count; i++)
	{
		const RiNeighbors *neighbors = calibrator->truths[i].levels;
		const float *keys = neighbors->keys;
		float widest = 0;

		if (calibrator->truths[i].trial.kind != RI_QUERY_ROW || neighbors->count == 0)
			continue;
		for (int rank = 2; rank < neighbors->count; rank++)
			widest = Max(widest, keys[rank] - keys[rank - 1]);
		balance += 2 * widest > keys[neighbors->count - 1] - keys[0] ? 1 : -1;
	}
	return balance > 0;
}

/* Strays are the last of the truths. */
static void
drop_strays(RiCalibrator *calibrator)
{
	while (calibrator->count > 0 &&
		   calibrator->truths[calibrator->count - 1].trial.kind == RI_QUERY_STRAY)
		calibrator->count--;
}

void
ri_calibrate(RiCalibrator *calibrator, const RiVectorList *given, RiIdSet *among,
			 RiStageReport *reports)
{
	RiVectorList rows = ri_queries_for_calibration(calibrator->view);
	int unlike = Max((int) (rows.count * UNLIKE_PER_ROW), LEAST_UNLIKE);
	int strays = calibrator->view->structure->exhaustive ? 0 : STRAYS;
	RiTrial *trials =
		palloc(sizeof(RiTrial) * (given->count + rows.count + unlike + strays));
	int count = ri_add_trials(trials, given, RI_QUERY_GIVEN);

	count += ri_add_trials(trials + count, &rows, RI_QUERY_ROW);
	count += ri_make_unlike_trials(calibrator->view, &rows, trials + count, unlike);
	count += ri_make_stray_trials(calibrator->view, &rows, trials + count, strays);
	calibrator->rows = rows;
	calibrator->typical = given->count > 0 ? RI_QUERY_GIVEN : RI_QUERY_ROW;

	ri_find_truths(calibrator, trials, count, among);
	calibrator->near_copies = has_near_copies(calibrator);
	if (!calibrator->near_copies)
		drop_strays(calibrator);
	ri_fit_margins(calibrator, reports);
	ri_trace_searches(calibrator);
	ri_fit_curve(calibrator);
	ri_fit_stop_rules(calibrator);
}
