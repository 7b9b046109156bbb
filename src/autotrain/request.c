/*
 * Asking for the background trainer.
 *
 * A request is a mark in the index's metapage, so it outlasts a crash and needs no
 * shared memory.  A pending generation counts as one too.  VACUUM leaves the mark and
 * starts a trainer as its transaction ends.  If that fails, or the trainer is lost, the
 * next scan that finds the mark starts another.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "storage/lock.h"
#include "utils/timestamp.h"

#include "autotrain/autotrain.h"

/* A request may lose this many trainers: it may be the training that kills them. */
#define MOST_TRAINERS 3

/* A session's scans look for a trainer at most this often. */
#define REMINDER_MILLISECONDS 10000

/* VACUUM waits two seconds in all for a free worker slot. */
#define SLOT_TRIES 100
#define SLOT_WAIT_MICROSECONDS 20000

/* How the current transaction must end for a trainer to be started. */
static bool start_on_commit;
static bool start_on_abort;

const AutoVacOpts *
ri_autovacuum_options(Relation table)
{
	return table->rd_options ? &((StdRdOptions *) table->rd_options)->autovacuum : NULL;
}

bool
ri_request_is_open(const RiStore *store, Relation table, bool counted)
{
	const AutoVacOpts *options;

	if (likely(store->request.kind == RI_REQUEST_NONE &&
			   store->meta.pending.number == 0))
		return false;
	if (store->request.trainers - counted >= MOST_TRAINERS ||
		RelationUsesLocalBuffers(table) || !ri_autotrain_allowed(store->index))
		return false;
	options = ri_autovacuum_options(table);
	return store->request.kind == RI_REQUEST_MANUAL ||
		   (AutoVacuumingActive() && (options == NULL || options->enabled));
}

static void
report_no_slot(int level)
{
	ereport(level,
			(errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			 errmsg("could not start a background worker to train a resinfer index"),
			 errdetail("A later scan of the index, or VACUUM, tries again."),
			 errhint("Run VACUUM (PARALLEL 0), or raise max_worker_processes.")));
}

/* The last free slot may have gone to a trainer that has yet to take its lock. */
static bool
wait_for_trainer(void)
{
	for (int i = 0; i < SLOT_TRIES; i++)
	{
		if (ri_trainer_is_running() || ri_trainer_start())
			return true;
		pg_usleep(SLOT_WAIT_MICROSECONDS);
		CHECK_FOR_INTERRUPTS();
	}
	return false;
}

/*
 * By the commit, a parallel VACUUM's workers have given up their slots.  An abort must
 * not risk an error, so it does not look for a trainer: a second one only exits.
 */
static void
at_transaction_end(XactEvent event, void *arg)
{
	if (event == XACT_EVENT_PRE_COMMIT && start_on_commit && !wait_for_trainer())
		report_no_slot(WARNING);
	if (event == XACT_EVENT_ABORT && start_on_abort && !ri_trainer_start())
		report_no_slot(LOG);
	if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT)
		start_on_commit = start_on_abort = false;
}

/* Returns whether a trainer would take the request up. */
static bool
leave_request(RiStore *store, RiRequestKind kind)
{
	static bool registered;
	Relation table = table_open(store->index->rd_index->indrelid, NoLock);
	bool open;

	if (!registered)
		RegisterXactCallback(at_transaction_end, NULL);
	registered = true;
	if (store->request.kind == RI_REQUEST_MANUAL)
		kind = RI_REQUEST_MANUAL;
	ri_meta_set_request(store, (RiRequest){.kind = (uint16) kind});
	open = ri_request_is_open(store, table, false);
	table_close(table, NoLock);
	return open;
}

/* A user who cancels a VACUUM does not expect the work to go on that very moment. */
void
ri_request_in_case(RiStore *store)
{
	if (leave_request(store, RI_REQUEST_AUTOMATIC) && ri_in_autovacuum())
		start_on_abort = true;
}

void
ri_request_hand_on(RiStore *store)
{
	ri_request_in_case(store);
	if (leave_request(store,
					  ri_in_autovacuum() ? RI_REQUEST_AUTOMATIC : RI_REQUEST_MANUAL))
		start_on_commit = true;
}

void
ri_request_withdraw(RiStore *store)
{
	ri_meta_set_request(store, (RiRequest){.kind = RI_REQUEST_NONE});
}

/* This takes no lock, since a reader must not keep VACUUM out even for a moment. */
static bool
may_be_in_training(Relation table)
{
	LOCKTAG tag;
	int holders;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(table));
	pfree(GetLockConflicts(&tag, ShareUpdateExclusiveLock, &holders));
	return holders > 0;
}

void
ri_request_remind(const RiStore *store, Relation table)
{
	static TimestampTz last;
	TimestampTz now;

	if (!ri_request_is_open(store, table, false) || RecoveryInProgress())
		return;
	now = GetCurrentTimestamp();
	if (!TimestampDifferenceExceeds(last, now, REMINDER_MILLISECONDS))
		return;
	last = now;
	if (!may_be_in_training(table) && !ri_trainer_is_running() && !ri_trainer_start())
		report_no_slot(DEBUG1);
}
