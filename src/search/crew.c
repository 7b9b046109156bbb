/*
 * Running one task of an index build in parallel workers, and reporting progress.
 * Workers read and write index pages only: they never see the table.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/parallel.h"
#include "access/xact.h"
#include "commands/progress.h"
#include "pgstat.h"

#include "search/structure.h"

#define KEY_INDEX UINT64CONST(0xB100000000000001)
#define KEY_SHARED UINT64CONST(0xB100000000000002)

struct RiCrew
{
	RiView *view;
	ParallelContext *context; /* NULL if the leader works alone */
	void *shared;
	bool launched;
};

PGDLLEXPORT void resinfer_worker_main(dsm_segment *segment, shm_toc *toc);

void
resinfer_worker_main(dsm_segment *segment, shm_toc *toc)
{
	Relation index =
		index_open(*(Oid *) shm_toc_lookup(toc, KEY_INDEX, false), RowExclusiveLock);
	RiStore store;
	RiView view;

	ri_store_open(&store, index);
	store.building = true;
	ri_view_open(&view, &store, &store.meta.pending);
	view.structure->work(&view, shm_toc_lookup(toc, KEY_SHARED, false), segment);
	ri_store_close(&store);
	index_close(index, RowExclusiveLock);
}

RiCrew *
ri_crew_create(const RiFill *fill, Size size, void **shared, dsm_segment **segment)
{
	RiCrew *crew = palloc0(sizeof(RiCrew));

	crew->view = fill->view;
	if (fill->workers > 0)
	{
		ParallelContext *context;
		Oid *index;

		Assert(fill->view->store->building && fill->present == NULL);
		EnterParallelMode();
		context = CreateParallelContext("$libdir/resinfer", "resinfer_worker_main",
										fill->workers);
		shm_toc_estimate_chunk(&context->estimator, sizeof(Oid));
		shm_toc_estimate_chunk(&context->estimator, size);
		shm_toc_estimate_keys(&context->estimator, 2);
		InitializeParallelDSM(context);

		index = shm_toc_allocate(context->toc, sizeof(Oid));
		*index = RelationGetRelid(fill->view->store->index);
		shm_toc_insert(context->toc, KEY_INDEX, index);
		crew->shared = memset(shm_toc_allocate(context->toc, size), 0, size);
		shm_toc_insert(context->toc, KEY_SHARED, crew->shared);
		crew->context = context;
	}
	else
		crew->shared = palloc0(size);
	*shared = crew->shared;
	*segment = crew->context ? crew->context->seg : NULL;
	return crew;
}

void
ri_crew_run(RiCrew *crew)
{
	ParallelContext *context = crew->context;

	ri_store_unlock(crew->view->store);
	if (context != NULL)
	{
		if (crew->launched)
			ReinitializeParallelDSM(context);
		LaunchParallelWorkers(context);
		crew->launched = true;
		elog(DEBUG1, "resinfer is using %d parallel workers",
			 context->nworkers_launched);
	}
	crew->view->structure->work(crew->view, crew->shared,
								context ? context->seg : NULL);
	ri_store_unlock(crew->view->store);
	if (context != NULL)
		WaitForParallelWorkersToFinish(context);
}

void
ri_crew_destroy(RiCrew *crew)
{
	if (crew->context != NULL)
	{
		DestroyParallelContext(crew->context);
		ExitParallelMode();
	}
	else
		pfree(crew->shared);
	pfree(crew);
}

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
