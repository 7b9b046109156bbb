/*
 * The dimension of an index whose column declares none.  The first row gives it, and
 * VACUUM releases it once the last vector is gone.
 *
 * The pages of copies carry the number of their set, and a release begins a new one. So
 * no page is ever read with the layout of another dimension, and readers need no lock.
 */
#include "postgres.h"

#include "storage/lmgr.h"
#include "utils/lsyscache.h"

#include "store/internal.h"

int
ri_declared_dimensions(Relation index)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(index), 0);
	int32 dims = column->atttypmod;

	getBaseTypeAndTypmod(column->atttypid, &dims);
	return Max(dims, 0);
}

void
ri_dimension_take(RiStore *store, int dims, int copy_bits)
{
	RiEdit edit;

	if (ri_meta_lock(store, &edit)->dims == 0)
		ri_meta_set_dimensions(ri_edit_change(&edit), dims, copy_bits);
	ri_edit_finish(&edit);
	ri_store_reopen(store);
}

/* An index that release 0.1.0 built lacks the feature, and may have no count. */
bool
ri_dimension_is_releasable(const RiStore *store)
{
	return (store->meta.features & RI_FEATURE_MASKS) != 0 &&
		   ri_declared_dimensions(store->index) == 0;
}

static bool
note_zero_vector(uint32 id, const void *tag, void *found)
{
	*(bool *) found |= ((const RiRowTag *) tag)->row_class != RI_ROW_NULL;
	return false;
}

/* Only a row whose insert is still running, or has failed, can be missed. */
static bool
holds_vectors(RiStore *store)
{
	const RiStoredCount *count = &store->meta.count;
	bool found;

	ri_store_refresh(store);
	found = !count->known || count->rows != 0 || count->added != 0;
	if (!found && store->meta.metric == RI_METRIC_COSINE)
		ri_unordered_sweep(store, note_zero_vector, &found);
	return found;
}

/* One WAL record drops all that depends on the dimension. */
static void
retire_all(RiStore *store)
{
	RiEdit edit;
	RiMeta *meta;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	ri_meta_set_dimensions(meta, 0, 0);
	meta->copy_set = (meta->copy_set + 1) % RI_NO_COPY_SET;
	meta->free_groups[ri_kind_info(RI_PAGE_COPIES)->free_list] = InvalidBlockNumber;
	meta->free_groups[ri_kind_info(RI_PAGE_QUERIES)->free_list] = InvalidBlockNumber;
	meta->query_set = meta->query_count = 0;

	ri_generation_reset(&meta->current, 0);
	ri_generation_reset(&meta->pending, 0);
	meta->closing = false;
	meta->fitted_rows = meta->fitted_options = meta->removed_rows = 0;
	memset(&meta->calibration, 0, sizeof(RiCalibration));
	meta->trained_at = 0;
	meta->failure = (RiStoredError){0};

	meta->retired_xid = ReadNextFullTransactionId();
	meta->space.retired = true;
	ri_meta_finish(&edit, true);
	ri_store_reopen(store);
}

/*
 * Whoever inserts holds RowExclusiveLock on the index, so ShareLock keeps them all out.
 * Unlike AccessExclusiveLock it stops no reader, here or on a standby, and needs no
 * transaction id, which a parallel VACUUM could not take.  Like the truncation of a
 * table, this never waits for its lock.
 */
bool
ri_dimension_release(RiStore *store)
{
	bool vacuuming = store->vacuuming;
	bool empty;

	if (store->layout.dims == 0 || !ri_dimension_is_releasable(store) ||
		holds_vectors(store) || !ConditionalLockRelation(store->index, ShareLock))
		return false;

	/* Look again, and do not sleep for VACUUM's cost limit while inserts wait. */
	store->vacuuming = false;
	empty = !holds_vectors(store);
	if (empty)
		retire_all(store);
	store->vacuuming = vacuuming;
	UnlockRelation(store->index, ShareLock);
	return empty;
}
