/*
 * What runs when a backend loads the library, and the access method's handler.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "fmgr.h"

#include "am/am.h"
#include "hnsw/hnsw.h"
#include "ivf/ivf.h"
#include "planner/planner.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
void _PG_init(void);
#endif

void
_PG_init(void)
{
	ri_kernels_init();
	ri_structure_register(RI_STRUCTURE_IVF, &ri_structure_ivf);
	ri_structure_register(RI_STRUCTURE_HNSW, &ri_structure_hnsw);
	ri_options_init();
	ri_planner_init();
}

static bool
property(Oid index, int column, IndexAMProperty name, const char *text, bool *result,
		 bool *isnull)
{
	if (column == 0)
		return false;
	switch (name)
	{
		case AMPROP_DISTANCE_ORDERABLE:
			*result = column == 1;
			return true;
		case AMPROP_SEARCH_ARRAY:
		case AMPROP_SEARCH_NULLS:
			*result = column > 1;
			return true;
		default:
			return false;
	}
}

PG_FUNCTION_INFO_V1(resinfer_handler);
Datum
resinfer_handler(PG_FUNCTION_ARGS)
{
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amsupport = RI_METRIC_PROC;
	routine->amcanorderbyop = true;
	routine->amcanmulticol = true;
	routine->amoptionalkey = true;
	routine->amsearcharray = true;
	routine->amsearchnulls = true;
	routine->amusemaintenanceworkmem = true;

	/* Cleanup may train, and a parallel vacuum would only divide training's memory. */
	routine->amparallelvacuumoptions = VACUUM_OPTION_NO_PARALLEL;

	routine->ambuild = ri_build;
	routine->ambuildempty = ri_build_empty;
	routine->ambuildphasename = ri_build_phase_name;
	routine->aminsert = ri_insert;
	routine->ambulkdelete = ri_bulk_delete;
	routine->amvacuumcleanup = ri_vacuum_cleanup;
	routine->amcostestimate = ri_cost_estimate;
	routine->amoptions = ri_options_parse;
	routine->amproperty = property;
	routine->amvalidate = ri_validate;
	routine->ambeginscan = ri_begin_scan;
	routine->amrescan = ri_rescan;
	routine->amgettuple = ri_get_tuple;
	routine->amendscan = ri_end_scan;
	PG_RETURN_POINTER(routine);
}
