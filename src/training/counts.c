/*
 * Counting the rows, to tell whether the model still describes them.
 */
#include "postgres.h"

#include "training/training.h"

/* Train again once this share of the trained rows has been added, or removed. */
#define STALE_ADDED 0.2
#define STALE_REMOVED 0.25

typedef struct CensusTaker
{
	RiStore *store;
	RiCensus census;
} CensusTaker;

static bool
count_row(uint32 id, const void *row, void *arg)
{
	CensusTaker *taker = arg;

	taker->census.rows++;
	taker->census.fresh +=
		((const RiRow *) row)->born == taker->store->meta.current.number;
	return false;
}

static bool
count_unordered(uint32 id, const void *row, void *count)
{
	++*(int64 *) count;
	return false;
}

RiCensus
ri_census_take(RiStore *store)
{
	CensusTaker taker = {.store = store};
	RiPool pool;

	ri_rows_init(&pool, store);
	ri_pool_sweep(&pool, sizeof(RiRow), count_row, &taker);
	ri_unordered_init(&pool, store);
	ri_pool_sweep(&pool, sizeof(uint32), count_unordered, &taker.census.unordered);
	return taker.census;
}

/* At worst every row has a distance, and VACUUM removed only trained rows. */
RiCensus
ri_census_bound(const RiMeta *meta, int64 rows)
{
	int64 old = Max(meta->calibration.trained_rows - meta->removed_rows, 0);

	return (RiCensus){.rows = rows, .fresh = Max(rows - old, 0)};
}

/*
 * VACUUM's count includes rows that came and went, whose tails stay.  It starts again
 * when a training begins; until that ends, only the census knows of earlier removals.
 */
int64
ri_census_removed(const RiCensus *census, const RiMeta *meta)
{
	return Max(meta->removed_rows,
			   meta->calibration.trained_rows - (census->rows - census->fresh));
}

/* Rows that arrived during training were not part of it either. */
static int64
added_rows(const RiCensus *census, const RiMeta *meta)
{
	return Max(census->fresh, census->rows - meta->calibration.trained_rows);
}

int64
ri_census_changed(const RiCensus *census, const RiMeta *meta)
{
	return added_rows(census, meta) + ri_census_removed(census, meta);
}

bool
ri_census_wants_training(const RiCensus *census, const RiMeta *meta)
{
	double trained = (double) meta->calibration.trained_rows;

	if (meta->pending.number != 0)
		return true;
	if (meta->current.model == RI_NO_ID)
		return census->rows >= RI_AUTO_TRAIN_ROWS;
	return (double) added_rows(census, meta) > trained * STALE_ADDED ||
		   (double) ri_census_removed(census, meta) > trained * STALE_REMOVED;
}
