/*
 * The sweep: making every row a candidate, under the rigorous bound of its compact
 * copy.
 */
#include "postgres.h"

#include "engine/candidates.h"
#include "store/screen.h"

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

/* Copies that are read before their bounds are made; see ri_screen_read(). */
#define READINGS_AT_ONCE 64

/* Room is made for at most this many rows before they are read. */
#define MOST_EXPECTED (1 << 24)

typedef struct Sweep
{
	RiSource *source;
	RiScreen screen;
	bool skips_refined; /* there are some */
	int dims;			/* that are tried first */
	int streak;
	double cutoff;
	int waiting;
	uint32 rows[READINGS_AT_ONCE];
	RiScreenReading readings[READINGS_AT_ONCE];
} Sweep;

static bool
is_ruled_out_early(Sweep *sweep, const RiCopy *copy)
{
	const RiSource *source = sweep->source;
	bool beyond = ri_copy_is_beyond(&source->query, copy, sweep->dims, sweep->cutoff);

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
offer_waiting(Sweep *sweep)
{
	RiSource *source = sweep->source;
	RiQueue *queue = &source->queue;
	double lows[READINGS_AT_ONCE];
	Size count;

	if (sweep->waiting == 0)
		return;
	for (int i = 0; i < sweep->waiting; i++)
		lows[i] = ri_screen_bound(&sweep->screen, &sweep->readings[i]);
	ri_source_expect(source, sweep->waiting);
	count = queue->count;
	for (int i = 0; i < sweep->waiting; i++)
	{
		if (lows[i] > source->options.radius)
			continue;
		source->rows[count] = sweep->rows[i];
		queue->keys[count++] = ri_key_rounded_down(ri_source_key(source, lows[i]));
	}
	source->stats.copies_read += sweep->waiting;
	source->stats.candidates += (int64) (count - queue->count);
	queue->count = count;
	sweep->waiting = 0;
}

static void
offer_copy(Sweep *sweep, uint32 row_id, const RiCopy *copy)
{
	RiSource *source = sweep->source;

	if (sweep->skips_refined && ri_idset_contains(source->refined, row_id))
		return;
	sweep->rows[sweep->waiting] = row_id;
	ri_screen_read(&sweep->screen, copy, &sweep->readings[sweep->waiting++]);
	if (sweep->waiting == READINGS_AT_ONCE)
		offer_waiting(sweep);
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
		sweep.cutoff = ri_copy_cutoff(&source->query, source->options.radius);
	}
	ri_screen_init(&sweep.screen, &source->query);
	ri_queue_clear(&source->queue);
	source->swept = source->exhausted = true;
	if (!source->masked && source->options.radius == INFINITY)
		ri_source_expect(
			source, Min((Size) source->view->store->meta.count.rows, MOST_EXPECTED) +
						READINGS_AT_ONCE);
	if (ri_view_has_runs(source->view, &source->options.mask))
		sweep_runs(&sweep);
	else
		ri_pool_scan(&source->view->copies, source->view->scratch, read_copy, &sweep);
	offer_waiting(&sweep);
	source->stats.swept = (int64) source->queue.count;
}
