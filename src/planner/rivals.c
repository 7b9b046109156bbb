/*
 * Taking queries over from a rival: an index of another method, such as pgvector's
 * hnsw, that gives the same order as one of ours.
 *
 * Costs cannot decide between the two, since a rival's scan may end before the query
 * has its rows.  So the query is planned as it will be once the rival is dropped.
 */
#include "postgres.h"

#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "planner/paths.h"

static bool
is_rival(const RelOptInfo *rel, const Path *path)
{
	const IndexPath *scan = (const IndexPath *) path;
	RiDistance unused;
	ListCell *cell;

	if (!IsA(path, IndexPath) || scan->indexorderbys == NIL ||
		ri_is_our_index(scan->indexinfo))
		return false;
	foreach (cell, rel->indexlist)
		if (ri_is_usable_index(lfirst(cell)) &&
			ri_match_distance(lfirst(cell), linitial(scan->indexorderbys), &unused))
			return true;
	return false;
}

/* Removes the rivals' paths, and keeps the planner from making them again. */
static bool
remove_rivals(RelOptInfo *rel)
{
	bool found = false;
	ListCell *cell;

	foreach (cell, rel->pathlist)
		if (is_rival(rel, lfirst(cell)))
		{
			lfirst_node(IndexPath, cell)->indexinfo->amcanorderbyop = false;
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
			found = true;
		}
	return found;
}

/*
 * add_path() has discarded the paths that a rival beat, so they are offered again.  One
 * of those may be another rival's.
 */
void
ri_displace_rivals(PlannerInfo *root, RelOptInfo *rel)
{
	while (remove_rivals(rel))
	{
		add_path(rel, create_seqscan_path(root, rel, rel->lateral_relids, 0));
		create_index_paths(root, rel);
		create_tidscan_paths(root, rel);
	}
}
