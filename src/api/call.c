/*
 * Opening the index that an SQL function names: its kind, privileges and locks.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "api/api.h"

static void
check_kind(Oid index)
{
	char kind = get_rel_relkind(index);

	if (kind == '\0')
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", index)));
	if (kind == RELKIND_PARTITIONED_INDEX)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is a partitioned index", get_rel_name(index)),
						errhint("Each partition's index has its own model; "
								"pg_partition_tree() lists them.")));
	if (kind != RELKIND_INDEX)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not an index", get_rel_name(index))));
}

static bool
is_owner(Oid index)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, index, GetUserId());
#else
	return pg_class_ownercheck(index, GetUserId());
#endif
}

/* Even counts and variances reveal rows, so they need the right to read all of them. */
static void
check_reader(Oid table, RiAccess access)
{
	if (pg_class_aclcheck(table, GetUserId(), ACL_SELECT) != ACLCHECK_OK &&
		pg_attribute_aclcheck_all(table, GetUserId(), ACL_SELECT, ACLMASK_ALL) !=
			ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(table));
	if (access != RI_ACCESS_LOAD &&
		check_enable_rls(table, InvalidOid, true) == RLS_ENABLED)
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("permission denied for table %s", get_rel_name(table)),
						errdetail("Row-level security applies to you, and the index "
								  "describes all rows.")));
}

static void
check_usable(Relation index)
{
	if (index->rd_indam->ambuild != ri_build)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a resinfer index",
							   RelationGetRelationName(index))));
	if (RELATION_IS_OTHER_TEMP(index))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot access temporary indexes of other sessions")));
	if (!index->rd_index->indisvalid)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("index \"%s\" is not valid", RelationGetRelationName(index)),
				 errhint("Wait for its concurrent build to end, or REINDEX it.")));
	if (!RelationIsPermanent(index) && RecoveryInProgress())
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot access unlogged indexes during recovery")));
}

static bool
needs_snapshot(RiAccess access)
{
	return access == RI_ACCESS_COMPARE || access == RI_ACCESS_VERIFY;
}

/*
 * A snapshot from before the index was built may see rows of broken HOT chains, which
 * the index lacks.  Under READ COMMITTED this one is new, so it cannot.
 */
static void
push_snapshot(Relation index)
{
	PushActiveSnapshot(GetTransactionSnapshot());
	if (IsolationUsesXactSnapshot() && index->rd_index->indcheckxmin &&
		!TransactionIdPrecedes(HeapTupleHeaderGetXmin(index->rd_indextuple->t_data),
							   GetActiveSnapshot()->xmin))
		ereport(ERROR,
				(errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				 errmsg("index \"%s\" is too new for this transaction's snapshot",
						RelationGetRelationName(index))));
}

/* Checks privileges before locking, so that a role without them cannot block others. */
void
ri_call_open(RiCall *call, Oid index, RiAccess access)
{
	Oid table;
	bool excludes_vacuum;

	check_kind(index);
	table = IndexGetRelation(index, false);
	call->access = access;
	call->owned = is_owner(index);
	if (access != RI_ACCESS_TRAIN)
		check_reader(table, access);
	else if (!call->owned)
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_INDEX, get_rel_name(index));

	excludes_vacuum = (access == RI_ACCESS_VERIFY || access == RI_ACCESS_TRAIN) &&
					  call->owned && !RecoveryInProgress();
	call->table_lock = excludes_vacuum ? ShareUpdateExclusiveLock : AccessShareLock;
	call->index_lock = access == RI_ACCESS_TRAIN ? RowExclusiveLock : AccessShareLock;
	LockRelationOid(table, call->table_lock);
	check_kind(index); /* it may have been dropped during the wait */
	call->table = table_open(table, NoLock);
	call->index = index_open(index, call->index_lock);
	if (call->index->rd_index->indrelid != table)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("could not open the table of index \"%s\"",
							   RelationGetRelationName(call->index))));
	check_usable(call->index);

	/* The metapage is read last, so its generation has every row that is visible. */
	if (needs_snapshot(access))
		push_snapshot(call->index);
	ri_store_open(&call->store, call->index);
}

/* No change here depends on a commit, so the locks can be released at once. */
void
ri_call_close(RiCall *call)
{
	ri_store_close(&call->store);
	if (needs_snapshot(call->access))
		PopActiveSnapshot();
	index_close(call->index, call->index_lock);
	table_close(call->table, call->table_lock);
}
