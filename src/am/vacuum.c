/*
 * VACUUM: removing dead rows, freeing old generations, and training when it is due.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "am/am.h"

typedef struct Pass
{
	RiStore store;
	IndexBulkDeleteResult *stats;
	IndexBulkDeleteCallback is_dead;
	void *state;
	RiIdSet *dead;
	int64 ndead;
	RiRowCounts counts; /* of the copies that stay */
} Pass;

/* Asks whether a row is dead, and counts it in the statistics. */
static bool
check_dead(uint32 id, const void *prefix, void *arg)
{
	Pass *pass = arg;
	ItemPointerData tid = ((const RiRowTag *) prefix)->tid;
	bool dead;

	if (!ri_tag_is_valid(prefix))
		ri_report_damage(pass->store.index, "A row points to no place in the table.");
	dead = pass->is_dead(&tid, pass->state);
	if (dead)
		pass->stats->tuples_removed++;
	else
		pass->stats->num_index_tuples++;
	return dead;
}

/* A copy cannot be freed until its row's entries are gone, so this only notes it. */
static bool
note_if_dead(uint32 id, const void *prefix, void *arg)
{
	Pass *pass = arg;

	if (check_dead(id, prefix, pass))
	{
		ri_idset_add(pass->dead, id);
		pass->ndead++;
	}
	else
	{
		pass->counts.rows++;
		pass->counts.fresh +=
			((const RiCopy *) prefix)->born == pass->store.meta.current.number;
	}
	return false;
}

static void
remove_entries(Pass *pass, const RiGeneration *generation)
{
	RiView view;

	ri_view_open(&view, &pass->store, generation);
	if (view.model != NULL)
		view.structure->remove(&view, pass->dead);
}

static void
count_removed(RiStore *store, int64 rows)
{
	RiEdit edit;
	RiMeta *meta;

	ri_meta_lock(store, &edit);
	meta = ri_edit_change(&edit);
	meta->removed_rows = (uint32) Min(meta->removed_rows + rows, PG_UINT32_MAX);
	ri_meta_finish(&edit, false);
}

static void
open_store(RiStore *store, IndexVacuumInfo *info)
{
	ri_store_open(store, info->index);
	store->strategy = info->strategy;
	store->vacuuming = true;
}

static bool
is_due(const RiStore *store, RiRowCounts counts)
{
	return ri_autotrain_allowed(store->index) &&
		   ri_upkeep_due(&counts, &store->meta) != RI_UPKEEP_NONE;
}

IndexBulkDeleteResult *
ri_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
			   IndexBulkDeleteCallback callback, void *state)
{
	Pass pass = {.is_dead = callback, .state = state};
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer vacuum", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller;
	RiPool copies;
	int64 added_before;

	pass.stats = stats ? stats : palloc0(sizeof(IndexBulkDeleteResult));
	pass.stats->num_index_tuples = 0;
	caller = MemoryContextSwitchTo(context);
	open_store(&pass.store, info);
	pass.dead = ri_idset_create(1024);

#if PG_VERSION_NUM < 170000
	/* Advances the metapage's LSN, for ri_store_check_snapshot(). */
	if (old_snapshot_threshold >= 0)
		count_removed(&pass.store, 0);
#endif

	added_before = ri_count_begin(&pass.store);
	ri_rows_vacuum(&pass.store, note_if_dead, check_dead, &pass);
	if (pass.ndead > 0)
	{
		remove_entries(&pass, &pass.store.meta.current);
		remove_entries(&pass, &pass.store.meta.pending);

		/* Count before freeing, so that an interruption cannot leave the count low. */
		count_removed(&pass.store, pass.ndead);
		ri_copies_init(&copies, &pass.store);
		ri_pool_free_set(&copies, pass.dead);
	}
	ri_count_finish(&pass.store, added_before, pass.counts.rows, pass.counts.fresh);

	/*
	 * Request any training now.  Once the table's dead rows are gone, an autovacuum
	 * that is cancelled has no reason to come back.
	 */
	if (is_due(&pass.store, pass.counts))
		ri_request_in_case(&pass.store);

	ri_store_close(&pass.store);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return pass.stats;
}

/* A vacuum against wraparound is urgent, and would not yield its lock to DDL. */
static bool
can_train_here(void)
{
	return (MyProc->statusFlags & PROC_VACUUM_FOR_WRAPAROUND) == 0 &&
		   ri_autotrain_possible();
}

/* Statistics for a VACUUM that has not counted the rows. */
static IndexBulkDeleteResult *
estimate_stats(const IndexVacuumInfo *info)
{
	IndexBulkDeleteResult *stats = palloc0(sizeof(IndexBulkDeleteResult));
	bool partial =
		!heap_attisnull(info->index->rd_indextuple, Anum_pg_index_indpred, NULL);

	/* The table's figure will do, unless it is marked as one not to store. */
	stats->num_index_tuples = Max(info->num_heap_tuples, 0);
	stats->estimated_count = partial || info->num_heap_tuples < 0;
	return stats;
}

IndexBulkDeleteResult *
ri_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	RiStore store;
	RiRowCounts least;
	RiRowCounts counts;

	if (info->analyze_only)
		return stats;
	open_store(&store, info);
	if (stats == NULL)
		stats = estimate_stats(info);
	if (ri_dimension_release(&store))
		ereport(info->message_level,
				(errmsg("index \"%s\" holds no vector, and now accepts any dimensions",
						RelationGetRelationName(info->index))));

	/* Sweep only if the bounds leave it open whether to train, or on how many rows. */
	if (!ri_counts_bounds(&store.meta, &least, &counts) ||
		(counts.rows > least.rows && is_due(&store, counts)))
	{
		counts = ri_recount_rows(&store);
		stats->num_index_tuples = (double) (counts.rows + counts.unordered);
		stats->estimated_count = false;
	}

	if (!is_due(&store, counts))
	{
		ri_request_withdraw(&store);
		stats->pages_free = ri_store_reclaim(&store);
	}
	else if (can_train_here())
	{
		ri_request_in_case(&store);
		stats->pages_free = ri_autotrain(&store, counts, info->message_level);
	}
	else
	{
		ereport(ri_upkeep_due(&counts, &store.meta) > RI_UPKEEP_REPACK
					? NOTICE
					: info->message_level,
				(errmsg("leaving the training of index \"%s\" to a background worker",
						RelationGetRelationName(info->index))));
		ri_request_hand_on(&store);
		stats->pages_free = ri_store_reclaim(&store);
	}

	ri_store_close(&store);
	stats->pages_deleted = stats->pages_free;
	stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return stats;
}
