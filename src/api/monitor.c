/*
 * resinfer_index_status(), which gives the view resinfer_indexes its rows.
 *
 * It reads only the metapage, and waits for no lock on a relation.  What keeps it from
 * reading an index becomes that index's state, so the view still shows the others.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_authid.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/resowner.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"
#include "utils/tuplestore.h"

#include "api/api.h"

typedef enum Column
{
	COLUMN_STATE,
	COLUMN_ROWS,
	COLUMN_MAX_NEW_ROWS,
	COLUMN_SIZE_BYTES,
	COLUMN_FORMAT_VERSION,
	COLUMN_COPY_BITS,
	COLUMN_DECLARED_COLUMNS,
	COLUMN_LAST_TRAINING,
	COLUMN_ERROR_TIME,
	COLUMN_ERROR_CODE,
	COLUMN_ERROR_MESSAGE,
	COLUMNS
} Column;

typedef struct Status
{
	Datum values[COLUMNS];
	bool nulls[COLUMNS];
} Status;

static void
put(Status *status, Column column, Datum value)
{
	status->values[column] = value;
	status->nulls[column] = false;
}

static void
put_text(Status *status, Column column, const char *value)
{
	put(status, column, CStringGetTextDatum(value));
}

static void
put_time(Status *status, Column column, TimestampTz time)
{
	if (time != 0 && IS_VALID_TIMESTAMP(time))
		put(status, column, TimestampTzGetDatum(time));
}

static void
put_error(Status *status, const RiStoredError *error)
{
	put_time(status, COLUMN_ERROR_TIME, error->time);
	put_text(status, COLUMN_ERROR_CODE, unpack_sql_state(error->sqlerrcode));
	put_text(status, COLUMN_ERROR_MESSAGE, ri_stored_error_message(error));
}

/* Returns the counts to judge the state by. */
static RiRowCounts
put_rows(Status *status, const RiStore *store)
{
	float4 estimate = store->index->rd_rel->reltuples;
	RiRowCounts least;
	RiRowCounts most;

	if (ri_counts_bounds(&store->meta, &least, &most))
	{
		put(status, COLUMN_ROWS, Int64GetDatum(least.rows));
		put(status, COLUMN_MAX_NEW_ROWS, Int64GetDatum(most.rows - least.rows));
		return most;
	}

	/* Format 1 has no count.  The estimate includes NULLs, so it cannot judge. */
	if (estimate >= 0)
		put(status, COLUMN_ROWS, Int64GetDatum((int64) estimate));
	return (RiRowCounts){.rows = store->meta.calibration.trained_rows};
}

static void
put_metapage(Status *status, Relation index)
{
	RiStore store;
	RiRowCounts counts;

	ri_store_open(&store, index);
	ri_store_close(&store);
	counts = put_rows(status, &store);
	put_text(status, COLUMN_STATE, ri_state_name(&counts, &store.meta));
	put(status, COLUMN_FORMAT_VERSION, Int32GetDatum((int32) store.meta.version));
	if (store.layout.dims > 0)
		put(status, COLUMN_COPY_BITS, Int32GetDatum(store.layout.bits));
	put(status, COLUMN_DECLARED_COLUMNS, Int32GetDatum((int32) store.meta.columns));
	put_time(status, COLUMN_LAST_TRAINING, store.meta.trained_at);
	if (store.meta.failure.time != 0)
		put_error(status, &store.meta.failure);
}

/* The state of an index that has no metapage for this session to read, or NULL. */
static const char *
state_without_metapage(Relation index)
{
	if (!index->rd_index->indisvalid)
		return "invalid";
	if (index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
		return "partitioned";
	if (RELATION_IS_OTHER_TEMP(index) ||
		(!RelationIsPermanent(index) && RecoveryInProgress()))
		return "inaccessible";
	return NULL;
}

static void
put_index(Status *status, Oid index_id)
{
	Relation index = index_open(index_id, NoLock);
	const char *state = state_without_metapage(index);

	if (RELKIND_HAS_STORAGE(index->rd_rel->relkind))
		put(status, COLUMN_SIZE_BYTES,
			DirectFunctionCall2(pg_relation_size, ObjectIdGetDatum(index_id),
								CStringGetTextDatum("main")));
	if (state != NULL)
		put_text(status, COLUMN_STATE, state);
	else
		put_metapage(status, index);
	index_close(index, NoLock);
}

/* A cancel, a timeout or a conflict with recovery says nothing of the index. */
static bool
is_interruption(int code)
{
	return ERRCODE_TO_CATEGORY(code) == ERRCODE_OPERATOR_INTERVENTION ||
		   ERRCODE_TO_CATEGORY(code) == ERRCODE_TRANSACTION_ROLLBACK ||
		   code == ERRCODE_LOCK_NOT_AVAILABLE;
}

static void
put_index_or_error(Status *status, Oid index)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	ErrorData *volatile error = NULL;
	RiStoredError shown;

	BeginInternalSubTransaction(NULL);
	MemoryContextSwitchTo(caller);
	PG_TRY();
	{
		put_index(status, index);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = owner;

	if (error == NULL)
		return;
	if (is_interruption(error->sqlerrcode))
		ReThrowError(error);
	shown = ri_error_without_data(error);
	put_text(status, COLUMN_STATE, "unreadable");
	put_error(status, &shown);
}

/*
 * Whether this is one of our indexes, and the user may see its status.  A GRANT could
 * not guard that: default privileges may open an extension's objects to any role.
 */
static bool
is_shown(Oid index)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(index));
	Form_pg_class class;
	bool shown;

	if (!HeapTupleIsValid(tuple))
		return false;
	class = (Form_pg_class) GETSTRUCT(tuple);
	shown = class->relam == get_index_am_oid("resinfer", false) &&
			(has_privs_of_role(GetUserId(), ROLE_PG_MONITOR) ||
			 has_privs_of_role(GetUserId(), class->relowner));
	ReleaseSysCache(tuple);
	return shown;
}

PG_FUNCTION_INFO_V1(resinfer_index_status);
Datum
resinfer_index_status(PG_FUNCTION_ARGS)
{
	Oid index = PG_GETARG_OID(0);
	ReturnSetInfo *result = ri_result_set(fcinfo);
	Status status = {0};

	memset(status.nulls, true, sizeof(status.nulls));
	if (!is_shown(index))
		return (Datum) 0;
	if (!ConditionalLockRelationOid(index, AccessShareLock))
		put_text(&status, COLUMN_STATE, "locked");
	else
	{
		/* It may have been dropped before it was locked. */
		if (is_shown(index))
			put_index_or_error(&status, index);
		UnlockRelationOid(index, AccessShareLock);
	}
	if (!status.nulls[COLUMN_STATE])
		tuplestore_putvalues(result->setResult, result->setDesc, status.values,
							 status.nulls);
	return (Datum) 0;
}
