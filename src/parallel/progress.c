/*
 * Reporting the progress of CREATE INDEX.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "commands/progress.h"
#include "pgstat.h"

#include "parallel/progress.h"

void
ri_progress_phase(const RiStore *store, RiPhase phase, int64 total)
{
	const int columns[] = {PROGRESS_CREATEIDX_SUBPHASE, PROGRESS_CREATEIDX_TUPLES_TOTAL,
						   PROGRESS_CREATEIDX_TUPLES_DONE};
	const int64 values[] = {phase, total, 0};

	if (store->building && !IsParallelWorker())
		pgstat_progress_update_multi_param(lengthof(columns), columns, values);
}

void
ri_progress_done(const RiStore *store, int64 done)
{
	if (store->building && !IsParallelWorker())
		pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, done);
}
