/*
 * Drawing a sample of the rows.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "numeric/compare.h"
#include "training/training.h"

#define HELD_OUT_ONE_IN 8

/* A row with its pseudo-random number.  The sample is the rows with the least. */
typedef struct DrawnRow
{
	uint32 number;
	uint32 row_id;
	ItemPointerData tid; /* breaks ties */
} DrawnRow;

typedef struct Draw
{
	bool held_out;
	uint32 seed;
	int wanted;
	int count; /* up to twice that */
	uint32 cutoff;
	DrawnRow *rows;
} Draw;

static inline int
compare_drawn(DrawnRow first, DrawnRow second)
{
	if (first.number != second.number)
		return RI_COMPARE(first.number, second.number);
	return ItemPointerCompare(&first.tid, &second.tid);
}

#define ST_SORT sort_drawn
#define ST_ELEMENT_TYPE DrawnRow
#define ST_COMPARE(a, b) compare_drawn(*(a), *(b))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static void
keep_least(Draw *draw)
{
	sort_drawn(draw->rows, draw->count);
	if (draw->count > draw->wanted)
	{
		draw->cutoff = draw->rows[draw->wanted].number;
		draw->count = draw->wanted;
	}
}

static bool
draw_row(uint32 id, const void *prefix, void *arg)
{
	Draw *draw = arg;
	uint32 hash = ri_row_hash(prefix);
	DrawnRow drawn = {murmurhash32(hash ^ draw->seed), id,
					  ((const RiRowTag *) prefix)->tid};

	if ((hash % HELD_OUT_ONE_IN == 0) != draw->held_out || drawn.number > draw->cutoff)
		return false;
	draw->rows[draw->count++] = drawn;
	if (draw->count > 2 * draw->wanted)
		keep_least(draw);
	return false;
}

uint32 *
ri_sample_rows(RiStore *store, bool held_out, uint64 seed, int *count)
{
	Draw draw = {.held_out = held_out,
				 .seed = (uint32) seed,
				 .wanted = *count,
				 .cutoff = PG_UINT32_MAX,
				 .rows = palloc((2 * (Size) *count + 1) * sizeof(DrawnRow))};
	uint32 *ids;
	RiPool copies;

	ri_copies_init(&copies, store);
	ri_pool_sweep(&copies, sizeof(RiRowTag), draw_row, &draw);
	keep_least(&draw);
	*count = draw.count;
	ids = palloc(draw.count * sizeof(uint32));
	for (int i = 0; i < draw.count; i++)
		ids[i] = draw.rows[i].row_id;
	pfree(draw.rows);
	return ids;
}
