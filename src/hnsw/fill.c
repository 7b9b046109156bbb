/*
 * Filling a generation with a graph.
 *
 * The team encodes the rows and sorts them, upper levels first and then by cell.  The
 * leader stores them as nodes in that order, and their sketches in a file.  Then the
 * team links the nodes where they lie, in the index's buffers.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "catalog/pg_operator_d.h"
#include "catalog/pg_type_d.h"
#include "commands/tablespace.h"
#include "common/hashfn.h"
#include "executor/tuptable.h"
#include "port/pg_bitutils.h"
#include "storage/sharedfileset.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"

#include "hnsw/link.h"
#include "parallel/progress.h"
#include "parallel/workers.h"

#define SKETCH_FILE_NAME "sketches"

/* Nodes that a process claims at once: enough that processes seldom share a page. */
#define CLAIMED_TURNS 256

/* A resumed fill stores this many nodes, then twice as many at a time. */
#define FIRST_BATCH 1024

/* A resumed fill first links one node in 2^this, and doubles that in each round. */
#define RESUMED_ROUNDS 6

/* A sort key is the depth below the top level, the cell and the row's id. */
#define KEY_DEPTH_SHIFT 56
#define KEY_CELL_SHIFT 32

typedef struct Shared
{
	bool linking; /* else encoding */
	RiSketchFilePlan plan;
	uint32 upper_nodes; /* which come first in the file */
	int sort_kilobytes;
	pg_atomic_uint32 swept;
	pg_atomic_uint32 sorters;
	pg_atomic_uint64 turns;
	pg_atomic_uint64 done;
	SharedFileSet files;

	/* For the leader alone. */
	struct Sorter *sorter;
	File file;

	/* A Sharedsort follows. */
} Shared;

/* Encodes rows, and sorts them into the order in which their nodes are stored. */
typedef struct Sorter
{
	RiGraph graph;
	const RiSketchShape *shape; /* NULL if no sketches are wanted */
	RiEncoder encoder;
	Tuplesortstate *sort;
	TupleTableSlot *input;
	TupleTableSlot *output;
	bytea *codes; /* the entry, the tail and the sketch */
	pg_atomic_uint64 *done;
} Sorter;

static inline Sharedsort *
shared_sort(Shared *shared)
{
	return (Sharedsort *) ((char *) shared + MAXALIGN(sizeof(Shared)));
}

static inline int
kilobytes(Size bytes)
{
	return (int) Min(bytes / 1024, PG_INT32_MAX);
}

static Sorter *
create_sorter(RiView *view, const RiSketchShape *shape, pg_atomic_uint64 *done)
{
	Sorter *sorter = palloc0(sizeof(Sorter));
	TupleDesc columns = CreateTemplateTupleDesc(2);
	Size size = VARHDRSZ + view->model->entry_size + view->model->tail_size +
				(shape ? ri_sketch_size(shape) : 0);

	TupleDescInitEntry(columns, 1, "key", INT8OID, -1, 0);
	TupleDescInitEntry(columns, 2, "codes", BYTEAOID, -1, 0);
	ri_graph_open(&sorter->graph, view);
	ri_encoder_init(&sorter->encoder, view->model);
	sorter->shape = shape;
	sorter->input = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
	sorter->output = MakeSingleTupleTableSlot(columns, &TTSOpsMinimalTuple);
	sorter->codes = palloc0(size);
	SET_VARSIZE(sorter->codes, size);
	sorter->done = done;
	return sorter;
}

static void
begin_sort(Sorter *sorter, int memory, SortCoordinate coordinate)
{
	AttrNumber column = 1;
	Oid less = Int8LessOperator;
	Oid collation = InvalidOid;
	bool nulls_first = false;

	sorter->sort = tuplesort_begin_heap(sorter->input->tts_tupleDescriptor, 1, &column,
										&less, &collation, &nulls_first,
										Max(memory, 64), coordinate, TUPLESORT_NONE);
}

static bool
sort_row(uint32 row_id, const void *prefix, void *arg)
{
	Sorter *sorter = arg;
	RiView *view = sorter->graph.view;
	const RiModel *model = view->model;
	RiEncoder *encoder = &sorter->encoder;
	TupleTableSlot *slot = sorter->input;
	char *codes = VARDATA(sorter->codes);
	int64 depth = RI_MAX_LEVEL - ri_graph_level(&sorter->graph, row_id);

	if (!ri_view_place(view, encoder, row_id))
		return false;
	ri_encoder_encode(encoder, row_id, false);
	memcpy(codes, encoder->entry, model->entry_size);
	memcpy(codes + model->entry_size, encoder->tail, model->tail_size);
	if (sorter->shape != NULL)
		ri_sketch_make(sorter->shape, model, &encoder->point,
					   (RiSketch *) (codes + model->entry_size + model->tail_size));

	ExecClearTuple(slot);
	slot->tts_values[0] = Int64GetDatum(
		depth << KEY_DEPTH_SHIFT | (int64) encoder->cell << KEY_CELL_SHIFT | row_id);
	slot->tts_values[1] = PointerGetDatum(sorter->codes);
	slot->tts_isnull[0] = slot->tts_isnull[1] = false;
	tuplesort_puttupleslot(sorter->sort, ExecStoreVirtualTuple(slot));
	ri_progress_done(view->store, (int64) pg_atomic_add_fetch_u64(sorter->done, 1));
	return false;
}

/*
 * Ends the sort and stores its nodes, and their sketches unless `sketches` is NULL.
 * Returns how many nodes are on upper levels.
 */
static uint32
store_nodes(Sorter *sorter, RiSketchFile *sketches)
{
	RiView *view = sorter->graph.view;
	const RiModel *model = view->model;
	TupleTableSlot *slot = sorter->output;
	char *entry = VARDATA(sorter->codes);
	char *tail = entry + model->entry_size;
	uint32 upper_nodes = 0;

	tuplesort_performsort(sorter->sort);
	while (tuplesort_gettupleslot(sorter->sort, true, false, slot, NULL))
	{
		int64 key;
		uint32 node;

		slot_getallattrs(slot);
		key = DatumGetInt64(slot->tts_values[0]);
		memcpy(entry, VARDATA_ANY(DatumGetPointer(slot->tts_values[1])),
			   VARSIZE(sorter->codes) - VARHDRSZ);
		if (model->tail_word)
			((uint32 *) entry)[model->tail_word] = ri_pool_add(&view->tails, tail);
		node = ri_graph_add(
			&sorter->graph, entry,
			(int) (key % (INT64CONST(1) << KEY_DEPTH_SHIFT) >> KEY_CELL_SHIFT));
		ri_store_yield(view->store);
		if (sketches != NULL)
			ri_sketch_file_put(sketches, node,
							   (const RiSketch *) (tail + model->tail_size));
		upper_nodes += key >> KEY_DEPTH_SHIFT < RI_MAX_LEVEL;
	}
	ExecClearTuple(slot);
	tuplesort_end(sorter->sort);
	return upper_nodes;
}

static void
encode_rows(RiView *view, Shared *shared, dsm_segment *segment)
{
	SortCoordinateData coordinate = {true, -1, shared_sort(shared)};
	Sorter *sorter = shared->sorter;
	RiPool copies = view->copies;

	if (segment != NULL)
	{
		if (IsParallelWorker())
			tuplesort_attach_shared(coordinate.sharedsort, segment);
		sorter = create_sorter(view, &shared->plan.shape, &shared->done);
		pg_atomic_add_fetch_u32(&shared->sorters, 1);
	}
	begin_sort(sorter, shared->sort_kilobytes, segment ? &coordinate : NULL);
	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(uint32), sort_row, sorter);
	if (segment != NULL)
	{
		tuplesort_performsort(sorter->sort);
		tuplesort_end(sorter->sort);
	}
}

/*
 * Which of `count` nodes to link at a turn.  Each round goes through them in stored
 * order, and halves the gaps that earlier rounds left.  So the graph grows evenly, as
 * in a random order, and yet each search finds the last one's pages in the caches.
 */
static uint32
place_at_turn(uint32 turn, uint32 count)
{
	if (turn-- == 0)
		return 0;
	for (uint64 gap = pg_prevpower2_32(count);; gap /= 2)
	{
		uint32 round = (uint32) ((count + gap - 1) / (2 * gap));

		if (turn < round)
			return (uint32) (gap * (2 * (uint64) turn + 1));
		turn -= round;
	}
}

static void
link_nodes(RiView *view, Shared *shared, File file)
{
	uint32 count = shared->plan.count;
	uint32 upper = shared->upper_nodes;
	RiGraph graph;
	RiSketchFile *sketches;
	RiLinker *linker;

	ri_graph_open(&graph, view);
	sketches = ri_sketch_file_open(&graph, &shared->plan, file);
	linker = ri_linker_create(&graph, sketches);
	for (;;)
	{
		/* While the graph is small, no process may get far ahead of another. */
		uint64 claimed = Min(pg_atomic_read_u64(&shared->done) / 64 + 1, CLAIMED_TURNS);
		uint64 first = pg_atomic_fetch_add_u64(&shared->turns, (int64) claimed);
		uint64 end = Min(first + claimed, count);

		if (first >= count)
			break;
		for (uint32 turn = (uint32) first; turn < end; turn++)
		{
			uint32 place = turn < upper
							   ? place_at_turn(turn, upper)
							   : upper + place_at_turn(turn - upper, count - upper);

			ri_link_node(linker, ri_sketch_file_node(sketches, place));
			ri_store_yield(view->store);
		}
		ri_progress_done(view->store, (int64) pg_atomic_add_fetch_u64(
										  &shared->done, (int64) (end - first)));
	}
}

void
ri_hnsw_work(RiView *view, void *memory, dsm_segment *segment)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer linking", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller;
	Shared *shared = memory;
	File file = shared->file;

	if (!shared->linking)
		encode_rows(view, shared, segment);
	else
	{
		if (IsParallelWorker())
		{
			SharedFileSetAttach(&shared->files, segment);
			file = FileSetOpen(&shared->files.fs, SKETCH_FILE_NAME, O_RDONLY);
			if (file < 0)
				ereport(ERROR,
						(errcode_for_file_access(),
						 errmsg("could not open temporary file of sketches: %m")));
		}
		caller = MemoryContextSwitchTo(context);
		link_nodes(view, shared, file);
		MemoryContextSwitchTo(caller);
		if (IsParallelWorker())
			FileClose(file);
	}
	MemoryContextDelete(context);
}

static void
report_spill(const RiFill *job, const RiSketchFilePlan *plan)
{
	uint64 needed = (uint64) plan->count * ri_sketch_size(&plan->shape);

	ereport(
		job->view->store->building ? NOTICE : DEBUG1,
		(errmsg("hnsw graph of index \"%s\" does not fit in maintenance_work_mem",
				RelationGetRelationName(job->view->store->index)),
		 errdetail("The build goes on within that limit, through a temporary file."),
		 errhint("It is faster with maintenance_work_mem of at least %d MB.",
				 (int) (needed >> 20) + 1)));
}

static void
fill_anew(RiFill *job)
{
	RiView *view = job->view;
	RiSketchShape shape = ri_sketch_shape_short(view, job->rows);
	int processes = job->workers + 1;
	void *memory;
	dsm_segment *segment;
	RiWorkers *team = ri_workers_for_fill(
		job, MAXALIGN(sizeof(Shared)) + tuplesort_estimate_shared(processes), &memory,
		&segment);
	Shared *shared = memory;
	RiSketchFile *sketches;

	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u32(&shared->sorters, 0);
	pg_atomic_init_u64(&shared->turns, 0);
	pg_atomic_init_u64(&shared->done, 0);
	shared->plan.shape = shape;
	shared->sort_kilobytes = kilobytes(job->memory / processes);
	shared->sorter = create_sorter(view, &shape, &shared->done);
	if (segment != NULL)
	{
		tuplesort_initialize_shared(shared_sort(shared), processes, segment);
		SharedFileSetInit(&shared->files, segment);
	}
	ri_progress_phase(view->store, RI_PHASE_ENCODING, job->rows);
	ri_workers_run(team);

	if (segment != NULL)
	{
		processes = (int) pg_atomic_read_u32(&shared->sorters);
		begin_sort(shared->sorter, shared->sort_kilobytes,
				   &(SortCoordinateData){false, processes, shared_sort(shared)});
	}
	PrepareTempTablespaces();
	shared->file = segment ? FileSetCreate(&shared->files.fs, SKETCH_FILE_NAME)
						   : OpenTemporaryFile(false);
	sketches = ri_sketch_file_create(&shared->sorter->graph, &shape, shared->file);
	shared->upper_nodes = store_nodes(shared->sorter, sketches);
	shared->plan = ri_sketch_file_finish(sketches, job->memory, job->workers + 1);
	if (shared->plan.cache > 0)
		report_spill(job, &shared->plan);

	shared->linking = true;
	pg_atomic_write_u64(&shared->done, 0);
	ri_progress_phase(view->store, RI_PHASE_LINKING, shared->plan.count);
	if (shared->plan.count > 0)
		ri_workers_run(team);
	FileClose(shared->file);
	ri_workers_destroy(team);
}

typedef struct Resumption
{
	RiFill *job;
	Sorter *sorter;
	pg_atomic_uint64 done;
	uint64 batch_end;
	RiLinker *linker;
	int round;
} Resumption;

static bool
enter_missing(uint32 row_id, const void *prefix, void *arg)
{
	Resumption *resumption = arg;

	if (ri_idset_contains(resumption->job->present, row_id))
		return false;
	sort_row(row_id, prefix, resumption->sorter);
	if (pg_atomic_read_u64(&resumption->done) >= resumption->batch_end)
	{
		store_nodes(resumption->sorter, NULL);
		begin_sort(resumption->sorter, kilobytes(resumption->job->memory), NULL);
		resumption->batch_end *= 2;
	}
	return false;
}

static bool
link_missing(uint32 id, const void *prefix, void *arg)
{
	Resumption *resumption = arg;

	if (((const RiNode *) prefix)->count == 0 &&
		murmurhash32(id) % (1U << resumption->round) == 0)
		ri_link_node(resumption->linker, id);
	return false;
}

/*
 * Goes on with a cancelled fill.  It may be cancelled again, so it stores nodes in
 * batches and links them in place.  It uses no sketch file, which would have to be
 * written anew before any node could be linked.
 */
static void
resume(RiFill *job)
{
	Resumption resumption = {.job = job, .batch_end = FIRST_BATCH};
	RiGraph *graph;

	pg_atomic_init_u64(&resumption.done, 0);
	resumption.sorter = create_sorter(job->view, NULL, &resumption.done);
	begin_sort(resumption.sorter, kilobytes(job->memory), NULL);
	ri_pool_sweep(&job->view->copies, sizeof(uint32), enter_missing, &resumption);
	store_nodes(resumption.sorter, NULL);

	graph = &resumption.sorter->graph;
	resumption.linker = ri_linker_create(graph, NULL);
	for (resumption.round = RESUMED_ROUNDS; resumption.round >= 0; resumption.round--)
		ri_pool_sweep(&graph->nodes, sizeof(RiNode), link_missing, &resumption);
}

void
ri_hnsw_fill(RiFill *job)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer graph", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	if (job->present != NULL)
		resume(job);
	else
		fill_anew(job);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
