/*
 * resinfer_measure_recall(): the index's answers against exact search of the table.
 * A row counts if it is as near as the true k-th, so ties do not matter.
 *
 * In a session that may not compute the indexed values, the index's compact copies
 * stand in for them.
 */
#include "postgres.h"

#include "lib/binaryheap.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "api/api.h"
#include "engine/driver.h"
#include "numeric/compare.h"
#include "type/vector.h"

#define DEFAULT_QUERIES 100

/* Queries times k; each takes about 60 bytes. */
#define MOST_ANSWERS 1000000

typedef struct Answer
{
	ItemPointerData tid;
	int query;
	double distance; /* set by the scan of the table */
} Answer;

/* Sorted by TID before the table is scanned. */
typedef struct Answers
{
	Answer *items;
	int count;
} Answers;

typedef struct Measurement
{
	RiCall call;
	RiView view;
	RiVectorList queries;
	int k;
	Answers answers;
	Answers left_out; /* the rows that queries were read from, and their near copies */
	bool *skips;	  /* for each query, whether it leaves out the current row */
	binaryheap **nearest; /* each query's k least distances, the greatest first */
	double *distances;
	float *decoded; /* a compact copy */
} Measurement;

static int
compare_answers(const void *a, const void *b)
{
	return ItemPointerCompare(&((Answer *) a)->tid, &((Answer *) b)->tid);
}

#define ST_SORT sort_answers
#define ST_ELEMENT_TYPE Answer
#define ST_COMPARE(a, b) compare_answers(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static bool
is_visible(void *table, ItemPointer tid)
{
	ItemPointerData version = *tid;

	return table_index_fetch_tuple_check(table, &version, GetActiveSnapshot(), NULL);
}

/* Takes k visible rows, and any more whose true distance may beat one of theirs. */
static void
ask_index(Measurement *state, int query, RiHidden hidden)
{
	RiDriverOptions options = {
		.goal = ri_goal_for(&state->view), .radius = INFINITY, .hidden = hidden};
	RiTable table = {.arg = state->call.table, .accept = is_visible};
	RiDriver *driver =
		ri_driver_create(&state->view, state->queries.vectors[query], &options, &table);
	double highest = -INFINITY;
	RiResult result;
	bool recheck = false;
	int found = 0;

	for (int i = 0; i < hidden.count; i++)
	{
		const RiCopy *copy = ri_view_copy(&state->view, hidden.rows[i]);

		if (copy != NULL)
			state->left_out.items[state->left_out.count++] =
				(Answer){.tid = copy->tag.tid, .query = query};
	}

	while (found < (recheck ? 2 * state->k : state->k))
	{
		if (ri_driver_next(driver, &result) != RI_STEP_ROW ||
			(found >= state->k && result.low > highest))
			break;
		recheck = ri_driver_needs_recheck(driver);
		highest = Max(highest, result.high);
		state->answers.items[state->answers.count++] =
			(Answer){result.tid, query, INFINITY};
		found++;
	}
	ri_store_unlock(&state->call.store);
}

/* In the order of the operator's value; NaN for a zero vector under cosine. */
static double
distance_between(RiMetric metric, const float *a, const float *b, int dims)
{
	double terms[3];

	if (metric == RI_METRIC_L2)
		return ri_kernels.exact_l2sq(a, b, dims);
	if (metric == RI_METRIC_IP)
		return -ri_kernels.exact_dot(a, b, dims);
	ri_kernels.exact_cosine_terms(a, b, dims, terms);
	return -terms[0] / sqrt(terms[1] * terms[2]);
}

/* The first answer that has this TID.  Sets `end` to just past the last. */
static Answer *
answers_at(const Answers *answers, ItemPointer tid, Answer **end)
{
	Answer key = {.tid = *tid};
	Answer *first =
		bsearch(&key, answers->items, answers->count, sizeof(Answer), compare_answers);

	*end = first;
	if (first == NULL)
		return NULL;
	while (first > answers->items && compare_answers(first - 1, &key) == 0)
		first--;
	while (*end < answers->items + answers->count && compare_answers(*end, &key) == 0)
		++*end;
	return first;
}

static void
measure_vector(Measurement *state, ItemPointer tid, const float *vector)
{
	const RiMeta *meta = &state->call.store.meta;
	Answer *end;

	memset(state->skips, 0, state->queries.count * sizeof(bool));
	for (Answer *row = answers_at(&state->left_out, tid, &end); row != end; row++)
		state->skips[row->query] = true;
	for (int query = 0; query < state->queries.count; query++)
	{
		binaryheap *nearest = state->nearest[query];
		double distance =
			distance_between((RiMetric) meta->metric, vector,
							 state->queries.vectors[query], (int) meta->dims);

		CHECK_FOR_INTERRUPTS();
		state->distances[query] = distance;
		if (isnan(distance) || state->skips[query])
			continue;
		if (nearest->bh_size < state->k)
			binaryheap_add(nearest, Float8GetDatum(distance));
		else if (distance < DatumGetFloat8(binaryheap_first(nearest)))
			binaryheap_replace_first(nearest, Float8GetDatum(distance));
	}
	for (Answer *row = answers_at(&state->answers, tid, &end); row != end; row++)
		row->distance = state->distances[row->query];
}

static void
measure_row(Relation index, ItemPointer tid, Datum *values, bool *isnull, bool alive,
			void *arg)
{
	Measurement *state = arg;
	RiVector *vector;

	if (isnull[0])
		return;
	vector = DatumGetRiVector(values[0]);
	ri_check_same_dimensions((int) state->call.store.meta.dims, vector->dim);
	measure_vector(state, tid, vector->x);
	if ((Pointer) vector != DatumGetPointer(values[0]))
		pfree(vector);
}

static bool
measure_copy(uint32 id, const void *prefix, void *arg)
{
	Measurement *state = arg;
	RiStore *store = &state->call.store;
	const RiCopy *copy = ri_view_copy(&state->view, id);
	ItemPointerData tid;
	ItemPointerData version;

	if (copy == NULL)
		return false;
	if (!ri_copy_is_sound(copy))
		ri_report_damage(store->index, "Row %u holds an impossible value.", id);
	tid = version = copy->tag.tid;
	ri_copy_decode(&store->layout, copy, state->decoded);
	ri_store_yield(store);
	if (table_index_fetch_tuple_check(state->call.table, &version, GetActiveSnapshot(),
									  NULL))
		measure_vector(state, &tid, state->decoded);
	return false;
}

/* NaN if no query has any neighbour. */
static double
score(const Measurement *state)
{
	int *hits = palloc0(state->queries.count * sizeof(int));
	double found = 0;
	double wanted = 0;

	for (int i = 0; i < state->answers.count; i++)
	{
		const Answer *answer = &state->answers.items[i];
		binaryheap *nearest = state->nearest[answer->query];

		hits[answer->query] +=
			!binaryheap_empty(nearest) &&
			answer->distance <= DatumGetFloat8(binaryheap_first(nearest));
	}
	for (int query = 0; query < state->queries.count; query++)
	{
		found += Min(hits[query], state->nearest[query]->bh_size);
		wanted += state->nearest[query]->bh_size;
	}
	return wanted > 0 ? found / wanted : NAN;
}

static double
measure(Measurement *state)
{
	int count = state->queries.count;
	RiHidden *hidden = state->queries.rows
						   ? ri_near_copies(&state->view, &state->queries)
						   : palloc0(count * sizeof(RiHidden));
	Size left_out = 0;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer search", ALLOCSET_DEFAULT_SIZES);

	for (int query = 0; query < count; query++)
		left_out += hidden[query].count;
	state->left_out.items = palloc(left_out * sizeof(Answer));
	state->skips = palloc(count * sizeof(bool));
	state->answers.items = palloc(sizeof(Answer) * 2 * count * state->k);
	state->nearest = palloc(count * sizeof(binaryheap *));
	state->distances = palloc(count * sizeof(double));
	for (int query = 0; query < count; query++)
	{
		MemoryContext caller;

		state->nearest[query] =
			binaryheap_allocate(state->k, ri_compare_float8_datums, NULL);
		caller = MemoryContextSwitchTo(context);
		ask_index(state, query, hidden[query]);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
	}
	sort_answers(state->answers.items, state->answers.count);
	sort_answers(state->left_out.items, state->left_out.count);
	if (ri_table_is_computable(&state->call))
		ri_table_scan(&state->call, measure_row, state);
	else
	{
		state->decoded = palloc(state->call.store.meta.dims * sizeof(float));
		ri_pool_sweep(&state->view.copies, sizeof(uint32), measure_copy, state);
	}
	return score(state);
}

PG_FUNCTION_INFO_V1(resinfer_measure_recall);
Datum
resinfer_measure_recall(PG_FUNCTION_ARGS)
{
	Measurement state = {.k = DatumGetInt32(ri_required_argument(fcinfo, 2, "k"))};
	RiStore *store = &state.call.store;
	const RiVectorList *given;
	Datum values[3];
	bool nulls[3] = {false};
	double recall;

	if (state.k < 1)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("k must be at least 1, not %d", state.k)));
	ri_call_open(&state.call,
				 DatumGetObjectId(ri_required_argument(fcinfo, 0, "index")),
				 RI_ACCESS_COMPARE);
	ri_view_open(&state.view, store, &store->meta.current);
	given = ri_vectors_argument(fcinfo, 1, "queries", &store->meta, 1);

	/* Use another seed than calibration's, to draw other rows than it did. */
	state.queries =
		given ? *given : ri_queries_from_rows(&state.view, DEFAULT_QUERIES, ~RI_SEED);
	if ((int64) state.queries.count * state.k > MOST_ANSWERS)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("too many queries for k = %d", state.k),
						errdetail("The number of queries times k may be at most %d.",
								  MOST_ANSWERS)));
	recall = measure(&state);
	ri_call_close(&state.call);

	values[0] = Int32GetDatum(state.queries.count);
	values[1] = Int32GetDatum(state.k);
	values[2] = Float8GetDatum(recall);
	nulls[2] = isnan(recall);
	return ri_result_row(fcinfo, values, nulls);
}
