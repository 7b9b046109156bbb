/*
 * The planner's cost of a scan: times in microseconds, fitted to measurements, and
 * converted by cpu_tuple_cost.
 */
#include "postgres.h"

#include <math.h>

#include "access/genam.h"
#include "access/heaptoast.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/memutils.h"
#include "utils/selfuncs.h"

#include "am/am.h"

/* What the planner's estimate of a sequential scan comes to, for each cpu_tuple_cost.
 */
#define MICROSECONDS_PER_TUPLE_COST 0.04

/* To start a search, and for each entry of the basis that the query is projected on. */
#define SETUP_TIME 10.0
#define PROJECTION_TIME 0.00007

/* To read a compact copy, and each of its dimensions. */
#define COPY_TIME 0.3
#define COPY_DIMENSION_TIME 0.0008

/* Compact copies read for each row returned, with codes to prune by. */
#define COPIES_PER_ROW 2.0

/* To evaluate the operator on a vector in the heap or in TOAST, and each dimension. */
#define OPERATOR_DIMENSION_TIME 0.0005
#define DETOAST_TIME 3.0
#define DETOAST_DIMENSION_TIME 0.003

/* Above any disabled plan's cost, but finite, since LIMIT subtracts one from another.
 */
#define REFUSED_COST 1e100

/* The time to find candidates for results down to a depth. */
static double
search_time(const RiView *view, double rows, double copy_time, double depth)
{
	RiGoal goal = ri_goal_for(view);
	int effort = ri_goal_effort(&goal, view, 0, depth);
	const RiModelHeader *header;

	/* Exact search reads the copies in order, which is faster. */
	if (effort == RI_EFFORT_EXACT)
		return rows * copy_time / 2;
	header = &view->model->header;
	return SETUP_TIME + PROJECTION_TIME * header->components * header->dims +
		   view->structure->cost(view->model, rows, effort);
}

/*
 * How many of the index's rows a LIMIT will take, given the filter.  Without one, a
 * cursor or a generic plan mostly stops early too, so we expect the first batch.
 */
static double
expected_depth(PlannerInfo *root, RelOptInfo *table, double rows)
{
	double depth = root->limit_tuples * rows / Max(table->rows, 1);

	return Max(Min(depth, rows), ri_depth_steps[0]);
}

/*
 * The planner spreads the cost of the table's pages evenly over a whole scan, but the
 * first rows each lie on a new page.  This is what it leaves out down to a depth, at
 * the price that it asks of the bitmap scan that competes with ours.
 */
static Cost
early_page_cost(RelOptInfo *table, double rows, double depth)
{
	double pages = Max(table->pages, 1);
	double share = 1 - exp(-depth / pages);
	Cost price = random_page_cost - (random_page_cost - seq_page_cost) * sqrt(share);

	return Max(
		price * share * pages - random_page_cost * Min(pages, rows) * depth / rows, 0);
}

static double
operator_time(int dims)
{
	double time = OPERATOR_DIMENSION_TIME * dims;

	if (dims * sizeof(float) > TOAST_TUPLE_THRESHOLD)
		time += DETOAST_TIME + DETOAST_DIMENSION_TIME * dims;
	return time;
}

/*
 * The planner charges the operator one cpu_operator_cost however wide the vector and
 * wherever it lies, so it underrates the plan that competes with ours: to fetch the
 * rows that match and sort them.  We cannot change that plan's cost, so we scale ours
 * by the same ratio.
 */
static double
underrating(RelOptInfo *table, Cost operator_cost)
{
	Cost fetch = seq_page_cost * table->pages + cpu_tuple_cost * table->tuples;
	Cost sort = 10 * cpu_operator_cost * table->rows;

	/* Another index may serve the filter. */
	if (table->baserestrictinfo != NIL && list_length(table->indexlist) > 1)
		fetch = Min(fetch,
					Min(seq_page_cost * table->pages, random_page_cost * table->rows) +
						2 * cpu_tuple_cost * table->rows);
	return fetch + sort > 0
			   ? (fetch + sort) / (fetch + sort + operator_cost * table->rows)
			   : 1;
}

/*
 * With no ordering to give, the index is never of use.  Keys after the first are left
 * to the executor's recheck, which stops comparing at a null; so any key but the last
 * needs a query that is known not to be null.
 */
static bool
can_order(const IndexPath *path)
{
	for (int i = 0; i < list_length(path->indexorderbys) - 1; i++)
	{
		Node *query = get_rightop(list_nth(path->indexorderbys, i));

		if (!IsA(query, Const) || ((Const *) query)->constisnull)
			return false;
	}
	return path->indexorderbys != NIL;
}

void
ri_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
				 Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
				 double *correlation, double *pages)
{
	IndexOptInfo *info = path->indexinfo;
	RelOptInfo *table = info->rel;
	double unit = cpu_tuple_cost / MICROSECONDS_PER_TUPLE_COST;
	double startup = SETUP_TIME;
	double widening = 0;
	double copy_time;
	double row_time;
	double depth;
	double evaluation;
	double scale;
	double rows;
	int dims;

	*selectivity = clauselist_selectivity(root, add_predicate_to_index_quals(info, NIL),
										  (int) table->relid, JOIN_INNER, NULL);
	*correlation = 0;
	*pages = info->pages;

	if (!can_order(path))
	{
		*startup_cost = *total_cost = REFUSED_COST;
#if PG_VERSION_NUM >= 180000
		path->path.disabled_nodes += 2;
#endif
		return;
	}

	rows = Max(*selectivity * table->tuples, 1);
	depth = expected_depth(root, table, rows);
	dims = 1;
	copy_time = COPY_TIME;
	if (!info->hypothetical)
	{
		MemoryContext context = AllocSetContextCreate(
			CurrentMemoryContext, "resinfer cost", ALLOCSET_SMALL_SIZES);
		MemoryContext caller = MemoryContextSwitchTo(context);
		Relation index = index_open(info->indexoid, NoLock);
		RiStore store;
		RiView view;

		ri_store_open(&store, index);
		ri_view_open(&view, &store, &store.meta.current);
		dims = (int) store.meta.dims;
		copy_time += COPY_DIMENSION_TIME * dims;
		startup = search_time(&view, rows, copy_time, ri_depth_steps[0]);
		if (depth > ri_depth_steps[0])
			widening = Max(search_time(&view, rows, copy_time, depth) - startup, 0);
		ri_store_close(&store);
		index_close(index, NoLock);
		MemoryContextSwitchTo(caller);
		MemoryContextDelete(context);
	}

	evaluation = operator_time(dims);
	scale = underrating(table, evaluation * unit);
	unit *= scale;
	*startup_cost = startup * unit + early_page_cost(table, rows, depth) * scale;

	/* The planner takes cost to be linear in rows; make that true at the expected
	 * depth. */
	row_time = COPIES_PER_ROW * copy_time + widening / depth;
	*total_cost = *startup_cost + (rows * row_time + table->rows * evaluation) * unit;
}
