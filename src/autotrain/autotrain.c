/*
 * Training that no user asked for, in VACUUM or the background trainer.
 *
 * VACUUM freezes a table only after it has cleaned up the indexes, so an error here
 * must not reach it.  Training runs in a subtransaction, and if it fails its generation
 * is given up.  A cancelled training keeps its generation, to go on with later.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "storage/proc.h"
#include "utils/backend_status.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "autotrain/autotrain.h"

typedef struct Job
{
	RiStore store; /* its pins belong to the subtransaction */
	RiRowCounts counts;
	int message_level;
	int64 removed; /* rows, as counted before the latest training began */
	BlockNumber free_pages;
} Job;

bool
ri_in_autovacuum(void)
{
	return (MyProc->statusFlags & PROC_IS_AUTOVACUUM) != 0;
}

/* No query reads an invalid index. */
bool
ri_autotrain_allowed(Relation index)
{
	return index->rd_index->indisvalid && ri_options_of(index).auto_train;
}

/*
 * Before PostgreSQL 17, a parallel operation cannot start a subtransaction.  Since then
 * it can, but would catch its workers' errors as if they were the training's.
 */
bool
ri_autotrain_possible(void)
{
	return !IsInParallelMode();
}

static Size
training_memory(void)
{
	bool own_setting = ri_in_autovacuum() && autovacuum_work_mem != -1;

	return (Size) (own_setting ? autovacuum_work_mem : maintenance_work_mem) * 1024;
}

static void
train_once(Job *job, const RiTraining *training)
{
	RiStore *store = &job->store;

	job->removed = ri_counts_removed(&job->counts, &store->meta);
	ereport(job->message_level, (errmsg("training index \"%s\" on %lld rows",
										RelationGetRelationName(store->index),
										(long long) job->counts.rows)));
	ri_train(training, job->counts.rows);
}

static RiUpkeep
due(const Job *job)
{
	return ri_upkeep_due(&job->counts, &job->store.meta);
}

/* A calibration may find that the index needs a training after all. */
static void
follow_rows(Job *job, const RiTraining *training)
{
	RiStore *store = &job->store;

	if (due(job) == RI_UPKEEP_REPACK || due(job) == RI_UPKEEP_CALIBRATE)
		ri_upkeep_repack(training, &job->counts, job->message_level);
	if (due(job) != RI_UPKEEP_CALIBRATE)
		return;
	ereport(job->message_level, (errmsg("calibrating index \"%s\" on %lld rows",
										RelationGetRelationName(store->index),
										(long long) job->counts.rows)));
	ri_recalibrate(store, &job->counts, NULL, store->meta.calibration.pruning_recall,
				   NULL);
}

static void
keep_up(Job *job)
{
	RiStore *store = &job->store;
	BufferAccessStrategy strategy = store->strategy;
	uint32 unfinished = store->meta.pending.number;
	RiTraining training = {.store = store,
						   .options = ri_options_of(store->index),
						   .memory = training_memory(),
						   .unattended = true};

	/* All this returns to its pages too often for a ring of buffers. */
	store->strategy = NULL;
	if (unfinished != 0)
	{
		train_once(job, &training);

		/* A model that was fitted earlier may be stale already. */
		if (store->meta.current.number == unfinished)
			job->counts = ri_recount_rows(store);
	}
	if (unfinished == 0 || store->meta.current.number == unfinished)
	{
		follow_rows(job, &training);
		if (due(job) == RI_UPKEEP_TRAIN)
			train_once(job, &training);
	}
	store->strategy = strategy;
	ri_meta_set_failure(store, (RiStoredError){0});
	job->free_pages = ri_store_reclaim(store);
}

static void
count_and_keep_up(Job *job)
{
	job->counts = ri_recount_rows(&job->store);
	if (due(job) != RI_UPKEEP_NONE)
		keep_up(job);
}

static void
abandon(Job *job)
{
	job->free_pages = ri_train_abandon(&job->store, job->removed);
}

/* Rolling a subtransaction back ends the report in pg_stat_progress_vacuum. */
static void
roll_back_keeping_progress(void)
{
	ProgressCommandType command = MyBEEntry->st_progress_command;
	Oid relation = MyBEEntry->st_progress_command_target;
	int64 values[PGSTAT_NUM_PROGRESS_PARAM];

	memcpy(values, MyBEEntry->st_progress_param, sizeof(values));
	RollbackAndReleaseCurrentSubTransaction();
	if (command == PROGRESS_COMMAND_INVALID)
		return;
	pgstat_progress_start_command(command, relation);
	for (int i = 0; i < PGSTAT_NUM_PROGRESS_PARAM; i++)
		pgstat_progress_update_param(i, values[i]);
}

/*
 * Runs a step on a copy of the closed store, and returns its error or NULL.  The
 * caller's locks and pins are older than the subtransaction, and so outlast it.
 */
static ErrorData *
attempt(void (*step)(Job *job), Job *job, const RiStore *store)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	MemoryContext context =
		AllocSetContextCreate(caller, "resinfer attempt", ALLOCSET_DEFAULT_SIZES);
	ErrorData *volatile error = NULL;

	job->store = *store;
	BeginInternalSubTransaction(NULL);
	PG_TRY();
	{
		MemoryContextSwitchTo(context);
		step(job);
		ri_store_close(&job->store);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		roll_back_keeping_progress();

		/* The error may be a lack of memory, so free some before copying it. */
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
		error = CopyErrorData();
		FlushErrorState();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = owner;
	MemoryContextDelete(context);

	/* The second is the code of lock_timeout. */
	if (error != NULL && (error->sqlerrcode == ERRCODE_QUERY_CANCELED ||
						  error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE))
		ReThrowError(error);
	return error;
}

static void
run_job(void (*step)(Job *job), Job *job, RiStore *store)
{
	const char *name = RelationGetRelationName(store->index);
	ErrorData *error;

	job->removed = store->meta.removed_rows;
	ri_store_close(store);
	error = attempt(step, job, store);
	if (error != NULL)
	{
		ereport(WARNING,
				(errcode(error->sqlerrcode),
				 errmsg("could not train index \"%s\": %s", name, error->message),
				 error->detail ? errdetail_internal("%s", error->detail) : 0,
				 errhint("%s%sThe next VACUUM tries again.",
						 error->hint ? error->hint : "", error->hint ? " " : "")));
		ri_meta_set_failure(store, ri_error_without_data(error));

		/* On a full disk, even the free space map may have no room. */
		error = attempt(abandon, job, store);
	}
	if (error != NULL)
		ereport(WARNING, (errcode(error->sqlerrcode),
						  errmsg("could not free unused pages of index \"%s\": %s",
								 name, error->message)));
	ri_store_refresh(store);
	ri_request_withdraw(store);
}

BlockNumber
ri_autotrain(RiStore *store, RiRowCounts counts, int message_level)
{
	Job job = {.counts = counts, .message_level = message_level};

	run_job(keep_up, &job, store);
	return job.free_pages;
}

void
ri_autotrain_if_due(RiStore *store)
{
	Job job = {.message_level = DEBUG1};

	run_job(count_and_keep_up, &job, store);
}
