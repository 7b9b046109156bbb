/*
 * The planner's cost of a plain index scan, which searches exactly.  It serves the
 * queries that may not be approximate, such as GROUP BY and DISTINCT.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/sysattr.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/restrictinfo.h"
#include "utils/selfuncs.h"

#include "engine/cost.h"
#include "index/options.h"
#include "planner/paths.h"

/* Above any disabled plan's cost, but finite: LIMIT subtracts one from another. */
#define REFUSED_COST 1e100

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

/* A join's condition on a declared column would have it sweep for each outer row. */
static bool
serves_join(const IndexPath *path)
{
	return !bms_is_subset(PATH_REQ_OUTER(&path->path),
						  path->path.parent->lateral_relids);
}

/* Some servers, such as 18.6, lose the TID of a row that the executor has rechecked. */
static bool
reads_system_columns(const RelOptInfo *table)
{
	Bitmapset *columns = NULL;
	int first;

	pull_varattnos((Node *) table->reltarget->exprs, table->relid, &columns);
	pull_varattnos((Node *) extract_actual_clauses(table->baserestrictinfo, false),
				   table->relid, &columns);
	first = bms_next_member(columns, -1);
	return first >= 0 && first + FirstLowInvalidHeapAttributeNumber <= 0;
}

void
ri_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
				 Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
				 double *correlation, double *pages)
{
	IndexOptInfo *info = path->indexinfo;
	RelOptInfo *table = info->rel;
	List *masked = get_quals_from_indexclauses(path->indexclauses);
	RiMeta shape = {.dims = 1};
	double rows;
	double sorted;

	*selectivity =
		clauselist_selectivity(root, add_predicate_to_index_quals(info, masked),
							   (int) table->relid, JOIN_INNER, NULL);
	*correlation = 0;
	*pages = info->pages;
	if (!ri_settings.enable_scan || !can_order(path) || serves_join(path) ||
		ri_demand_of(root).approximate || reads_system_columns(table))
	{
		*startup_cost = *total_cost = REFUSED_COST;
#if PG_VERSION_NUM >= 180000
		path->path.disabled_nodes += 2;
#endif
		return;
	}
	if (!info->hypothetical)
	{
		Relation index = index_open(info->indexoid, NoLock);
		RiStore store;

		ri_store_open(&store, index);
		shape = store.meta;
		ri_store_close(&store);
		index_close(index, NoLock);
	}

	/*
	 * The planner charges next to nothing for the distances that a sort needs.  That
	 * cost cannot be raised, so ours is lowered by the same ratio.
	 */
	rows = Max(*selectivity * table->tuples, 1);
	sorted = seq_page_cost * table->pages + cpu_tuple_cost * table->tuples + 1;
	*startup_cost =
		ri_time_to_cost(ri_sweep_time(&shape, Max(info->tuples, 1), false)) * sorted /
		(sorted + ri_time_to_cost(table->rows * ri_vector_time((int) shape.dims)));
	*total_cost = *startup_cost + ri_time_to_cost(rows * ri_fetch_time(table));
}
