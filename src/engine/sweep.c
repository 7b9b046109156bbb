/*
 * The sweep: making every row a candidate, under the rigorous bound of its compact
 * copy.
 */
#include "postgres.h"

#include "engine/candidates.h"

/*
 * Under a radius, the distance over a copy's first dimensions rules most rows out.  The
 * sweep reads this many more after a row that they did not rule out, and as many fewer
 * after a streak of rows that they did.
 */
#define DIMS_STEP 16
#define STREAK 24

/* How many of a run's copies are fetched ahead, into the CPU and from a disk. */
#define COPIES_AHEAD 4
#define REQUESTS_AHEAD 128

/* Room is made for at most this many rows before they are read. */
#define MOST_EXPECTED (1 << 24)

typedef struct Sweep
{
	RiSource *source;
	bool skips_refined; /* there are some */
	int dims;			/* that are tried first */
	int streak;
	double reach;
} Sweep;

static bool
is_ruled_out_early(Sweep *sweep, const RiCopy *copy)
{
	const RiSource *source = sweep->source;
	bool beyond = ri_copy_is_beyond(&source->query, copy, sweep->dims, sweep->reach);

	if (!beyond)
		sweep->dims = Min(sweep->dims + DIMS_STEP, source->query.layout.dims);
	else if (++sweep->streak >= STREAK)
		sweep->dims =
			Max((sweep->dims - 1) / DIMS_STEP * DIMS_STEP, Min(sweep->dims, DIMS_STEP));
	if (!beyond || sweep->streak >= STREAK)
		sweep->streak = 0;
	return beyond;
}

static void
offer_copy(const Sweep *sweep, uint32 row_id, const RiCopy *copy)
{
	RiSource *source = sweep->source;
	double low;

	if (sweep->skips_refined && ri_idset_contains(source->refined, row_id))
		return;
	source->stats.copies_read++;
	low = ri_copy_interval(&source->query, copy).low;
	if (low > source->options.radius)
		return;
	if (unlikely(source->queue.count == source->queue.capacity))
		ri_source_expect(source, 1);
	source->rows[source->queue.count] = row_id;
	source->queue.keys[source->queue.count++] =
		ri_key_rounded_down(ri_source_key(source, low));
	source->stats.candidates++;
}

static int
read_copy(uint32 row_id, const void *copy, void *arg)
{
	Sweep *sweep = arg;
	RiSource *source = sweep->source;

	if (!ri_source_passes_copy(source, copy))
	{
		source->stats.masked++;
		return 0;
	}
	if (sweep->dims > 0 && is_ruled_out_early(sweep, copy))
		source->stats.copies_read++;
	else
		offer_copy(sweep, row_id, copy);
	return ri_copy_prefix(&source->query.layout,
						  sweep->dims > 0 ? sweep->dims : source->query.layout.dims);
}

/* The runs name every row that passes the mask, so only those copies need be read. */
static void
sweep_runs(Sweep *sweep)
{
	RiSource *source = sweep->source;
	RiView *view = source->view;
	int ahead = view->copies.record_size;
	uint32 *rows;
	Size count;

	view->structure->offer_runs(source, view);
	count = source->queue.count;
	if (count == 0)
		return;
	rows = memcpy(palloc_extended(count * sizeof(uint32), MCXT_ALLOC_HUGE),
				  source->rows, count * sizeof(uint32));
	ri_queue_clear(&source->queue);
	for (Size i = 0, requested = 0; i < count; i++)
	{
		const RiCopy *copy;

		requested = Max(requested, i);
		while (ri_store_is_cold(view->store) &&
			   requested < Min(i + REQUESTS_AHEAD, count))
			ri_pool_request(&view->copies, rows[requested++]);
		if (i + COPIES_AHEAD < count)
			ri_pool_prefetch(&view->copies, rows[i + COPIES_AHEAD], ahead);
		copy = ri_view_copy(view, rows[i]);
		if (copy != NULL)
			ahead = read_copy(rows[i], copy, sweep);
		ri_store_yield(view->store);
	}
	pfree(rows);
}

void
ri_source_sweep(RiSource *source)
{
	Sweep sweep = {.source = source,
				   .skips_refined = !ri_idset_is_empty(source->refined)};

	if (source->options.radius < INFINITY && source->query.metric != RI_METRIC_IP)
	{
		sweep.dims = (source->query.layout.dims + 1) / 2;
		sweep.reach = ri_copy_reach(&source->query, source->options.radius);
	}
	ri_queue_clear(&source->queue);
	source->swept = source->exhausted = true;
	if (!source->masked && source->options.radius == INFINITY)
		ri_source_expect(
			source,
			Min((Size) source->view->store->meta.count.rows, MOST_EXPECTED) + RI_BLOCK);
	if (ri_view_has_runs(source->view, &source->options.mask))
		sweep_runs(&sweep);
	else
		ri_pool_scan(&source->view->copies, source->view->scratch, read_copy, &sweep);
	source->stats.swept = (int64) source->queue.count;
}
