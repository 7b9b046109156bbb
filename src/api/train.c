/*
 * resinfer_train_projection() and resinfer_train_classifier().
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/tuplestore.h"

#include "api/api.h"

#define LEAST_PRUNING_RECALL 0.6
#define MOST_PRUNING_RECALL 0.9999

static void
open_for_training(RiCall *call, FunctionCallInfo fcinfo, const char *command)
{
	Oid index = DatumGetObjectId(ri_required_argument(fcinfo, 0, "index"));

	PreventCommandDuringRecovery(command);
	PreventCommandIfReadOnly(command);
	PreventCommandIfParallelMode(command);
	ri_call_open(call, index, RI_ACCESS_TRAIN);
}

static void
train(RiCall *call, const RiVectorList *sample)
{
	int64 rows = ri_recount_rows(&call->store).rows;
	RiTraining training = {.store = &call->store,
						   .options = ri_options_of(call->index),
						   .memory = (Size) maintenance_work_mem * 1024,
						   .sample = sample};

	if (rows < RI_LEAST_TRAIN_ROWS)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("index \"%s\" has too few rows to train",
							   RelationGetRelationName(call->index)),
						errdetail("It has %lld, and at least %d are needed.",
								  (long long) rows, RI_LEAST_TRAIN_ROWS),
						errhint("Until it is trained, the index answers exactly.")));
	ri_train(&training, rows);

	/* Take a transaction id: old pages are reused only after a later one has ended. */
	(void) GetCurrentTransactionId();
}

PG_FUNCTION_INFO_V1(resinfer_train_projection);
Datum
resinfer_train_projection(PG_FUNCTION_ARGS)
{
	RiCall call;

	open_for_training(&call, fcinfo, "resinfer_train_projection()");
	train(&call,
		  ri_vectors_argument(fcinfo, 1, "sample", &call.store.meta, RI_LEAST_SAMPLE));
	ri_call_close(&call);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(resinfer_train_classifier);
Datum
resinfer_train_classifier(PG_FUNCTION_ARGS)
{
	double pruning_recall =
		DatumGetFloat8(ri_required_argument(fcinfo, 2, "pruning_recall"));
	ReturnSetInfo *result = ri_result_set(fcinfo);
	RiStageReport reports[RI_MAX_STAGES];
	const RiVectorList *queries;
	RiRowCounts counts;
	RiCall call;
	RiView view;

	if (!(pruning_recall >= LEAST_PRUNING_RECALL &&
		  pruning_recall <= MOST_PRUNING_RECALL))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("pruning_recall must be between %g and %g, not %g",
						LEAST_PRUNING_RECALL, MOST_PRUNING_RECALL, pruning_recall),
				 errhint("For exact search, set target_recall to 1.")));
	open_for_training(&call, fcinfo, "resinfer_train_classifier()");
	queries =
		ri_vectors_argument(fcinfo, 1, "queries", &call.store.meta, RI_LEAST_QUERIES);
	if (call.store.meta.current.model == RI_NO_ID)
		train(&call, NULL);
	counts = ri_recount_rows(&call.store);
	ri_recalibrate(&call.store, &counts, queries, pruning_recall, reports);

	ri_view_open(&view, &call.store, &call.store.meta.current);
	for (int stage = 0; stage < view.model->header.shape.stages; stage++)
	{
		Datum values[] = {Int32GetDatum(stage + 1),
						  Int32GetDatum(ri_model_stage_dims(view.model, stage)),
						  Float8GetDatum(reports[stage].kept),
						  Float8GetDatum(reports[stage].pruned)};
		bool nulls[lengthof(values)] = {false};

		tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	}
	ri_call_close(&call);
	return (Datum) 0;
}
