/*
 * Running one task of an index build in parallel workers.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/parallel.h"
#include "access/xact.h"
#include "executor/instrument.h"
#include "pgstat.h"
#include "tcop/tcopprot.h"

#include "parallel/workers.h"

#define KEY_TASK UINT64CONST(0xB100000000000001)
#define KEY_SHARED UINT64CONST(0xB100000000000002)
#define KEY_USAGES UINT64CONST(0xB100000000000003)

#define LIBRARY "$libdir/resinfer"

/* A function's address means nothing in another process, so a task goes by name. */
typedef struct TaskInfo
{
	Oid index;
	char task[NAMEDATALEN];
	char statement[FLEXIBLE_ARRAY_MEMBER]; /* for the log and pg_stat_activity */
} TaskInfo;

/* What one worker adds to the statement's statistics. */
typedef struct Usage
{
	BufferUsage buffers;
	WalUsage wal;
} Usage;

struct RiWorkers
{
	RiView *view;
	const char *task;
	ParallelContext *context; /* NULL if the leader works alone */
	void *shared;
	Usage *usages;
	bool launched;
};

RI_DECLARE_TASK(resinfer_structure_task);
void
resinfer_structure_task(RiView *view, void *shared, dsm_segment *segment)
{
	view->structure->work(view, shared, segment);
}

static void
perform(const char *name, RiView *view, void *shared, dsm_segment *segment)
{
	RiTask task = (RiTask) load_external_function(LIBRARY, name, true, NULL);

	task(view, shared, segment);
	ri_store_unlock(view->store);
}

PGDLLEXPORT void resinfer_worker_main(dsm_segment *segment, shm_toc *toc);

void
resinfer_worker_main(dsm_segment *segment, shm_toc *toc)
{
	const TaskInfo *info = shm_toc_lookup(toc, KEY_TASK, false);
	Usage *usage =
		(Usage *) shm_toc_lookup(toc, KEY_USAGES, false) + ParallelWorkerNumber;
	Relation index;
	RiStore store;
	RiView view;

	debug_query_string = info->statement;
	pgstat_report_activity(STATE_RUNNING, debug_query_string);
	index = index_open(info->index, RowExclusiveLock);
	InstrStartParallelQuery();
	ri_store_open(&store, index);
	store.building = true;
	ri_view_open(&view, &store, &store.meta.pending);
	perform(info->task, &view, shm_toc_lookup(toc, KEY_SHARED, false), segment);
	ri_store_close(&store);
	InstrEndParallelQuery(&usage->buffers, &usage->wal);
	index_close(index, RowExclusiveLock);
}

RiWorkers *
ri_workers_for_task(RiView *view, int workers, const char *task, Size size,
					void **shared)
{
	RiWorkers *team = palloc0(sizeof(RiWorkers));

	team->view = view;
	team->task = task;
	if (workers > 0)
	{
		const char *statement = debug_query_string ? debug_query_string : "";
		Size statement_size = strlen(statement) + 1;
		ParallelContext *context;
		TaskInfo *info;

		Assert(view->store->building);
		EnterParallelMode();
		context = CreateParallelContext(LIBRARY, "resinfer_worker_main", workers);
		shm_toc_estimate_chunk(&context->estimator, sizeof(TaskInfo) + statement_size);
		shm_toc_estimate_chunk(&context->estimator, workers * sizeof(Usage));
		shm_toc_estimate_chunk(&context->estimator, size);
		shm_toc_estimate_keys(&context->estimator, 3);
		InitializeParallelDSM(context);

		info = shm_toc_allocate(context->toc, sizeof(TaskInfo) + statement_size);
		info->index = RelationGetRelid(view->store->index);
		strlcpy(info->task, task, sizeof(info->task));
		memcpy(info->statement, statement, statement_size);
		shm_toc_insert(context->toc, KEY_TASK, info);
		team->usages = shm_toc_allocate(context->toc, workers * sizeof(Usage));
		shm_toc_insert(context->toc, KEY_USAGES, team->usages);
		team->shared = memset(shm_toc_allocate(context->toc, size), 0, size);
		shm_toc_insert(context->toc, KEY_SHARED, team->shared);
		team->context = context;
	}
	else
		team->shared = palloc0(size);
	*shared = team->shared;
	return team;
}

RiWorkers *
ri_workers_for_fill(const RiFill *fill, Size size, void **shared, dsm_segment **segment)
{
	RiWorkers *team = ri_workers_for_task(fill->view, fill->workers,
										  "resinfer_structure_task", size, shared);

	*segment = team->context ? team->context->seg : NULL;
	return team;
}

void
ri_workers_run(RiWorkers *team)
{
	ParallelContext *context = team->context;

	ri_store_unlock(team->view->store);
	if (context != NULL)
	{
		if (team->launched)
			ReinitializeParallelDSM(context);
		LaunchParallelWorkers(context);
		team->launched = true;
		elog(DEBUG1, "resinfer is using %d parallel workers",
			 context->nworkers_launched);
	}
	perform(team->task, team->view, team->shared, context ? context->seg : NULL);
	if (context == NULL)
		return;
	WaitForParallelWorkersToFinish(context);
	for (int i = 0; i < context->nworkers_launched; i++)
		InstrAccumParallelQuery(&team->usages[i].buffers, &team->usages[i].wal);
}

void
ri_workers_destroy(RiWorkers *team)
{
	if (team->context != NULL)
	{
		DestroyParallelContext(team->context);
		ExitParallelMode();
	}
	else
		pfree(team->shared);
	pfree(team);
}
