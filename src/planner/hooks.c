/*
 * The planner's hooks.  Planning opens a table's indexes, which loads this library,
 * before it calls any of them for that table.  So nothing needs to be preloaded.
 */
#include "postgres.h"

#include "optimizer/paths.h"
#include "optimizer/planner.h"

#include "planner/paths.h"

static set_rel_pathlist_hook_type next_table_hook;
static set_join_pathlist_hook_type next_join_hook;
static create_upper_paths_hook_type next_upper_hook;

static void
table_hook(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *table)
{
	if (next_table_hook != NULL)
		next_table_hook(root, rel, relid, table);
	if (!table->inh && table->tablesample == NULL && !IS_DUMMY_REL(rel))
		ri_add_scan_paths(root, rel);
}

static void
join_hook(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
		  JoinType type, JoinPathExtraData *extra)
{
	if (next_join_hook != NULL)
		next_join_hook(root, join, outer, inner, type, extra);
	if (root->query_pathkeys != NIL && bms_is_subset(root->all_baserels, join->relids))
		ri_fallback_note_join(root, join);
}

static void
upper_hook(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
		   RelOptInfo *output, void *extra)
{
	if (stage == UPPERREL_FINAL && root->parse->sortClause != NIL)
		ri_finish_paths(root, input, output, extra);
	if (next_upper_hook != NULL)
		next_upper_hook(root, stage, input, output, extra);
}

void
ri_planner_init(void)
{
	RegisterCustomScanMethods(&ri_scan_methods);
	RegisterCustomScanMethods(&ri_tally_methods);
	RegisterCustomScanMethods(&ri_page_methods);
	RegisterCustomScanMethods(&ri_ties_methods);
	next_table_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = table_hook;
	next_join_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = join_hook;
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = upper_hook;
}
