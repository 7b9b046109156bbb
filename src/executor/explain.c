/*
 * What EXPLAIN shows of the scan node.
 */
#include "postgres.h"

#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "executor/node.h"

void
ri_totals_add(RiScanTotals *totals, const RiSearchStats *stats)
{
	if (totals->closed)
		return;
	totals->searches++;
	totals->runs += stats->source.read_run;
	totals->bitmaps += stats->source.masked_tids;
	totals->fallbacks += stats->fell_back;
	totals->effort += stats->source.effort;
	totals->candidates += stats->source.candidates;
	totals->masked += stats->source.masked;
	totals->rejected += stats->rejected + stats->discarded;
	totals->rechecks += stats->rechecks;
	totals->index_requests += stats->pages_requested;
	if (stats->exactness != RI_APPROXIMATE)
	{
		totals->exact++;
		totals->exactness = stats->exactness;
	}
}

/* The node's totals, with the search that is still open. */
static RiScanTotals
current_totals(const RiScanNode *node)
{
	RiScanTotals totals = node->totals;

	if (node->search != NULL)
	{
		RiSearchStats stats;

		ri_search_stats(node->search, &stats);
		ri_totals_add(&totals, &stats);
	}
	return totals;
}

void
ri_totals_close(RiScanNode *node)
{
	node->totals = current_totals(node);
	node->totals.closed = true;
}

static void
show_conditions(RiScanNode *node, List *context, ExplainState *explain)
{
	List *clauses = (List *) ri_node_expr(node, RI_EXPR_CONDITIONS);

	if (clauses != NIL)
		ExplainPropertyText("Index Cond",
							deparse_expression((Node *) make_ands_explicit(clauses),
											   context, explain->verbose, false),
							explain);
}

static void
show_order(RiScanNode *node, List *context, ExplainState *explain)
{
	CustomScan *plan = ri_node_plan(node);
	List *operators = list_nth(plan->custom_private, RI_PRIVATE_SORT_OPERATORS);
	List *nulls_first = list_nth(plan->custom_private, RI_PRIVATE_SORT_NULLS_FIRST);
	List *keys = (List *) ri_node_expr(node, RI_EXPR_SORT_KEYS);
	StringInfoData text;

	initStringInfo(&text);
	for (int i = 0; i < list_length(keys); i++)
	{
		bool descending = false;

		get_equality_op_for_ordering_op(list_nth_oid(operators, i), &descending);
		appendStringInfo(
			&text, "%s%s%s", i > 0 ? ", " : "",
			deparse_expression(list_nth(keys, i), context, explain->verbose, false),
			descending ? " DESC" : "");
		if (list_nth_int(nulls_first, i) != descending)
			appendStringInfoString(&text, descending ? " NULLS LAST" : " NULLS FIRST");
	}
	ExplainPropertyText("Order By", text.data, explain);
}

static const char *
exactness_reason(const RiScanNode *node, RiExactness exactness)
{
	switch (exactness)
	{
		case RI_EXACT_ASKED:
			return node->spec.exact ? "the plan relies on a total order"
									: "the target recall is 1";
		case RI_EXACT_UNTRAINED:
			return "the index is not trained";
		case RI_EXACT_FAR_QUERY:
			return "the query is far from all rows";
		case RI_EXACT_EFFORT:
			return "no lesser effort reaches the target recall";
		case RI_EXACT_FALLBACK:
			return "the fallback was faster";
		case RI_EXACT_ALL_ROWS:
			return "every row that qualifies was found";
		case RI_APPROXIMATE:
			break;
	}
	return NULL;
}

static void
show_recall(const RiRecall *recall, int64 searches, ExplainState *explain)
{
	double share =
		recall->wanted > 0 ? (double) recall->found / (double) recall->wanted : 1;

	if (recall->obstacle != NULL)
	{
		ExplainPropertyText("Recall Not Checked", recall->obstacle, explain);
		return;
	}
	if (explain->format == EXPLAIN_FORMAT_TEXT)
		ExplainPropertyText("Recall",
							psprintf("%.3f (%lld of %lld)", share,
									 (long long) recall->found,
									 (long long) recall->wanted),
							explain);
	else
	{
		ExplainPropertyFloat("Recall", NULL, share, 3, explain);
		ExplainPropertyInteger("Rows Found", NULL, recall->found, explain);
		ExplainPropertyInteger("Rows Wanted", NULL, recall->wanted, explain);
	}
	if (recall->searches < searches || explain->format != EXPLAIN_FORMAT_TEXT)
		ExplainPropertyInteger("Loops Checked", NULL, recall->searches, explain);
}

static void
append_means(StringInfo text, const char *means, int64 uses, int64 searches)
{
	if (uses > 0)
		appendStringInfo(text, ", %s", means);
	if (uses > 0 && uses < searches)
		appendStringInfo(text, " in %lld of %lld", (long long) uses,
						 (long long) searches);
}

static const char *
strategy_of(const RiScanTotals *totals)
{
	bool all_fell_back = totals->fallbacks == totals->searches;
	StringInfoData text;

	if (all_fell_back && totals->candidates + totals->masked == 0)
		return "fallback";
	initStringInfo(&text);
	appendStringInfoString(&text, "index search");
	append_means(&text, "own run", totals->runs, totals->searches);
	append_means(&text, "bitmap mask", totals->bitmaps, totals->searches);
	append_means(&text, all_fell_back ? "then fallback" : "fallback", totals->fallbacks,
				 totals->searches);
	return text.data;
}

static void
show_totals(RiScanNode *node, ExplainState *explain)
{
	RiScanTotals totals = current_totals(node);
	const char *exact = "no";
	const RiRecall *recall;

	if (totals.searches == 0)
		return;

	if (totals.exact == totals.searches)
		exact = "yes";
	else if (totals.exact > 0)
		exact = psprintf("in %lld of %lld", (long long) totals.exact,
						 (long long) totals.searches);

	ExplainPropertyText("Search Strategy", strategy_of(&totals), explain);
	ExplainPropertyText("Exact", exact, explain);
	if (totals.exact > 0)
		ExplainPropertyText("Exact Because", exactness_reason(node, totals.exactness),
							explain);

	/* Like the counts of other nodes, these are for one loop. */
	ExplainPropertyInteger("Effort", NULL, totals.effort / totals.searches, explain);
	ExplainPropertyInteger("Candidates", NULL, totals.candidates / totals.searches,
						   explain);
	if (ri_node_expr(node, RI_EXPR_CONDITIONS) != NULL || totals.bitmaps > 0)
		ExplainPropertyInteger("Entries Masked", NULL, totals.masked / totals.searches,
							   explain);
	ExplainPropertyInteger("Rows Rejected", NULL, totals.rejected / totals.searches,
						   explain);
	ExplainPropertyInteger("Rechecks", NULL, totals.rechecks / totals.searches,
						   explain);

	/* Like the counts of buffers, these are for all loops; text omits zeros. */
	if (explain->buffers && (explain->format != EXPLAIN_FORMAT_TEXT ||
							 totals.index_requests + totals.table_requests > 0))
	{
		ExplainPropertyInteger("Index Pages Prefetched", NULL, totals.index_requests,
							   explain);
		ExplainPropertyInteger("Table Pages Prefetched", NULL, totals.table_requests,
							   explain);
	}

	recall = ri_check_recall(node);
	if (recall != NULL)
		show_recall(recall, totals.searches, explain);
}

void
ri_explain_scan(CustomScanState *state, List *ancestors, ExplainState *explain)
{
	RiScanNode *node = (RiScanNode *) state;
	const char *index = get_rel_name(node->spec.index);
	List *context =
		set_deparse_context_plan(explain->deparse_cxt, state->ss.ps.plan, ancestors);

	if (index == NULL)
		elog(ERROR, "cache lookup failed for index %u", node->spec.index);
	if (explain->format == EXPLAIN_FORMAT_TEXT)
		ExplainPropertyText("Index", quote_identifier(index), explain);
	else
		ExplainPropertyText("Index Name", index, explain);
	show_conditions(node, context, explain);
	if (node->spec.ordered)
		show_order(node, context, explain);
	if (explain->analyze)
		show_totals(node, explain);
}
