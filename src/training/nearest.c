/*
 * Selecting and sorting the nearest rows so far.
 */
#include "postgres.h"

#include "numeric/compare.h"
#include "training/nearest.h"

#define ST_SORT sort_items
#define ST_ELEMENT_TYPE uint64
#define ST_COMPARE(a, b) RI_COMPARE(*(a), *(b))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Partitions around the middle item, with no branch, and returns its new place. */
static int
partition(uint64 *items, int first, int last)
{
	int middle = (first + last) / 2;
	uint64 pivot = items[middle];
	int place = first;

	items[middle] = items[last];
	for (int i = first; i < last; i++)
	{
		uint64 item = items[i];

		items[i] = items[place];
		items[place] = item;
		place += item < pivot;
	}
	items[last] = items[place];
	items[place] = pivot;
	return place;
}

/* Keeps the nearest rows, with the farthest of them last. */
static void
trim(RiNearest *list)
{
	int first = 0;
	int last = list->count - 1;

	while (first < last)
	{
		int place = partition(list->items, first, last);

		if (place <= RI_TRUTH_RANKS - 1)
			first = place + 1;
		if (place >= RI_TRUTH_RANKS - 1)
			last = place - 1;
	}
	list->count = RI_TRUTH_RANKS;
}

float
ri_nearest_add(RiNearest *list, float key, uint32 row_id)
{
	list->items[list->count++] = ri_pack_key(key, row_id);
	if (list->count < (int) lengthof(list->items))
		return INFINITY;
	trim(list);
	return ri_unpack_key(list->items[RI_TRUTH_RANKS - 1]);
}

void
ri_nearest_finish(RiNearest *list)
{
	if (list->count > RI_TRUTH_RANKS)
		trim(list);
	sort_items(list->items, list->count);
}

/* Works from the far end, so that it needs no second array. */
void
ri_nearest_merge(const RiNearest *list, RiNeighbors *neighbors)
{
	int old = neighbors->count - 1;
	int added = list->count - 1;

	neighbors->count = Min(neighbors->count + list->count, RI_TRUTH_RANKS);
	while (added >= 0)
	{
		int rank = old + added + 1;
		uint64 item = list->items[added];
		uint64 other =
			old >= 0 ? ri_pack_key(neighbors->keys[old], neighbors->rows[old]) : 0;

		if (other > item)
		{
			item = other;
			old--;
		}
		else
			added--;
		if (rank < RI_TRUTH_RANKS)
		{
			neighbors->keys[rank] = ri_unpack_key(item);
			neighbors->rows[rank] = (uint32) item;
		}
	}
}
