/*
 * Filling a generation with lists.
 *
 * The team finds each row's cells, and sorts the row ids by cell.  Then each process
 * takes one cell at a time, encodes its rows and packs them.  So a cell's pages are
 * written once, and lie together.  A fill that is resumed skips the cells that are
 * done.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "catalog/pg_operator_d.h"
#include "catalog/pg_type_d.h"
#include "storage/buffile.h"
#include "storage/sharedfileset.h"
#include "utils/tuplesort.h"

#include "ivf/ivf.h"
#include "ivf/pack.h"
#include "parallel/progress.h"
#include "parallel/workers.h"

#define KEY_FILE_NAME "keys"
#define KEYS_PER_BLOCK (BLCKSZ / sizeof(int64))

/* A sort key is the cell, the row's id, and whether that is the row's second cell. */
#define KEY_CELL_SHIFT 33
#define KEY_SECOND 1

/* Keys that are read at a time; their copies are requested from a disk together. */
#define KEYS_AT_ONCE (10 * RI_PROJECTOR_ROWS)

typedef struct CellPlan
{
	pg_atomic_uint32 entries;
	bool done; /* by an earlier fill */
	uint32 lists;
	uint64 first_key;
} CellPlan;

/* Followed by a Sharedsort. */
typedef struct Shared
{
	bool packing; /* else sorting */
	Size memory;  /* for each process's sort, and again for its packer */
	pg_atomic_uint32 swept;
	pg_atomic_uint32 sorters;
	pg_atomic_uint32 next_cell;
	pg_atomic_uint64 done;
	SharedFileSet files;

	/* Only if the leader works alone. */
	RiIdSet *present;
	Tuplesortstate *sort;

	CellPlan cells[FLEXIBLE_ARRAY_MEMBER];
} Shared;

typedef struct Filler
{
	RiView *view;
	Shared *shared;
	RiEncoder encoder;
	RiProjector *projector;
	uint32 waiting[RI_PROJECTOR_ROWS]; /* rows that are yet to be sorted */
	int waiting_count;
	Tuplesortstate *sort;
	BufFile *keys; /* if NULL, they come straight from the sort */
	RiPacker *packer;
} Filler;

static Size
shared_size(const RiModel *model)
{
	return MAXALIGN(sizeof(Shared) + model->header.cells * sizeof(CellPlan));
}

static Sharedsort *
shared_sort(const RiView *view, Shared *shared)
{
	return (Sharedsort *) ((char *) shared + shared_size(view->model));
}

static Tuplesortstate *
begin_sort(const Shared *shared, SortCoordinate coordinate)
{
	int kilobytes = (int) Min(Max(shared->memory / 1024, 64), PG_INT32_MAX);

	return tuplesort_begin_datum(INT8OID, Int8LessOperator, InvalidOid, false,
								 kilobytes, coordinate, TUPLESORT_NONE);
}

static bool
next_sorted(Tuplesortstate *sort, int64 *key)
{
	Datum datum;
	bool isnull;

#if PG_VERSION_NUM >= 160000
	if (!tuplesort_getdatum(sort, true, false, &datum, &isnull, NULL))
#else
	if (!tuplesort_getdatum(sort, true, &datum, &isnull, NULL))
#endif
		return false;
	*key = DatumGetInt64(datum);
	return true;
}

static void
sort_entry(Filler *filler, int cell, uint32 row_id, int second)
{
	CellPlan *plan = &filler->shared->cells[cell];
	int64 key = (int64) cell << KEY_CELL_SHIFT | (int64) row_id << 1 | second;

	if (plan->done)
		return;
	pg_atomic_add_fetch_u32(&plan->entries, 1);
	tuplesort_putdatum(filler->sort, Int64GetDatum(key), false);
}

/*
 * A row that came after one of its cells was done is left to the caller, who enters it
 * in both.
 */
static void
sort_entries(Filler *filler, uint32 row_id, bool present)
{
	const CellPlan *cells = filler->shared->cells;
	int first = filler->encoder.cell;
	int second = ri_ivf_second_cell(&filler->encoder);

	if (!present && (cells[first].done || (second >= 0 && cells[second].done)))
		return;
	sort_entry(filler, first, row_id, 0);
	if (second >= 0)
		sort_entry(filler, second, row_id, KEY_SECOND);
}

static void
sort_waiting(Filler *filler)
{
	Shared *shared = filler->shared;
	RiView *view = filler->view;
	RiEncoder *encoder = &filler->encoder;
	int count = filler->waiting_count;

	ri_view_project(view, filler->projector, filler->waiting, count);
	for (int i = 0; i < count; i++)
	{
		uint32 row_id = filler->waiting[i];
		bool present =
			shared->present != NULL && ri_idset_contains(shared->present, row_id);

		ri_encoder_take_projected(encoder, filler->projector, i);
		if (!ri_ivf_is_outsize(encoder))
		{
			ri_projector_route(filler->projector, i, &encoder->router);
			ri_encoder_find_cell(encoder);
			sort_entries(filler, row_id, present);
		}
		else if (!present && ri_view_place(view, encoder, row_id))
		{
			/* Its list names no cell, so it gets the one that the verifier finds. */
			ri_view_encode(view, encoder, row_id, false);
			ri_ivf_insert(view, encoder);
		}
	}
	filler->waiting_count = 0;
	ri_progress_done(view->store,
					 (int64) pg_atomic_add_fetch_u64(&shared->done, count));
}

static bool
sort_row(uint32 row_id, const void *prefix, void *arg)
{
	Filler *filler = arg;

	filler->waiting[filler->waiting_count++] = row_id;
	if (filler->waiting_count == RI_PROJECTOR_ROWS)
		sort_waiting(filler);
	return false;
}

static void
sort_rows(Filler *filler, dsm_segment *segment)
{
	Shared *shared = filler->shared;
	SortCoordinateData coordinate = {true, -1, shared_sort(filler->view, shared)};
	RiPool copies = filler->view->copies;

	if (IsParallelWorker())
		tuplesort_attach_shared(coordinate.sharedsort, segment);
	pg_atomic_add_fetch_u32(&shared->sorters, 1);
	filler->sort = begin_sort(shared, segment ? &coordinate : NULL);
	copies.swept = &shared->swept;
	ri_pool_sweep(&copies, sizeof(uint32), sort_row, filler);
	sort_waiting(filler);
	tuplesort_performsort(filler->sort);
	if (segment != NULL)
		tuplesort_end(filler->sort);
	else
		shared->sort = filler->sort;
}

/* Only the leader can read a parallel sort, so it passes the keys on in a file. */
static void
merge_keys(const RiView *view, Shared *shared)
{
	SortCoordinateData coordinate = {false, (int) pg_atomic_read_u32(&shared->sorters),
									 shared_sort(view, shared)};
	Tuplesortstate *sort = begin_sort(shared, &coordinate);
	BufFile *file = BufFileCreateFileSet(&shared->files.fs, KEY_FILE_NAME);
	int64 key;

	tuplesort_performsort(sort);
	while (next_sorted(sort, &key))
	{
		BufFileWrite(file, &key, sizeof(key));
		ri_store_yield(view->store);
	}
	BufFileClose(file);
	tuplesort_end(sort);
}

/*
 * Of the lists that the user asks for, each cell gets one, and its share of the rest.
 * Returns how many entries there are.
 */
static uint64
plan_lists(RiView *view, Shared *shared)
{
	const RiModelHeader *header = &view->model->header;
	int64 spare = RI_LISTS(header) - header->cells;
	uint64 total = 0;
	uint64 entries_left;

	for (int cell = 0; cell < header->cells; cell++)
	{
		CellPlan *plan = &shared->cells[cell];

		plan->first_key = total;
		total += pg_atomic_read_u32(&plan->entries);
		if (plan->done)
			spare -= (int64) plan->lists - 1;
	}
	entries_left = total;
	for (int cell = 0; cell < header->cells; cell++)
	{
		CellPlan *plan = &shared->cells[cell];
		uint32 entries = pg_atomic_read_u32(&plan->entries);

		if (RI_LISTS(header) == RI_LISTS_OF_A_PAGE)
			plan->lists = ri_pages_for(view->model, entries);
		else if (!plan->done)
		{
			plan->lists =
				1 + (entries > 0 ? Max(spare, 0) * entries / entries_left : 0);
			spare -= plan->lists - 1;
			entries_left -= entries;
		}
	}
	return total;
}

static void
read_keys(Filler *filler, int64 *keys, int count)
{
	Size size = count * sizeof(int64);
	bool whole = true;

	if (filler->keys != NULL)
		whole = BufFileRead(filler->keys, keys, size) == size;
	else
		for (int i = 0; i < count && whole; i++)
			whole = next_sorted(filler->sort, &keys[i]);
	if (!whole)
		elog(ERROR, "sorted rows of a resinfer index ended too soon");
}

static void
seek_key(BufFile *file, uint64 number)
{
	if (BufFileSeekBlock(file, (long) (number / KEYS_PER_BLOCK)) != 0 ||
		BufFileSeek(file, 0, (off_t) (number % KEYS_PER_BLOCK * sizeof(int64)),
					SEEK_CUR) != 0)
		ereport(ERROR, (errcode_for_file_access(),
						errmsg("could not seek in temporary file of sorted rows")));
}

static inline uint32
row_of(int64 key)
{
	return (uint32) (key >> 1);
}

static void
pack_projected(Filler *filler, int cell, const int64 *keys, int count)
{
	RiView *view = filler->view;
	RiEncoder *encoder = &filler->encoder;
	uint32 rows[RI_PROJECTOR_ROWS];

	for (int i = 0; i < count; i++)
		rows[i] = row_of(keys[i]);
	ri_view_project(view, filler->projector, rows, count);
	encoder->cell = cell;
	for (int i = 0; i < count; i++)
	{
		ri_encoder_take_projected(encoder, filler->projector, i);
		ri_encoder_project_alone(encoder);
		ri_encoder_encode(encoder, rows[i], false);
		ri_pack_add_new(filler->packer, encoder, !(keys[i] & KEY_SECOND));
		ri_store_yield(view->store);
	}
}

static void
pack_rows(Filler *filler, int cell, const int64 *keys, int count)
{
	RiView *view = filler->view;

	for (int i = 0; i < count; i++)
		ri_pool_request(&view->copies, row_of(keys[i]));
	for (int i = 0; i < count; i += RI_PROJECTOR_ROWS)
		pack_projected(filler, cell, keys + i, Min(count - i, RI_PROJECTOR_ROWS));
	ri_progress_done(view->store,
					 (int64) pg_atomic_add_fetch_u64(&filler->shared->done, count));
}

/* No insert enters the generation yet, so a cell has no overflow, and needs no lock. */
static void
pack_cell(Filler *filler, RiPool *directories, int cell)
{
	CellPlan *plan = &filler->shared->cells[cell];
	uint32 left = pg_atomic_read_u32(&plan->entries);

	if (filler->keys != NULL && left > 0)
		seek_key(filler->keys, plan->first_key);
	ri_pack_begin(filler->packer, cell, RI_FIRST_VERSION + 1, left, plan->lists);
	while (left > 0)
	{
		int64 keys[KEYS_AT_ONCE];
		int count = (int) Min(left, KEYS_AT_ONCE);

		read_keys(filler, keys, count);
		pack_rows(filler, cell, keys, count);
		left -= count;
	}
	ri_directory_replace(directories, filler->view->model, ri_pack_end(filler->packer));
	ri_store_yield(filler->view->store);
}

static void
pack_cells(Filler *filler, dsm_segment *segment)
{
	Shared *shared = filler->shared;
	RiView *view = filler->view;
	RiPool directories;
	uint32 cell;

	if (IsParallelWorker())
		SharedFileSetAttach(&shared->files, segment);
	if (segment != NULL)
		filler->keys =
			BufFileOpenFileSet(&shared->files.fs, KEY_FILE_NAME, O_RDONLY, false);
	else
		filler->sort = shared->sort;
	filler->packer = ri_packer_create(view, shared->memory);
	ri_directory_pool_init(&directories, view->store, view->generation.number);
	while ((cell = pg_atomic_fetch_add_u32(&shared->next_cell, 1)) <
		   (uint32) view->model->header.cells)
		if (!shared->cells[cell].done)
			pack_cell(filler, &directories, (int) cell);
	ri_packer_finish(filler->packer);
	if (segment != NULL)
		BufFileClose(filler->keys);
	else
		tuplesort_end(filler->sort);
}

void
ri_ivf_work(RiView *view, void *memory, dsm_segment *segment)
{
	Filler filler = {.view = view, .shared = memory};

	ri_encoder_init(&filler.encoder, view->model);
	filler.projector = ri_projector_create(view->model, !filler.shared->packing);
	if (filler.shared->packing)
		pack_cells(&filler, segment);
	else
		sort_rows(&filler, segment);
	ri_projector_destroy(filler.projector);
}

static void
note_cells(RiView *view, Shared *shared)
{
	RiPool directories;

	ri_directory_pool_init(&directories, view->store, view->generation.number);
	for (int cell = 0; cell < view->model->header.cells; cell++)
	{
		const RiDirectory *head = ri_directory_head(&directories, view->model, cell);

		pg_atomic_init_u32(&shared->cells[cell].entries, 0);
		shared->cells[cell].done = head->version != RI_FIRST_VERSION;
		shared->cells[cell].lists = head->lists;
		ri_store_yield(view->store);
	}
}

void
ri_ivf_fill(RiFill *job)
{
	RiView *view = job->view;
	int processes = job->workers + 1;
	void *memory;
	dsm_segment *segment;
	RiWorkers *team = ri_workers_for_fill(
		job, shared_size(view->model) + tuplesort_estimate_shared(processes), &memory,
		&segment);
	Shared *shared = memory;

	if (job->present != NULL)
		ri_ivf_free_strays(view);
	note_cells(view, shared);
	shared->memory = job->memory / processes / 2;
	shared->present = job->present;
	pg_atomic_init_u32(&shared->swept, 0);
	pg_atomic_init_u32(&shared->sorters, 0);
	pg_atomic_init_u32(&shared->next_cell, 0);
	pg_atomic_init_u64(&shared->done, 0);
	if (segment != NULL)
	{
		tuplesort_initialize_shared(shared_sort(view, shared), processes, segment);
		SharedFileSetInit(&shared->files, segment);
	}
	ri_progress_phase(view->store, RI_PHASE_SORTING, job->rows);
	ri_workers_run(team);
	if (segment != NULL)
		merge_keys(view, shared);

	shared->packing = true;
	pg_atomic_write_u64(&shared->done, 0);
	ri_progress_phase(view->store, RI_PHASE_ENCODING, (int64) plan_lists(view, shared));
	ri_workers_run(team);
	ri_workers_destroy(team);
}
