/*
 * The background trainer: a worker that does the trainings that VACUUM left undone.
 *
 * A database has at most one at work.  It goes through the indexes that have a request
 * (see request.c), and exits when none is left.  To other processes it looks like an
 * autovacuum worker: one that waits for its lock cancels it, DROP DATABASE ends it, and
 * its snapshot holds back no cleanup.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "commands/defrem.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/autovacuum.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "autotrain/autotrain.h"

#define TRAINER_NAME "resinfer trainer"

/* The wait before another try.  It doubles each time, up to autovacuum_naptime. */
#define FIRST_WAIT_MILLISECONDS 100

/* The last field of an advisory lock's tag.  SQL functions use only 1 and 2. */
#define LOCK_CLASS 0x5249

/* Both are lists of index OIDs, in TopMemoryContext. */
static List *counted; /* whose requests count this trainer */
static List *failed;  /* that it will not try again */

static bool
try_trainer_lock(LOCKTAG *tag, LOCKMODE mode, bool for_session)
{
	SET_LOCKTAG_ADVISORY(*tag, MyDatabaseId, RI_MAGIC, 0, LOCK_CLASS);
	return LockAcquire(tag, mode, for_session, true) != LOCKACQUIRE_NOT_AVAIL;
}

/* This may make a trainer that is just starting exit, but the caller starts another. */
bool
ri_trainer_is_running(void)
{
	LOCKTAG tag;

	if (!try_trainer_lock(&tag, ShareLock, false))
		return true;
	LockRelease(&tag, ShareLock, false);
	return false;
}

bool
ri_trainer_start(void)
{
	BackgroundWorker worker = {.bgw_name = TRAINER_NAME,
							   .bgw_type = TRAINER_NAME,
							   .bgw_flags = BGWORKER_SHMEM_ACCESS |
											BGWORKER_BACKEND_DATABASE_CONNECTION,
							   .bgw_start_time = BgWorkerStart_RecoveryFinished,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_library_name = "$libdir/resinfer",
							   .bgw_function_name = "resinfer_trainer_main",
							   .bgw_main_arg = ObjectIdGetDatum(MyDatabaseId)};

	return RegisterDynamicBackgroundWorker(&worker, NULL);
}

static void
raise_status_flag(uint8 flag)
{
	LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
	MyProc->statusFlags |= flag;
	ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
	LWLockRelease(ProcArrayLock);
}

static void
remember(List **list, Oid index)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	*list = lappend_oid(*list, index);
	MemoryContextSwitchTo(caller);
}

/* A negative value leaves the setting as it is. */
static void
set_for_transaction(const char *name, double value)
{
	if (value >= 0)
		set_config_option(name, psprintf("%g", value), PGC_SUSET, PGC_S_SESSION,
						  GUC_ACTION_LOCAL, true, 0, false);
}

/* The table's options outrank autovacuum's settings, which outrank VACUUM's. */
static void
limit_cost(Relation table)
{
	const AutoVacOpts *options = ri_autovacuum_options(table);

	set_for_transaction("vacuum_cost_delay", autovacuum_vac_cost_delay);
	if (autovacuum_vac_cost_limit > 0)
		set_for_transaction("vacuum_cost_limit", autovacuum_vac_cost_limit);
	if (options != NULL)
	{
		set_for_transaction("vacuum_cost_delay", options->vacuum_cost_delay);
		set_for_transaction("vacuum_cost_limit", options->vacuum_cost_limit);
	}
#if PG_VERSION_NUM >= 160000
	VacuumUpdateCosts();
#else
	VacuumCostActive = VacuumCostDelay > 0;
#endif
	VacuumCostBalance = 0;
}

static void
serve_request(RiStore *store, Relation table)
{
	Oid index = RelationGetRelid(store->index);
	Oid user;
	int context;

	pgstat_report_activity(
		STATE_RUNNING,
		psprintf("training index \"%s\"", RelationGetRelationName(store->index)));
	if (!list_member_oid(counted, index))
	{
		RiRequest request = store->request;

		request.trainers++;
		ri_meta_set_request(store, request);
		remember(&counted, index);
	}

	/* As in VACUUM, the owner's rights decide on temporary tablespaces. */
	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(table->rd_rel->relowner,
						   context | SECURITY_RESTRICTED_OPERATION);
	limit_cost(table);
	store->vacuuming = true;
	ri_autotrain_if_due(store);
	SetUserIdAndSecContext(user, context);
	counted = list_delete_oid(counted, index);
}

/*
 * Looks at an index, and with `serve` does what it asks for.  Returns whether it may
 * still be waiting.  Queueing for a lock would hold others up, and cancel autovacuum.
 */
static bool
visit(Oid index_id, bool serve)
{
	Oid table_id = IndexGetRelation(index_id, true);
	Relation table;
	Relation index;
	RiStore store;
	bool waiting;

	if (!OidIsValid(table_id))
		return false;
	if (!ConditionalLockRelationOid(table_id, serve ? ShareUpdateExclusiveLock
													: AccessShareLock) ||
		!ConditionalLockRelationOid(index_id,
									serve ? RowExclusiveLock : AccessShareLock))
		return true;
	if (IndexGetRelation(index_id, true) != table_id)
		return false;

	table = table_open(table_id, NoLock);
	index = index_open(index_id, NoLock);
	waiting = ri_autotrain_allowed(index);
	if (waiting)
	{
		ri_store_open(&store, index);
		waiting = ri_request_is_open(&store, table, list_member_oid(counted, index_id));
		if (waiting && serve)
			serve_request(&store, table);
		ri_store_close(&store);
	}
	index_close(index, NoLock);
	table_close(table, NoLock);
	return waiting && !serve;
}

/* The same in a transaction of its own, the only place where a cancel has effect. */
static bool
visit_safely(Oid index, bool serve)
{
	MemoryContext caller = CurrentMemoryContext;
	volatile bool waiting = true;

	PG_TRY();
	{
		QueryCancelPending = false;
		RESUME_CANCEL_INTERRUPTS();
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();

		/* The flag must be up before the snapshot is taken.  No table row is read. */
		raise_status_flag(PROC_IN_VACUUM);
		PushActiveSnapshot(GetTransactionSnapshot());
		waiting = visit(index, serve);
		PopActiveSnapshot();
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		HOLD_INTERRUPTS();
		waiting = geterrcode() == ERRCODE_QUERY_CANCELED;
		if (!waiting)
			EmitErrorReport();
		AbortOutOfAnyTransaction();
		FlushErrorState();
		RESUME_INTERRUPTS();
		if (waiting)
			ereport(LOG, (errmsg("training of the index with OID %u was canceled, and "
								 "will go on later",
								 index)));
		else
			remember(&failed, index);
	}
	PG_END_TRY();
	HOLD_CANCEL_INTERRUPTS();
	VacuumCostActive = false;
	MemoryContextSwitchTo(caller);
	pgstat_report_activity(STATE_IDLE, NULL);
	return waiting;
}

static List *
list_indexes(void)
{
	MemoryContext caller = CurrentMemoryContext;
	List *indexes = NIL;
	Relation classes;
	SysScanDesc scan;
	HeapTuple tuple;
	Oid method;

	StartTransactionCommand();
	MemoryContextSwitchTo(caller);
	method = get_index_am_oid("resinfer", true);
	classes = table_open(RelationRelationId, AccessShareLock);
	scan = systable_beginscan(classes, InvalidOid, false, NULL, 0, NULL);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_class class = (Form_pg_class) GETSTRUCT(tuple);

		CHECK_FOR_INTERRUPTS();
		if (class->relkind == RELKIND_INDEX && class->relam == method &&
			class->relpersistence != RELPERSISTENCE_TEMP)
			indexes = lappend_oid(indexes, class->oid);
	}
	systable_endscan(scan);
	table_close(classes, AccessShareLock);
	CommitTransactionCommand();
	MemoryContextSwitchTo(caller);
	return indexes;
}

/* Visits these indexes, and returns those that may still be waiting. */
static List *
visit_all(List *indexes, bool serve)
{
	List *waiting = NIL;
	ListCell *cell;

	foreach (cell, indexes)
	{
		Oid index = lfirst_oid(cell);

		CHECK_FOR_INTERRUPTS();
		if (ConfigReloadPending)
		{
			ConfigReloadPending = false;
			ProcessConfigFile(PGC_SIGHUP);
		}
		if (!list_member_oid(failed, index) && visit_safely(index, serve))
			waiting = lappend_oid(waiting, index);
	}
	return waiting;
}

static void
wait_to_retry(long milliseconds)
{
	pgstat_report_stat(true);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
					 milliseconds, PG_WAIT_EXTENSION);
}

static void
connect_to(Oid database)
{
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(database, InvalidOid,
											  BGWORKER_BYPASS_ALLOWCONN);
	raise_status_flag(PROC_IS_AUTOVACUUM);

	/* Settings meant for users' sessions must not apply here. */
	SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET,
					PGC_S_OVERRIDE);
	SetConfigOption("lock_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
	SetConfigOption("zero_damaged_pages", "off", PGC_SUSET, PGC_S_OVERRIDE);
#if PG_VERSION_NUM >= 170000
	SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
#endif
}

PGDLLEXPORT void resinfer_trainer_main(Datum database);

/*
 * Whoever leaves a request and then finds the trainer's lock taken starts no trainer.
 * So each round gives the lock up before it looks for requests again.
 */
void
resinfer_trainer_main(Datum database)
{
	MemoryContext context = AllocSetContextCreate(TopMemoryContext, "resinfer trainer",
												  ALLOCSET_DEFAULT_SIZES);
	long patience = FIRST_WAIT_MILLISECONDS;

	connect_to(DatumGetObjectId(database));
	HOLD_CANCEL_INTERRUPTS();
	for (;;)
	{
		List *waiting;
		LOCKTAG tag;

		MemoryContextSwitchTo(context);
		MemoryContextReset(context);
		waiting = visit_all(list_indexes(), false);
		if (waiting == NIL || !try_trainer_lock(&tag, ExclusiveLock, true))
			break;
		if (visit_all(waiting, true) != NIL)
		{
			wait_to_retry(patience);
			patience = Min(2 * patience, autovacuum_naptime * 1000L);
		}
		LockRelease(&tag, ExclusiveLock, true);
	}
}
