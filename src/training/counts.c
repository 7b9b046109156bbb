/*
 * Counting the rows, to tell whether the model still describes them.
 */
#include "postgres.h"

#include "training/training.h"

typedef struct Counter
{
	RiStore *store;
	RiRowCounts counts;
} Counter;

static bool
count_row(uint32 id, const void *prefix, void *arg)
{
	Counter *counter = arg;

	counter->counts.rows++;
	counter->counts.fresh +=
		((const RiCopy *) prefix)->born == counter->store->meta.current.number;
	return false;
}

static bool
count_unordered(uint32 id, const void *prefix, void *count)
{
	++*(int64 *) count;
	return false;
}

RiRowCounts
ri_count_rows(RiStore *store)
{
	Counter counter = {.store = store};
	RiPool pool;

	ri_copies_init(&pool, store);
	ri_pool_sweep(&pool, sizeof(RiCopy), count_row, &counter);
	ri_unordered_sweep(store, count_unordered, &counter.counts.unordered);
	return counter.counts;
}

RiRowCounts
ri_recount_rows(RiStore *store)
{
	int64 added_before = ri_count_begin(store);
	RiRowCounts counts = ri_count_rows(store);

	ri_count_finish(store, added_before, counts.rows, counts.fresh);
	return counts;
}

bool
ri_counts_bounds(const RiMeta *meta, RiRowCounts *least, RiRowCounts *most)
{
	const RiStoredCount *count = &meta->count;

	*least = (RiRowCounts){.rows = count->rows, .fresh = count->fresh};
	*most = (RiRowCounts){.rows = count->rows + count->added,
						  .fresh = count->fresh + count->added};
	return count->known;
}

/*
 * The rows removed since training: the greater of two figures.  VACUUM's includes rows
 * that were added and removed again, whose tails remain.  But it is reset when a
 * training begins, and until that ends only `counts` shows the earlier removals.
 */
int64
ri_counts_removed(const RiRowCounts *counts, const RiMeta *meta)
{
	return Max(meta->removed_rows,
			   meta->calibration.trained_rows - (counts->rows - counts->fresh));
}

/* Rows that arrived during training were not part of it either. */
int64
ri_counts_added(const RiRowCounts *counts, const RiMeta *meta)
{
	return Max(counts->fresh, counts->rows - meta->calibration.trained_rows);
}

int64
ri_counts_changed(const RiRowCounts *counts, const RiMeta *meta)
{
	return ri_counts_added(counts, meta) + ri_counts_removed(counts, meta);
}

int64
ri_counts_turnover(const RiRowCounts *counts, const RiMeta *meta)
{
	int64 removed = ri_counts_removed(counts, meta);

	return Max(counts->fresh, counts->rows - meta->calibration.trained_rows + removed) +
		   removed;
}
