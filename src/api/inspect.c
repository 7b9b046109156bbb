/*
 * resinfer_index_info(), resinfer_spectrum() and resinfer_scan_stats().
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/tuplestore.h"

#include "api/api.h"
#include "engine/search.h"

#define INFO_COLUMNS 20

/* A result row that is filled from left to right. */
typedef struct ResultRow
{
	int count;
	Datum values[INFO_COLUMNS];
	bool nulls[INFO_COLUMNS];
} ResultRow;

static void
put_if(ResultRow *output, bool known, Datum value)
{
	Assert(output->count < INFO_COLUMNS);
	output->nulls[output->count] = !known;
	output->values[output->count++] = value;
}

static void
put(ResultRow *output, Datum value)
{
	put_if(output, true, value);
}

const char *
ri_state_name(const RiRowCounts *counts, const RiMeta *meta)
{
	if (meta->current.model == RI_NO_ID)
		return "untrained";
	return ri_upkeep_due(counts, meta) > RI_UPKEEP_REPACK ? "stale" : "trained";
}

/* An untrained index shows the options that it will be trained with. */
static void
put_model(ResultRow *output, RiView *view, const RiOptions *options)
{
	static const char *const metrics[] = {
		[RI_METRIC_L2] = "l2", [RI_METRIC_COSINE] = "cosine", [RI_METRIC_IP] = "ip"};
	const RiModel *model = view->model;
	RiModelHeader header = {.structure = options->structure,
							.method = options->pruning};
	bool trained = model != NULL;
	bool graph;

	if (trained)
		header = model->header;
	graph = header.structure == RI_STRUCTURE_HNSW;
	put(output, CStringGetTextDatum(ri_structure_by_number(header.structure)->name));
	put(output, CStringGetTextDatum(ri_pruning_name(header.method)));
	put(output, CStringGetTextDatum(metrics[view->store->meta.metric]));
	put_if(output, view->store->meta.dims > 0,
		   Int32GetDatum((int32) view->store->meta.dims));
	put_if(output, trained && !graph,
		   Int32GetDatum(trained && !graph ? (int32) view->structure->count_lists(view)
										   : 0));
	put_if(output, trained && graph, Int32GetDatum(header.structure_params[0]));
	put_if(output, trained && graph, Int32GetDatum(header.structure_params[1]));
	put_if(output, trained, Int32GetDatum(trained ? model->entry_size : 0));
	put_if(output, trained, Int32GetDatum(header.shape.stages));
}

PG_FUNCTION_INFO_V1(resinfer_index_info);
Datum
resinfer_index_info(PG_FUNCTION_ARGS)
{
	ResultRow output = {0};
	RiCall call;
	RiView view;
	RiRowCounts counts;
	RiOptions options;
	RiGoal goal = {0};
	const RiMeta *meta = &call.store.meta;
	bool trained;
	int effort;

	ri_call_open(&call, PG_GETARG_OID(0), RI_ACCESS_READ);
	ri_view_open(&view, &call.store, &meta->current);
	counts = ri_count_rows(&call.store);
	options = ri_options_of(call.index);
	trained = view.model != NULL;
	goal.target_recall = options.target_recall;
	effort = ri_goal_effort(&goal, &view, ri_depth_steps[0]);

	put(&output, Int32GetDatum((int32) meta->version));
	put(&output, Int64GetDatum(meta->current.number));
	put(&output, CStringGetTextDatum(ri_state_name(&counts, meta)));
	put_model(&output, &view, &options);
	put(&output, Int64GetDatum(meta->calibration.trained_rows));
	put(&output, Int64GetDatum(ri_counts_changed(&counts, meta)));
	put(&output, Int32GetDatum((int32) meta->query_count));
	put(&output, Float8GetDatum(options.target_recall));
	put_if(&output, trained, Float8GetDatum(meta->calibration.pruning_recall));
	put_if(&output, effort != RI_EFFORT_EXACT, Int32GetDatum(effort));
	put_if(&output, trained, Float8GetDatum(meta->calibration.seconds));
	put(&output, CStringGetTextDatum(ri_kernels.name));
	ri_call_close(&call);
	return ri_result_row(fcinfo, output.values, output.nulls);
}

PG_FUNCTION_INFO_V1(resinfer_spectrum);
Datum
resinfer_spectrum(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = ri_result_set(fcinfo);
	RiCall call;
	RiView view;

	ri_call_open(&call, PG_GETARG_OID(0), RI_ACCESS_READ);
	ri_view_open(&view, &call.store, &call.store.meta.current);
	for (int i = 0; view.model != NULL && i < view.model->header.spectrum; i++)
	{
		const float *variances = view.model->sections[RI_SECTION_VARIANCES];
		double scale = view.model->header.scale;
		double before = i > 0 ? ri_model_explained(view.model, i) : 0;
		double through = ri_model_explained(view.model, i + 1);
		ResultRow output = {0};

		put(&output, Int32GetDatum(i + 1));
		put(&output, Float8GetDatum(variances[i] / (scale * scale)));
		put(&output, Float8GetDatum(through - before));
		put(&output, Float8GetDatum(through));
		tuplestore_putvalues(result->setResult, result->setDesc, output.values,
							 output.nulls);
	}
	ri_call_close(&call);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(resinfer_scan_stats);
Datum
resinfer_scan_stats(PG_FUNCTION_ARGS)
{
	RiSearchStats scan = ri_latest_search_stats();
	RiSourceStats stats = scan.source;
	Datum pruned[RI_MAX_STAGES];
	ResultRow output = {0};

	for (int stage = 0; stage < stats.stages; stage++)
		pruned[stage] = Int64GetDatum(stats.reached[stage] - stats.reached[stage + 1]);
	put(&output, Int64GetDatum(stats.candidates));
	put(&output, Int64GetDatum(scan.pages_read));
	put(&output, Int64GetDatum(stats.dimensions));
	put(&output,
		PointerGetDatum(construct_array(pruned, stats.stages, INT8OID, sizeof(int64),
										FLOAT8PASSBYVAL, TYPALIGN_DOUBLE)));
	put(&output, Int64GetDatum(stats.copies_read));
	put(&output, Int64GetDatum(scan.rechecks));
	put(&output, Int64GetDatum(scan.held_back));
	put(&output, Int64GetDatum(scan.returned + scan.rejected));
	put(&output, Int32GetDatum(stats.effort));
	return ri_result_row(fcinfo, output.values, output.nulls);
}
