/*
 * Runs: the entries of one value of the first declared column, kept together.
 *
 * Each row has one more entry, in the run that a hash of its value names.  So a value
 * needs no directory and no page of its own, however many values come later.  A run
 * holds a few other values too, which the mask passes over.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "lib/qunique.h"

#include "ivf/ivf.h"
#include "numeric/compare.h"

/* More runs leave a search fewer rows to pass over, but each takes a page. */
#define ROWS_PER_RUN 256
#define LEAST_RUNS 16
#define MOST_RUNS (1 << 20)

int
ri_runs_for(int64 rows)
{
	return (int) Min(Max(rows / ROWS_PER_RUN, LEAST_RUNS), MOST_RUNS);
}

/* Part of the format: it decides which run holds a row. */
static int
list_for(const RiModel *model, RiDigest digest)
{
	uint32 hash = murmurhash32((uint32) digest ^ murmurhash32((uint32) (digest >> 32)));

	return RI_FIRST_RUN(&model->header) + (int) (hash % RI_RUNS(&model->header));
}

int
ri_run_of(const RiModel *model, const char *entry)
{
	RiDigest digest;

	memcpy(&digest, ri_entry_digests(model, entry), sizeof(digest));
	return list_for(model, digest);
}

void
ri_run_append(RiListCursor *cursor, const RiEncoder *encoder)
{
	const RiModel *model = encoder->model;
	uint32 entry[RI_MAX_ENTRY_SIZE / sizeof(uint32)];

	memcpy(entry, encoder->entry, model->entry_size);
	entry[model->tid_word] = encoder->cell;
	ri_list_append(cursor, ri_run_of(model, encoder->entry), (const char *) entry);
}

bool
ri_ivf_has_runs(const RiModel *model, const RiMask *mask)
{
	const RiColumnMask *first = ri_mask_column(mask, 0);

	if (RI_RUNS(&model->header) == 0 || first == NULL)
		return false;
	for (int i = 0; i < first->count; i++)
		if (first->ranges[i].low != first->ranges[i].high)
			return false;
	return true;
}

static int
compare_lists(const void *a, const void *b)
{
	return RI_COMPARE(*(const int32 *) a, *(const int32 *) b);
}

RiRuns
ri_runs_find(const RiModel *model, const RiMask *mask)
{
	const RiColumnMask *first = ri_mask_column(mask, 0);
	RiRuns runs = {.lists = palloc(first->count * sizeof(int32))};

	for (int i = 0; i < first->count; i++)
		runs.lists[i] = list_for(model, first->ranges[i].low);
	qsort(runs.lists, first->count, sizeof(int32), compare_lists);
	runs.count = (int) qunique(runs.lists, first->count, sizeof(int32), compare_lists);
	return runs;
}

double
ri_runs_pages(RiView *view, const RiRuns *runs)
{
	RiListCursor cursor;
	double pages = 0;

	ri_list_cursor_init(&cursor, view);
	for (int i = 0; i < runs->count; i++)
	{
		const RiListPage *first;

		ri_list_open(&cursor, runs->lists[i]);
		first = ri_list_next(&cursor);
		pages += first != NULL ? Max(first->length, 1) : 0;
		ri_store_yield(view->store);
	}
	return pages;
}
