/*
 * Runs: the entries of one value of the first declared column, kept together.
 *
 * Each row has one more entry, in a run.  A value that training finds frequent has a
 * run of its own.  Any other shares the run that its hash names with a few more, which
 * the mask passes over.  So a small or a new value needs no page and no place in a
 * directory.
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
#define LEAST_SHARED_ROWS 0.25

/* A value is frequent if it has so many rows, and so many of a sample of this size. */
#define FREQUENT_ROWS (2 * ROWS_PER_RUN)
#define FREQUENT_SAMPLES 4
#define SAMPLED_ROWS 32768

typedef struct Sample
{
	const RiCopyLayout *layout;
	uint32 one_in;
	int count;
	RiDigest digests[2 * SAMPLED_ROWS];
} Sample;

static int
sample_copy(uint32 row_id, const void *copy, void *arg)
{
	Sample *sample = arg;

	if (murmurhash32(row_id) % sample->one_in == 0 &&
		sample->count < (int) lengthof(sample->digests))
		memcpy(&sample->digests[sample->count++], ri_copy_digests(sample->layout, copy),
			   sizeof(RiDigest));
	return 0;
}

static int
compare_digests(const void *a, const void *b)
{
	return RI_COMPARE(*(const RiDigest *) a, *(const RiDigest *) b);
}

const RiDigest *
ri_runs_plan(RiStore *store, RiModel *model)
{
	RiModelHeader *header = &model->header;
	Sample *sample = palloc0(sizeof(Sample));
	RiDigest *digests = sample->digests;
	double shared_rows = store->meta.fitted_rows;
	int frequent = 0;
	RiPool copies;

	sample->layout = &store->layout;
	sample->one_in = store->meta.fitted_rows / SAMPLED_ROWS + 1;
	ri_copies_init(&copies, store);
	ri_pool_scan(&copies, palloc(copies.record_size), sample_copy, sample);
	qsort(digests, sample->count, sizeof(RiDigest), compare_digests);

	for (int first = 0, end = 0; first < sample->count; first = end)
	{
		double rows;

		while (end < sample->count && digests[end] == digests[first])
			end++;
		rows = (double) (end - first) * sample->one_in;
		if (end - first < FREQUENT_SAMPLES || rows < FREQUENT_ROWS)
			continue;
		digests[frequent++] = digests[first];
		shared_rows -= rows;
	}
	RI_OWN_RUNS(header) = frequent;

	/* Leave room for the values that come before the next training. */
	shared_rows = Max(shared_rows, store->meta.fitted_rows * LEAST_SHARED_ROWS);
	RI_SHARED_RUNS(header) =
		(int) Min(Max(shared_rows / ROWS_PER_RUN, LEAST_RUNS), MOST_RUNS);
	return digests;
}

/* Part of the format: it decides which run holds a row. */
static uint32
list_for(const RiModel *model, RiDigest digest)
{
	const RiModelHeader *header = &model->header;
	const RiDigest *values =
		(const RiDigest *) ((const char *) model->sections[RI_SECTION_STRUCTURE] +
							RI_OWN_VALUES_AT(header));
	const RiDigest *own = bsearch(&digest, values, RI_OWN_RUNS(header),
								  sizeof(RiDigest), compare_digests);
	uint32 hash = murmurhash32((uint32) digest ^ murmurhash32((uint32) (digest >> 32)));

	return RI_FIRST_RUN(header) + (own != NULL
									   ? RI_SHARED_RUNS(header) + (int) (own - values)
									   : (int) (hash % RI_SHARED_RUNS(header)));
}

uint32
ri_run_of(const RiModel *model, const char *entry)
{
	RiDigest digest;

	memcpy(&digest, ri_entry_digests(model, entry), sizeof(digest));
	return list_for(model, digest);
}

void
ri_run_append(RiView *view, const char *listed, int cell)
{
	const RiModel *model = view->model;
	uint32 entry[RI_MAX_ENTRY_SIZE / sizeof(uint32)];
	RiListCursor cursor;

	if (RI_RUNS(&model->header) == 0)
		return;
	memcpy(entry, listed, model->entry_size);
	entry[model->tid_word] = cell;
	ri_list_cursor_init(&cursor, view);
	ri_list_append(&cursor, ri_named_list(model, ri_run_of(model, listed)),
				   (const char *) entry);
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
	return RI_COMPARE(((const RiList *) a)->number, ((const RiList *) b)->number);
}

RiRuns
ri_runs_find(const RiModel *model, const RiMask *mask)
{
	const RiColumnMask *first = ri_mask_column(mask, 0);
	RiRuns runs = {.lists = palloc(first->count * sizeof(RiList))};

	for (int i = 0; i < first->count; i++)
		runs.lists[i] = ri_named_list(model, list_for(model, first->ranges[i].low));
	qsort(runs.lists, first->count, sizeof(RiList), compare_lists);
	runs.count = (int) qunique(runs.lists, first->count, sizeof(RiList), compare_lists);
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
