/*
 * The first phase of CREATE INDEX: storing the table's rows, with parallel workers.
 * The order in which they are stored does not matter, as training samples rows by TID.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/parallel.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "storage/spin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "am/am.h"
#include "parallel/progress.h"
#include "parallel/workers.h"

/* Followed by the parallel table scan. */
typedef struct Shared
{
	bool concurrent;
	slock_t mutex; /* guards the next two */
	RiLoaded loaded;
	bool broken_hot_chain;
	pg_atomic_uint64 done;
} Shared;

#define SHARED_SCAN(shared)                                                            \
	((ParallelTableScanDesc) ((char *) (shared) + BUFFERALIGN(sizeof(Shared))))

typedef struct Loader
{
	RiPool copies;
	MemoryContext context;
	RiLoaded loaded;
	Shared *shared; /* NULL without workers */
} Loader;

static void
load_tuple(Relation index, ItemPointer tid, Datum *values, bool *isnull, bool alive,
		   void *arg)
{
	Loader *loader = arg;
	MemoryContext caller = MemoryContextSwitchTo(loader->context);
	RiCopy *copy;

	loader->loaded.vectors +=
		ri_store_row(&loader->copies, values, isnull, tid, &copy) != RI_NO_ID;
	loader->loaded.rows++;
	ri_progress_done(loader->copies.store,
					 loader->shared
						 ? (int64) pg_atomic_add_fetch_u64(&loader->shared->done, 1)
						 : loader->loaded.rows);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(loader->context);
}

static RiLoaded
load(RiStore *store, Relation table, IndexInfo *info, Shared *shared)
{
	Loader loader = {.shared = shared};

	loader.context = AllocSetContextCreate(CurrentMemoryContext, "resinfer load",
										   ALLOCSET_DEFAULT_SIZES);
	ri_copies_init(&loader.copies, store);
	loader.copies.own_extents = true;
	loader.loaded.table_rows = table_index_build_scan(
		table, store->index, info, true, !IsParallelWorker(), load_tuple, &loader,
		shared ? table_beginscan_parallel(table, SHARED_SCAN(shared)) : NULL);
	ri_pool_share_room(&loader.copies);
	MemoryContextDelete(loader.context);
	return loader.loaded;
}

RI_DECLARE_TASK(resinfer_load_task);
void
resinfer_load_task(RiView *view, void *memory, dsm_segment *segment)
{
	Shared *shared = memory;
	Relation index = view->store->index;
	Relation table = table_open(index->rd_index->indrelid, AccessShareLock);
	IndexInfo *info = BuildIndexInfo(index);
	RiLoaded loaded;

	info->ii_Concurrent = shared->concurrent;
	loaded = load(view->store, table, info, shared);
	table_close(table, AccessShareLock);

	SpinLockAcquire(&shared->mutex);
	shared->loaded.table_rows += loaded.table_rows;
	shared->loaded.rows += loaded.rows;
	shared->loaded.vectors += loaded.vectors;
	shared->broken_hot_chain |= info->ii_BrokenHotChain;
	SpinLockRelease(&shared->mutex);
}

/*
 * Whether the index has an expression or a predicate, which may not be safe to run in
 * workers.  The IndexInfo is no guide: it lacks a predicate that folds to true, and any
 * predicate when TRUNCATE rebuilds in place.
 */
static bool
runs_user_code(Relation index)
{
	return !heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL) ||
		   !heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL);
}

RiLoaded
ri_load_table(RiStore *store, Relation table, IndexInfo *info, int workers)
{
	Snapshot snapshot = SnapshotAny;
	RiLoaded loaded;
	Shared *shared;
	RiWorkers *team;
	RiView view;

	if (workers == 0 || runs_user_code(store->index))
		return load(store, table, info, NULL);

	if (info->ii_Concurrent)
		snapshot = RegisterSnapshot(GetTransactionSnapshot());
	ri_view_open(&view, store, &store->meta.pending);
	team = ri_workers_for_task(&view, workers, "resinfer_load_task",
							   BUFFERALIGN(sizeof(Shared)) +
								   table_parallelscan_estimate(table, snapshot),
							   (void **) &shared);
	shared->concurrent = info->ii_Concurrent;
	SpinLockInit(&shared->mutex);
	pg_atomic_init_u64(&shared->done, 0);
	table_parallelscan_initialize(table, SHARED_SCAN(shared), snapshot);

	ri_workers_run(team);
	loaded = shared->loaded;
	info->ii_BrokenHotChain |= shared->broken_hot_chain;
	ri_workers_destroy(team);
	if (info->ii_Concurrent)
		UnregisterSnapshot(snapshot);
	return loaded;
}
