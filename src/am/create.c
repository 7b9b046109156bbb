/*
 * CREATE INDEX: store the table's rows, train on them, and log the whole file.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xloginsert.h"
#include "catalog/storage.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "optimizer/plancat.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

#include "am/am.h"
#include "filter/digest.h"
#include "parallel/progress.h"

/* Below this many rows for each, workers cost more to start than they save. */
#define ROWS_PER_PROCESS 10000

static bool
is_vector_column(Relation index, int number)
{
	return OidIsValid(index_getprocid(index, (AttrNumber) number, RI_METRIC_PROC));
}

static void
check_columns(Relation index)
{
	if (!is_vector_column(index, 1))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				 errmsg("first column of a resinfer index must be a vector"),
				 errhint("Name the vector first, and then the columns to filter by.")));
	for (int i = 2; i <= IndexRelationGetNumberOfKeyAttributes(index); i++)
	{
		Oid type = index->rd_opcintype[i - 1];

		if (is_vector_column(index, i))
			ereport(
				ERROR,
				(errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				 errmsg("only the first column of a resinfer index can be a vector"),
				 errhint("Create an index for each vector column.")));
		if (!ri_can_digest(type))
			ereport(
				ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("a resinfer index cannot filter by type %s",
						format_type_be(type)),
				 errhint("Columns after the vector can be integers, floats, booleans, "
						 "dates, timestamps, enums, text or uuid.")));
	}
}

static void
create_store(Relation index, ForkNumber fork, int dims, int copy_bits)
{
	int32 metric = DatumGetInt32(FunctionCall1(
		index_getprocinfo(index, 1, RI_METRIC_PROC), PointerGetDatum(NULL)));

	ri_store_create(index, fork, dims, (RiMetric) (metric & ~RI_METRIC_FLOAT32),
					(metric & RI_METRIC_FLOAT32) != 0, copy_bits);
}

/*
 * plan_create_index_workers() goes by the size of the heap, which is tiny when the
 * vectors are in TOAST.
 */
static int
plan_workers(Relation table, int64 rows)
{
	int workers = RelationGetParallelWorkers(table, -1);

	if (!IsUnderPostmaster || IsInParallelMode() || !ActiveSnapshotSet() ||
		RelationUsesLocalBuffers(table))
		return 0;
	if (workers < 0)
		workers =
			(int) Min(rows / ROWS_PER_PROCESS - 1, max_parallel_maintenance_workers);
	return Max(Min(workers, max_parallel_maintenance_workers), 0);
}

/* Creates the store in the index's empty file, and opens it. */
static RiLoaded
load_store(RiStore *store, Relation table, Relation index, IndexInfo *info, int dims,
		   int copy_bits)
{
	RiLoaded loaded;
	BlockNumber pages;
	double expected;
	double all_visible;

	create_store(index, MAIN_FORKNUM, dims, copy_bits);
	ri_store_open(store, index);
	store->building = true;

	estimate_rel_size(table, NULL, &pages, &expected, &all_visible);
	ri_progress_phase(store, RI_PHASE_LOADING, (int64) expected);
	loaded = ri_load_table(store, table, info, plan_workers(table, (int64) expected));

	/* A worker may have given the index its dimension. */
	ri_store_reopen(store);
	return loaded;
}

/*
 * Only all rows together show whether 8 bits tell near ones apart.  They mostly do, so
 * the table is loaded on that guess, and again if it was wrong.
 */
static RiLoaded
load_with_fitting_copies(RiStore *store, Relation table, Relation index,
						 IndexInfo *info)
{
	int copy_bits = ri_options_of(index).copy_bits;
	RiLoaded loaded =
		load_store(store, table, index, info, ri_declared_dimensions(index), copy_bits);
	int workers = plan_workers(table, loaded.vectors);

	if (loaded.vectors < RI_LEAST_TRAIN_ROWS)
		return loaded;
	if (copy_bits != 0)
		ri_warn_of_coarse_copies(store, workers);
	else if (ri_copies_are_coarse(store, workers))
	{
		ri_store_close(store);
		RelationTruncate(index, 0);
		loaded = load_store(store, table, index, info, store->layout.dims, 16);
	}
	return loaded;
}

IndexBuildResult *
ri_build(Relation table, Relation index, IndexInfo *info)
{
	IndexBuildResult *result = palloc(sizeof(IndexBuildResult));
	RiStore store;
	RiLoaded loaded;

	check_columns(index);
	loaded = load_with_fitting_copies(&store, table, index, info);
	ri_count_finish(&store, 0, loaded.vectors, loaded.vectors);
	result->heap_tuples = loaded.table_rows;
	result->index_tuples = (double) loaded.rows;

	if (loaded.vectors >= RI_AUTO_TRAIN_ROWS)
	{
		RiTraining training = {.store = &store,
							   .options = ri_options_of(index),
							   .memory = (Size) maintenance_work_mem * 1024,
							   .workers = plan_workers(table, loaded.vectors)};

		ri_train(&training, loaded.vectors);
	}
	ri_store_close(&store);

	if (RelationNeedsWAL(index))
	{
		ri_progress_phase(&store, RI_PHASE_LOGGING, 0);
		log_newpage_range(index, MAIN_FORKNUM, 0, RelationGetNumberOfBlocks(index),
						  true);
	}
	return result;
}

void
ri_build_empty(Relation index)
{
	create_store(index, INIT_FORKNUM, ri_declared_dimensions(index),
				 ri_options_of(index).copy_bits);
}

char *
ri_build_phase_name(int64 phase)
{
	static char *const names[] = {[PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE] =
									  "initializing",
								  [RI_PHASE_LOADING] = "loading rows",
								  [RI_PHASE_TRAINING] = "training",
								  [RI_PHASE_SORTING] = "sorting into cells",
								  [RI_PHASE_ENCODING] = "encoding",
								  [RI_PHASE_LINKING] = "linking graph",
								  [RI_PHASE_CALIBRATING] = "calibrating",
								  [RI_PHASE_LOGGING] = "writing WAL"};

	return phase >= 0 && phase < (int64) lengthof(names) ? names[phase] : NULL;
}
