/*
 * Checking a scan's recall for EXPLAIN ANALYZE, if resinfer.check_recall is on.
 *
 * While the query runs, the scan only notes what each search was for and which rows it
 * gave.  The exact searches are made when the plan is printed.  By then the query has
 * ended, so they add to no node's time or buffers, and warm no cache for it.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "executor/node.h"
#include "index/options.h"

/* One search of the node. */
typedef struct Answer
{
	RiQuery query;
	ParamExecData *params; /* one for each of the check's */
	RiTids rows;		   /* given, and to be checked */
	int64 sure_rows;	   /* given, and known to be right */
	double depth;		   /* the rows that were asked for, if it ran out of them */
	bool all_sure;		   /* a fallback gave the whole answer */
} Answer;

struct RiRecallCheck
{
	MemoryContext context; /* of the answers */
	List *params;		   /* of the filter, which other nodes set */
	List *subplans;		   /* of the filter */
	List *answers;
	Answer *current; /* NULL if the search is not noted */
	bool done;
	RiRecall recall;
};

/* A row's place in the query's order. */
typedef struct Place
{
	int group; /* numbers are 0; NaN, and then NULL, lie to one side or the other */
	double distance;
} Place;

/* Some counters of a node, as they were before the exact searches. */
typedef struct SavedCounts
{
	void *place;
	Size size;
	char bytes[FLEXIBLE_ARRAY_MEMBER];
} SavedCounts;

static const char *const subquery_obstacle =
	"a subquery in the filter cannot be run again";

static bool
find_inputs(Node *expr, RiScanNode *node)
{
	RiRecallCheck *check = node->check;

	if (expr == NULL)
		return false;

	/* A subplan's own output is a parameter too, but not one of the node's. */
	if (IsA(expr, Param) && ((Param *) expr)->paramkind == PARAM_EXEC &&
		bms_is_member(((Param *) expr)->paramid, node->css.ss.ps.plan->allParam))
		check->params = lappend(check->params, expr);
	else if (IsA(expr, SubPlan))
		check->subplans = lappend(check->subplans, expr);
	return expression_tree_walker(expr, find_inputs, node);
}

static bool
locks_rows(const PlannedStmt *statement)
{
	ListCell *cell;

	foreach (cell, statement->rowMarks)
		if (RowMarkRequiresRowShareLock(lfirst_node(PlanRowMark, cell)->markType))
			return true;
	return false;
}

void
ri_check_begin(RiScanNode *node)
{
	EState *estate = node->css.ss.ps.state;
	Node *filter = (Node *) node->css.ss.ps.plan->qual;
	RiRecallCheck *check;

	if (!ri_settings.check_recall || !estate->es_instrument ||
		estate->es_epq_active != NULL)
		return;
	check = node->check = palloc0(sizeof(RiRecallCheck));
	check->context = AllocSetContextCreate(CurrentMemoryContext, "resinfer answers",
										   ALLOCSET_SMALL_SIZES);
	find_inputs(filter, node);
	if (locks_rows(estate->es_plannedstmt))
		check->recall.obstacle = "the query locks rows";
	else if (node->spec.volatile_subquery || contain_volatile_functions(filter))
		check->recall.obstacle = "the filter is volatile";
}

/*
 * Reading on in a WITH query could have side effects, and parallel workers are gone
 * once the query has ended.
 */
static bool
ends_with_query(PlanState *state, void *unused)
{
	return IsA(state, CteScanState) || IsA(state, GatherState) ||
		   IsA(state, GatherMergeState) ||
		   planstate_tree_walker(state, ends_with_query, unused);
}

/* Only the filter's parameters are noted, so a subquery must depend on no others. */
static bool
can_run_later(const SubPlanState *state)
{
	const Bitmapset *inputs = state->planstate->plan->extParam;

	for (int id = -1; (id = bms_next_member(inputs, id)) >= 0;)
		if (!list_member_int(state->subplan->parParam, id))
			return false;

	/* Once its rows are in a hash table, it does not run at all. */
	return state->hashtable != NULL || !ends_with_query(state->planstate, NULL);
}

/* Called at the first row, by when the filter has run most of its subqueries. */
static void
note_params(RiScanNode *node, Answer *answer)
{
	RiRecallCheck *check = node->check;
	ListCell *cell;

	answer->params = palloc(list_length(check->params) * sizeof(ParamExecData));
	foreach (cell, check->params)
	{
		const Param *param = lfirst(cell);
		ParamExecData *copy = &answer->params[foreach_current_index(cell)];
		int16 length;
		bool by_value;

		*copy = node->css.ss.ps.state->es_param_exec_vals[param->paramid];
		if (copy->execPlan != NULL)
		{
			if (!can_run_later(copy->execPlan))
				check->recall.obstacle = subquery_obstacle;
		}
		else if (!copy->isnull)
		{
			get_typlenbyval(param->paramtype, &length, &by_value);
			copy->value = datumCopy(copy->value, by_value, length);
		}
	}
}

void
ri_check_note_search(RiScanNode *node, const RiQuery *query)
{
	RiRecallCheck *check = node->check;
	MemoryContext caller;
	Answer *answer;

	check->current = NULL;
	if (node->totals.closed || check->recall.obstacle != NULL ||
		MemoryContextMemAllocated(check->context, false) > (Size) work_mem * 1024)
		return;
	caller = MemoryContextSwitchTo(check->context);
	answer = check->current = palloc0(sizeof(Answer));
	answer->query = *query;

	/* The exact search goes by the filter alone, so that a wrong mask would show. */
	answer->query.mask = (RiMask){0};
	if (!query->isnull)
		answer->query.vector = datumCopy(query->vector, false, -1);
	check->answers = lappend(check->answers, answer);
	MemoryContextSwitchTo(caller);
}

void
ri_check_note_row(RiScanNode *node, const ItemPointerData *tid)
{
	Answer *answer = node->check->current;
	MemoryContext caller;
	double skipped;

	if (answer == NULL || node->totals.closed)
		return;
	caller = MemoryContextSwitchTo(node->check->context);
	if (answer->params == NULL)
		note_params(node, answer);
	if (node->fallback.used && !answer->all_sure)
	{
		RiSearchStats stats;

		ri_search_stats(node->search, &stats);
		answer->all_sure = stats.exactness == RI_EXACT_FALLBACK;
	}

	/* A join's fallback skips rows that have no match, which the check cannot tell. */
	if (node->fallback.used && node->spec.fallback_joins)
		answer->sure_rows += tid != NULL;
	else if (tid != NULL)
		ri_tids_append(&answer->rows, *tid);
	else
		ri_query_bounds(node, &skipped, &answer->depth);
	MemoryContextSwitchTo(caller);
}

static Place
place_of(RiScanNode *node, ItemPointer tid)
{
	bool isnull;
	double distance;

	ri_table_fetch(node, tid);
	distance = ri_table_slot_distance(node, &isnull);
	if (isnull)
		return (Place){.group = node->spec.nulls_first ? -2 : 2};
	if (isnan(distance))
		return (Place){.group = node->spec.nans_first ? -1 : 1};
	return (Place){.distance = distance};
}

/* The rows that come no later than the last true one, or tie with it. */
static int64
count_within(RiScanNode *node, const RiTids *rows, ItemPointer last_tid)
{
	Place last = place_of(node, last_tid);
	int64 count = 0;

	for (Size i = 0; i < rows->count; i++)
	{
		Place place;

		CHECK_FOR_INTERRUPTS();
		place = place_of(node, &rows->items[i]);
		count += place.group != last.group ? place.group < last.group
										   : place.distance <= last.distance;
	}
	return count;
}

/* A parameter that was not yet computed is the same for every search. */
static void
restore_inputs(RiScanNode *node, const Answer *answer)
{
	ParamExecData *values = node->css.ss.ps.state->es_param_exec_vals;
	ListCell *cell;

	foreach (cell, node->check->params)
	{
		const ParamExecData *copy = &answer->params[foreach_current_index(cell)];

		if (copy->execPlan == NULL)
			values[lfirst_node(Param, cell)->paramid] = *copy;
	}
	node->query = answer->query.vector;
	node->null_query = answer->query.isnull;
}

/* The exact search sees rows through the node's own snapshot and filter. */
static void
check_answer(RiScanNode *node, const Answer *answer, RiRecall *recall)
{
	double depth = Max((double) answer->rows.count, answer->depth);
	int64 found = (int64) answer->rows.count;
	int64 wanted = 0;
	RiQuery query = answer->query;
	RiTable table = node->table;
	ItemPointerData last;
	RiSearchStats stats;
	RiSearch *search;
	RiResult row;

	restore_inputs(node, answer);
	query.exact = true;
	table.fallback_within = NULL;
	table.fallback_next = NULL;
	table.tid_mask_within = NULL;
	table.tid_mask = NULL;
	search = ri_search_begin(node->index, node->css.ss.ps.state->es_snapshot, &query,
							 &table);
	for (; (double) wanted < depth && ri_search_next(search, &row); wanted++)
		last = row.tid;
	ri_search_end(search, &stats);

	if (wanted > 0 && node->spec.ordered)
		found = count_within(node, &answer->rows, &last);
	recall->found += Min(found, wanted);
	recall->wanted += wanted;
}

static void
check_answers(RiScanNode *node)
{
	RiRecall *recall = &node->check->recall;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer check", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ListCell *cell;

	foreach (cell, node->check->answers)
	{
		const Answer *answer = lfirst(cell);
		int64 sure = answer->sure_rows;

		if (answer->all_sure)
			sure += (int64) answer->rows.count;
		else
			check_answer(node, answer, recall);
		recall->found += sure;
		recall->wanted += sure;
		recall->searches++;
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

static void
save_bytes(List **saved, void *place, Size size)
{
	SavedCounts *item = palloc(offsetof(SavedCounts, bytes) + size);

	item->place = place;
	item->size = size;
	memcpy(item->bytes, place, size);
	*saved = lappend(*saved, item);
}

#define SAVE(saved, counters) save_bytes(saved, &(counters), sizeof(counters))

static bool
save_counts(PlanState *state, List **saved)
{
	if (state == NULL)
		return false;
	if (state->instrument != NULL)
		SAVE(saved, *state->instrument);

	/* Some kinds of node have counters of their own. */
	if (ri_node_of(state) != NULL)
		ri_totals_close(ri_node_of(state));
	else if (IsA(state, MemoizeState))
		SAVE(saved, ((MemoizeState *) state)->stats);
#if PG_VERSION_NUM >= 180000
	else if (IsA(state, IndexScanState))
		SAVE(saved, ((IndexScanState *) state)->iss_Instrument);
	else if (IsA(state, IndexOnlyScanState))
		SAVE(saved, ((IndexOnlyScanState *) state)->ioss_Instrument);
	else if (IsA(state, BitmapIndexScanState))
		SAVE(saved, ((BitmapIndexScanState *) state)->biss_Instrument);
	else if (IsA(state, BitmapHeapScanState))
		SAVE(saved, ((BitmapHeapScanState *) state)->stats);
#else
	else if (IsA(state, BitmapHeapScanState))
	{
		SAVE(saved, ((BitmapHeapScanState *) state)->exact_pages);
		SAVE(saved, ((BitmapHeapScanState *) state)->lossy_pages);
	}
#endif
	return planstate_tree_walker(state, save_counts, saved);
}

/* The filter counts the rows that it rejects, and runs subqueries that count theirs. */
static void
check_without_counting(RiScanNode *node)
{
	RiSearchStats latest = ri_latest_search_stats();
	Datum query = node->query;
	bool null_query = node->null_query;
	List *saved = NIL;
	ListCell *cell;

	save_counts(&node->css.ss.ps, &saved);
	foreach (cell, node->css.ss.ps.state->es_subplanstates)
		save_counts(lfirst(cell), &saved);

	check_answers(node);

	foreach (cell, saved)
	{
		const SavedCounts *item = lfirst(cell);

		memcpy(item->place, item->bytes, item->size);
	}
	list_free_deep(saved);
	node->query = query;
	node->null_query = null_query;
	ri_restore_latest_search_stats(&latest);
}

/*
 * A node is not told who prints it.  EXPLAIN does so from outside the executor, after
 * the query and still under its snapshot.  auto_explain does so in the query's own
 * memory context, for an ordinary query, which a check must not delay or make fail.
 */
static bool
is_printed_by_explain(const EState *estate)
{
	return estate->es_finished && CurrentMemoryContext != estate->es_query_cxt &&
		   ActiveSnapshotSet() && GetActiveSnapshot() == estate->es_snapshot;
}

const RiRecall *
ri_check_recall(RiScanNode *node)
{
	RiRecallCheck *check = node->check;
	ListCell *cell;

	if (check == NULL || !is_printed_by_explain(node->css.ss.ps.state))
		return NULL;
	if (check->done || check->recall.obstacle != NULL)
		return &check->recall;
	check->done = true;

	foreach (cell, node->css.ss.ps.subPlan)
	{
		const SubPlanState *state = lfirst(cell);

		if (list_member_ptr(check->subplans, state->subplan) && !can_run_later(state))
			check->recall.obstacle = subquery_obstacle;
	}
	if (check->recall.obstacle == NULL)
		check_without_counting(node);
	return &check->recall;
}
