/*
 * What an index needs as rows come and go, and doing it.
 *
 * Most generations can follow their table: they split and merge lists, and now and then
 * are calibrated again.  That measures the effort that searches need, and only if it
 * has grown well beyond what the table's growth explains is the index trained afresh.
 * Other generations are trained afresh after a fixed share of the rows has changed.
 */
#include "postgres.h"

#include "engine/effort.h"
#include "training/training.h"

/* A generation that cannot follow is stale once this share was added, or removed. */
#define STALE_ADDED 0.2
#define STALE_REMOVED 0.25

/* Below this many rows a cell is a page at most, and training costs little more. */
#define LEAST_FOLLOWING_ROWS 10000

/* Shares of the rows that change between looks at the cells, and calibrations. */
#define REPACK_CHANGED 0.02
#define CALIBRATE_CHANGED 0.7

/* Past this factor of growth or loss, a new model has twice or half as many cells. */
#define MOST_GROWTH 4

/*
 * A fresh build's effort grows as about this power of the rows.  The measured one may
 * be this many times that.
 */
#define EFFORT_GROWTH 0.3
#define MOST_EFFORT_RATIO 1.4

/* A query takes as long as this many lists whatever its effort. */
#define FIXED_EFFORT 50

/* The efforts at these depths and miss rates are measured most surely. */
#define SURE_DEPTHS 4
#define FIRST_SURE_LEVEL 2
#define LAST_SURE_LEVEL 4

/* Their geometric mean, which varies less than any one of them.  It may be infinite. */
static double
typical_effort(const RiCalibration *calibration)
{
	double sum = 0;
	int count = 0;

	for (uint32 step = 0; step < Min(calibration->depths, SURE_DEPTHS); step++)
		for (int level = FIRST_SURE_LEVEL; level <= LAST_SURE_LEVEL; level++, count++)
			sum += log((double) calibration->efforts[step][level] + FIXED_EFFORT);
	return count > 0 ? exp(sum / count) : INFINITY;
}

/* That effort, as it would be had the table not grown since its training. */
static double
effort_less_growth(const RiCalibration *calibration)
{
	double growth =
		(double) calibration->calibrated_rows / (double) calibration->trained_rows;

	return typical_effort(calibration) / pow(Max(growth, 1), EFFORT_GROWTH);
}

void
ri_upkeep_set_baseline(const RiView *view, RiCalibration *calibration)
{
	const RiModel *model = view->model;
	double effort = effort_less_growth(calibration);
	bool follows = calibration->trained_rows >= LEAST_FOLLOWING_ROWS &&
				   model->method->suits_any_row &&
				   view->structure->can_repack != NULL &&
				   view->structure->can_repack(model);

	calibration->trained_effort = follows && isfinite(effort) ? (float) effort : 0;
}

static RiUpkeep
due_if_following(const RiRowCounts *counts, const RiMeta *meta)
{
	const RiCalibration *calibration = &meta->calibration;
	int64 changed = ri_counts_turnover(counts, meta);
	double rows = (double) calibration->calibrated_rows;

	if (counts->rows > calibration->trained_rows * MOST_GROWTH ||
		counts->rows < calibration->trained_rows / MOST_GROWTH ||
		meta->removed_rows == PG_UINT32_MAX ||
		effort_less_growth(calibration) >
			calibration->trained_effort * MOST_EFFORT_RATIO)
		return RI_UPKEEP_TRAIN;
	if ((double) (changed - calibration->calibrated_changes) > rows * CALIBRATE_CHANGED)
		return RI_UPKEEP_CALIBRATE;
	return (double) (changed - calibration->repacked_changes) > rows * REPACK_CHANGED
			   ? RI_UPKEEP_REPACK
			   : RI_UPKEEP_NONE;
}

RiUpkeep
ri_upkeep_due(const RiRowCounts *counts, const RiMeta *meta)
{
	double trained = (double) meta->calibration.trained_rows;
	bool stale;

	if (meta->pending.number != 0)
		return RI_UPKEEP_TRAIN;
	if (meta->current.model == RI_NO_ID)
		stale = counts->rows >= RI_AUTO_TRAIN_ROWS;
	else if (meta->calibration.trained_effort > 0)
		return due_if_following(counts, meta);
	else
		stale = (double) ri_counts_added(counts, meta) > trained * STALE_ADDED ||
				(double) ri_counts_removed(counts, meta) > trained * STALE_REMOVED;
	return stale ? RI_UPKEEP_TRAIN : RI_UPKEEP_NONE;
}

void
ri_upkeep_repack(const RiTraining *training, const RiRowCounts *counts,
				 int message_level)
{
	RiStore *store = training->store;
	int64 changed = ri_counts_turnover(counts, &store->meta);
	RiView view;
	RiEdit edit;
	int cells;

	ri_view_open(&view, store, &store->meta.current);
	if (view.structure->can_repack == NULL || !view.structure->can_repack(view.model))
		ri_report_damage(store->index, "The metapage and the model disagree.");
	cells = view.structure->repack(&view, training->memory);

	ri_meta_lock(store, &edit);
	((RiMeta *) ri_edit_change(&edit))->calibration.repacked_changes = changed;
	ri_meta_finish(&edit, false);
	ereport(message_level,
			(errmsg("index \"%s\": split or merged the lists of %d of %d cells",
					RelationGetRelationName(store->index), cells,
					view.model->header.cells)));
}
