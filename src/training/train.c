/*
 * The life of a generation: begun, fitted, filled, calibrated, caught up, published.
 *
 * Each step leaves its work in the pending generation, so training that is cancelled
 * goes on from there next time.  No step blocks an insert.  Once `closing` is set, an
 * insert enters its row in the pending generation too.  An insert reads the flag after
 * storing its copy, and training sweeps the copies after setting it, so at least one of
 * the two enters each row.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "portability/instr_time.h"
#include "utils/memutils.h"

#include "parallel/progress.h"
#include "training/calibrate.h"
#include "training/fit.h"

/*
 * An unfinished generation is given up once the rows have grown by this factor.  A
 * lower one fits better, but could keep a growing index from ever finishing.
 */
#define OUTGROWN 2

/* Part of the format: a pending generation is resumed only if this hash is equal. */
static uint32
hash_options(const RiOptions *options)
{
	int shaping[] = {options->structure, options->pruning, options->lists, options->m,
					 options->ef_construction};
	uint32 hash = hash_bytes((const unsigned char *) shaping, sizeof(shaping));
	const RiMethod *named = ri_method_by_number(options->pruning);

	/*
	 * Neither release 0.1.0 nor this one may resume the other's lists, or its codes on
	 * the components.  They differ in layout.
	 */
	return options->structure == RI_STRUCTURE_IVF ||
				   (named != NULL && named->reads_components)
			   ? ~hash
			   : hash;
}

static bool
can_resume(const RiTraining *training, int64 rows)
{
	const RiMeta *meta = &training->store->meta;

	return training->unattended && meta->pending.model != RI_NO_ID &&
		   meta->fitted_options == hash_options(&training->options) &&
		   rows < (int64) meta->fitted_rows * OUTGROWN;
}

/*
 * Takes the pending generation out of the metapage.  Returns its number if its pages
 * can be freed at once, or 0 if inserts may still be writing to them.
 */
static uint32
drop_pending(RiMeta *meta)
{
	uint32 unused = meta->closing ? 0 : meta->pending.number;

	if (meta->closing)
		meta->retired_xid = ReadNextFullTransactionId();
	meta->closing = false;
	ri_generation_reset(&meta->pending, 0);
	return unused;
}

static void
begin_generation(const RiTraining *training, int64 rows)
{
	RiStore *store = training->store;
	RiEdit edit;
	RiMeta *meta;
	uint32 unused;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	unused = drop_pending(meta);
	meta->fitted_rows = (uint32) rows;
	meta->fitted_options = hash_options(&training->options);
	meta->removed_rows = 0;
	ri_generation_reset(&meta->pending, ++meta->last_number);
	ri_meta_finish(&edit, false);
	if (unused != 0)
		ri_store_discard(store, unused);
}

static void
store_model(const RiTraining *training, int64 rows)
{
	RiStore *store = training->store;
	const RiStructure *structure = ri_structure_by_number(training->options.structure);
	RiGeneration generation = store->meta.pending;
	RiModel model;
	RiEdit edit;
	RiMeta *meta;
	Size size;
	char *data;

	ri_progress_phase(store, RI_PHASE_TRAINING, 0);
	ri_fit_model(training, rows, &model);
	if (structure->create != NULL)
		structure->create(store, generation.number, &model);
	data = ri_model_serialize(&model, &size);
	ri_blob_write(store, &generation, data, size);

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	meta->pending.model = generation.model;
	meta->pending.model_checksum = generation.model_checksum;
	ri_meta_finish(&edit, false);
}

typedef struct Entered
{
	RiIdSet *listed;  /* rows that have an entry, besides any in a run */
	RiIdSet *in_runs; /* NULL if there are no runs */
} Entered;

static void
note_entry(const char *entry, int cell, bool in_run, void *arg)
{
	const Entered *entered = arg;

	ri_idset_add(in_run ? entered->in_runs : entered->listed, ri_entry_row(entry));
}

static Entered
rows_entered(RiView *view)
{
	Entered entered = {.listed = ri_idset_create(1024)};

	if (view->structure->has_runs != NULL && view->model->header.columns > 0)
		entered.in_runs = ri_idset_create(1024);
	view->structure->walk(view, false, note_entry, &entered);
	return entered;
}

static void
fill(const RiTraining *training, int64 rows, bool resumed)
{
	RiStore *store = training->store;
	RiView view;
	RiFill job = {.view = &view,
				  .rows = rows,
				  .memory = training->memory,
				  .workers = training->workers};

	ri_view_open(&view, store, &store->meta.pending);
	if (resumed)
		job.present = rows_entered(&view).listed;
	view.structure->fill(&job);
	ri_store_refresh(store);
}

static void
calibrate(RiView *view, int workers, const RiVectorList *queries, RiCalibration *result,
		  RiStageReport *reports)
{
	RiCalibrator calibrator = {.view = view, .workers = workers, .result = result};

	/*
	 * No effort finds a row that has no entry, so such rows must not count as
	 * neighbours.  Only in CREATE INDEX is every row sure to have one.
	 */
	ri_calibrate(&calibrator, queries,
				 view->store->building ? NULL : rows_entered(view).listed, reports);
}

typedef struct CatchUp
{
	Entered entered;
	List *missing; /* row ids, which fit where OIDs do */
} CatchUp;

static bool
note_if_missing(uint32 row_id, const void *prefix, void *arg)
{
	CatchUp *state = arg;
	const Entered *entered = &state->entered;

	if (!ri_idset_contains(entered->listed, row_id) ||
		(entered->in_runs != NULL && !ri_idset_contains(entered->in_runs, row_id)))
		state->missing = lappend_oid(state->missing, row_id);
	return false;
}

static void
enter_row(RiView *view, uint32 row_id)
{
	RiEncoder encoder;

	ri_encoder_init(&encoder, view->model);
	if (!ri_view_place(view, &encoder, row_id))
		return;

	/* A structure's root may have changed. */
	ri_store_refresh(view->store);
	view->generation = view->store->meta.pending;
	ri_view_encode(view, &encoder, row_id, true);
	view->structure->insert(view, &encoder);
}

/*
 * Enters the rows that the pending generation lacks.  The sweep ends before any is
 * entered, which is slow.  Otherwise it would also meet the rows that inserts add
 * meanwhile, and enter them a second time.
 */
static void
catch_up(RiStore *store)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer insert", ALLOCSET_DEFAULT_SIZES);
	CatchUp state = {0};
	ListCell *cell;
	RiView view;
	RiEdit edit;

	ri_meta_lock(store, &edit);
	((RiMeta *) ri_edit_change(&edit))->closing = true;
	ri_meta_finish(&edit, false);

	ri_view_open(&view, store, &store->meta.pending);
	state.entered = rows_entered(&view);
	ri_pool_sweep(&view.copies, sizeof(uint32), note_if_missing, &state);
	foreach (cell, state.missing)
	{
		MemoryContext caller = MemoryContextSwitchTo(context);

		enter_row(&view, lfirst_oid(cell));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
		ri_store_yield(store);
	}
}

static void
publish(RiStore *store, const RiCalibration *calibration)
{
	RiEdit edit;
	RiMeta *meta;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	if (!store->building)
		meta->retired_xid = ReadNextFullTransactionId();
	meta->current = meta->pending;
	meta->count.fresh = 0;
	ri_meta_set_calibration(&edit, calibration);
	meta->closing = false;
	ri_generation_reset(&meta->pending, 0);
	ri_meta_finish(&edit, true);
}

/* Each step's memory is given back before the next takes its own. */
static void
run_steps(const RiTraining *training, int64 rows, MemoryContext context,
		  RiCalibration *calibration)
{
	RiStore *store = training->store;
	bool resumed = can_resume(training, rows);
	RiVectorList queries;
	RiView view;

	if (!resumed)
	{
		/* CREATE INDEX has measured this already. */
		if (!store->building)
			ri_warn_of_coarse_copies(store, 0);
		begin_generation(training, rows);
		store_model(training, rows);
		MemoryContextReset(context);
	}
	if (!store->meta.closing)
		fill(training, rows, resumed);
	MemoryContextReset(context);

	ri_progress_phase(store, RI_PHASE_CALIBRATING, rows);
	ri_view_open(&view, store, &store->meta.pending);
	queries = ri_queries_stored(&view);
	calibration->trained_rows = calibration->calibrated_rows = store->meta.fitted_rows;
	calibrate(&view, training->workers, &queries, calibration, NULL);
	ri_upkeep_set_baseline(&view, calibration);
	MemoryContextReset(context);

	/* Nothing inserts during the first pass of CREATE INDEX, even concurrently. */
	if (!store->building)
		catch_up(store);
}

void
ri_train(const RiTraining *training, int64 rows)
{
	RiStore *store = training->store;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer training", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	RiCalibration calibration = {.pruning_recall =
									 store->meta.calibration.pruning_recall};
	instr_time start;
	instr_time elapsed;

	INSTR_TIME_SET_CURRENT(start);
	if (calibration.pruning_recall == 0)
		calibration.pruning_recall = RI_DEFAULT_PRUNING_RECALL;
	if (!store->building)
		ri_store_reclaim_all(store);
	if (rows >= RI_LEAST_TRAIN_ROWS)
		run_steps(training, rows, context, &calibration);
	else
		begin_generation(training, rows);

	INSTR_TIME_SET_CURRENT(elapsed);
	INSTR_TIME_SUBTRACT(elapsed, start);
	calibration.seconds = INSTR_TIME_GET_DOUBLE(elapsed);
	publish(store, &calibration);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

BlockNumber
ri_train_abandon(RiStore *store, int64 removed)
{
	uint32 unused = 0;
	RiEdit edit;

	if (ri_meta_lock(store, &edit)->pending.number != 0)
	{
		RiMeta *meta = ri_edit_change(&edit);

		/* Restore the count, which was reset when the abandoned generation began. */
		meta->removed_rows = (uint32) Min(removed, PG_UINT32_MAX);
		unused = drop_pending(meta);
	}
	ri_meta_finish(&edit, false);
	return ri_store_discard(store, unused);
}

void
ri_recalibrate(RiStore *store, const RiRowCounts *counts, const RiVectorList *queries,
			   double pruning_recall, RiStageReport *reports)
{
	const RiCalibration *old = &store->meta.calibration;
	RiCalibration calibration = {.pruning_recall = pruning_recall,
								 .seconds = old->seconds,
								 .trained_rows = old->trained_rows,
								 .trained_effort = old->trained_effort,
								 .calibrated_rows = counts->rows,
								 .calibrated_changes =
									 ri_counts_turnover(counts, &store->meta),
								 .repacked_changes = old->repacked_changes};
	uint32 query_set = store->meta.query_set;
	uint32 query_count = store->meta.query_count;
	RiVectorList used;
	RiView view;
	RiEdit edit;
	RiMeta *meta;

	ri_store_reclaim(store);
	ri_view_open(&view, store, &store->meta.current);
	used = queries ? ri_queries_thin(queries, (int) store->meta.dims)
				   : ri_queries_stored(&view);
	calibrate(&view, 0, &used, &calibration, reports);
	if (queries != NULL)
	{
		/* The efforts are now those of other queries. */
		ri_upkeep_set_baseline(&view, &calibration);
		query_set = ri_queries_store(store, &used, &query_count);
	}

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	ri_meta_set_calibration(&edit, &calibration);
	meta->query_set = query_set;
	meta->query_count = query_count;
	ri_meta_finish(&edit, true);
}
