/*
 * resinfer_verify(): checks the pages, the model, the structure's entries against the
 * rows, and the rows against the table.
 *
 * Inserts go on meanwhile.  A row that the snapshot sees was fully inserted before
 * the checks began, and only such rows must be found.
 *
 * On a standby, and for a caller who is not the owner, VACUUM and training go on too.
 * The checks that they could upset are then left out.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/tuplesort.h"
#include "utils/typcache.h"

#include "api/api.h"
#include "filter/digest.h"
#include "type/vector.h"

/* How far a float of a code may be from the one that this CPU computes. */
#define CODE_TOLERANCE 0.05F

/* The share of a code's other bytes that may differ, as rounding goes another way. */
#define DIFFERING_BYTES 0.25

typedef enum Side
{
	SIDE_TABLE,
	SIDE_INDEX,
	SIDE_INDEX_UNLISTED /* the structure has no entry for the row */
} Side;

/* Sorted as bytes, so that the table's and the index's records of a row meet. */
typedef struct Record
{
	int32 vl_len_;
	ItemPointerData tid;
	uint16 side;
	uint32 row_class;
	uint32 digests;	   /* a hash of them */
	uint32 original;   /* a hash of the vector that a lossless copy gives, or 0 */
	float fingerprint; /* the row's projection on a fixed vector of norm 1 */
	float tolerance;
} Record;

typedef struct Verifier
{
	RiCall call;
	bool beside_vacuum; /* no lock keeps VACUUM and training out */
	bool computable;	/* the index can be compared with the table */
	RiView view;
	RiEncoder encoder;
	RiIdSet *listed;  /* rows that have an entry; NULL if none need one */
	RiIdSet *in_runs; /* rows that have an entry in a run; NULL if there are no runs */
	Tuplesortstate *sort;
	float *direction;
	float *decoded;
	RiCopy *copy;
	int64 table_vectors; /* visible rows that have a distance */
} Verifier;

#define damage(verifier, ...) ri_report_damage((verifier)->call.index, __VA_ARGS__)

static void
verify_model(Verifier *verifier)
{
	RiStore *store = &verifier->call.store;
	const RiMeta *meta = &store->meta;
	const RiCalibration *calibration = &meta->calibration;
	Size size;

	if (meta->current.number > meta->last_number ||
		meta->pending.number > meta->last_number ||
		meta->query_set > meta->last_number ||
		(meta->closing && meta->pending.model == RI_NO_ID))
		damage(verifier, "The metapage names a generation that was never made.");
	if (verifier->view.model == NULL)
		return;

	/* Read the model from its pages, since the view may have used a cached one. */
	ri_blob_read(store, &verifier->view.generation, &size);
	if (!(calibration->pruning_recall > 0 && calibration->pruning_recall < 1) ||
		!(calibration->typical_difficulty >= 0 &&
		  isfinite(calibration->typical_difficulty)) ||
		calibration->depths < 1 || calibration->trained_rows < 0)
		damage(verifier, "The calibration holds a value out of range.");
	for (int level = 0; level < RI_MISS_LEVELS; level++)
	{
		for (uint32 step = 0; step < calibration->depths; step++)
			if (!(calibration->efforts[step][level] >=
				  (level > 0 ? calibration->efforts[step][level - 1] : 1)))
				damage(verifier, "The recall curve does not rise.");
		for (uint32 step = 0; step < calibration->stop_depths; step++)
		{
			const RiStopRule *rule = &calibration->stop_rules[step];

			if (!isfinite(rule->limits[level] + rule->weights[level % RI_RISK_SIGNS]))
				damage(verifier, "A stopping rule is not finite.");
		}
		for (uint32 stage = 0; stage < calibration->stages; stage++)
		{
			const RiStageRule *rule = &calibration->rules[stage];

			if (!isfinite(rule->margins[level] + rule->weights[0] + rule->weights[1] +
						  rule->intercept))
				damage(verifier, "A margin of stage %u is not finite.", stage + 1);
		}
	}
}

/* Signs of floats are left out: they mark rows that came after training. */
static bool
codes_agree(const char *stored, const char *expected, int fields, int size)
{
	int differing = 0;

	for (int i = 0; i < fields; i++)
	{
		float a = fabsf(((const float *) stored)[i]);
		float b = fabsf(((const float *) expected)[i]);

		if (!(fabsf(a - b) <= CODE_TOLERANCE * (1 + b)))
			return false;
	}
	for (int i = fields * (int) sizeof(float); i < size; i++)
		differing += stored[i] != expected[i];
	return differing <= 1 + size * DIFFERING_BYTES;
}

static void
verify_entry(const char *entry, int cell, bool in_run, void *arg)
{
	Verifier *verifier = arg;
	RiView *view = &verifier->view;
	const RiModel *model = view->model;
	const RiCodeShape *shape = &model->header.shape;
	RiEncoder *encoder = &verifier->encoder;
	uint32 row_id = ri_entry_row(entry);
	bool agree;

	ri_idset_add(in_run ? verifier->in_runs : verifier->listed, row_id);

	/* VACUUM may have removed the row since the entry was read, and freed its place. */
	if (!ri_view_place(view, encoder, row_id))
	{
		if (!verifier->beside_vacuum)
			damage(verifier, "An entry points to row %u, which does not exist.",
				   row_id);
		return;
	}
	if (cell >= 0)
		encoder->cell = cell;
	ri_encoder_encode(encoder, row_id, false);
	agree = codes_agree(entry + model->code_start, encoder->entry + model->code_start,
						shape->fields, model->entry_size - model->code_start);
	if (model->tid_word)
		agree &= (in_run || ri_entry_short_tid(model, entry) ==
								ri_entry_short_tid(model, encoder->entry)) &&
				 memcmp(ri_entry_digests(model, entry),
						ri_entry_digests(model, encoder->entry),
						model->header.columns * sizeof(RiDigest)) == 0;
	if (model->tail_word)
	{
		const char *tail =
			ri_view_tail(view, ((const uint32 *) entry)[model->tail_word], row_id);

		for (int stage = 1; stage < shape->stages; stage++)
			agree &= codes_agree(ri_tail_stage(model, tail, stage),
								 ri_tail_stage(model, encoder->tail, stage),
								 shape->fields, shape->stage_bytes);
	}
	if (!agree && !verifier->beside_vacuum)
		damage(verifier, "The code of row %u does not match the row.", row_id);
	ri_store_yield(view->store);
}

static void
verify_entries(Verifier *verifier, bool complete)
{
	RiView *view = &verifier->view;

	verifier->listed = ri_idset_create(1024);
	verifier->in_runs =
		view->structure->has_runs != NULL && view->model->header.columns > 0
			? ri_idset_create(1024)
			: NULL;
	ri_encoder_init(&verifier->encoder, view->model);
	view->structure->walk(view, complete, verify_entry, verifier);
	ri_pool_verify(&view->tails);
}

/* Checks an unfinished generation too, since the next VACUUM will resume it. */
static void
verify_pending(Verifier *verifier)
{
	RiStore *store = &verifier->call.store;
	Size size;

	if (store->meta.pending.model == RI_NO_ID)
		return;
	ri_view_open(&verifier->view, store, &store->meta.pending);
	ri_blob_read(store, &verifier->view.generation, &size);
	verify_entries(verifier, false);
}

static bool
count_query(uint32 id, const void *prefix, void *count)
{
	const RiCopy *query = prefix;

	*(uint32 *) count += query->tag.row_class == RI_ROW_VECTOR &&
						 isfinite(query->offset) && isfinite(query->step);
	return false;
}

static void
verify_queries(Verifier *verifier)
{
	RiStore *store = &verifier->call.store;
	uint32 count = 0;
	RiPool pool;

	ri_pool_init(&pool, store, RI_PAGE_QUERIES, store->meta.query_set,
				 store->layout.size);
	ri_pool_sweep(&pool, sizeof(RiCopy), count_query, &count);
	if (count != store->meta.query_count)
		damage(verifier, "Of %u training queries, %u can be read.",
			   store->meta.query_count, count);
}

static void
put_record(Verifier *verifier, const RiCopy *copy, const ItemPointerData *tid,
		   Side side)
{
	const RiCopyLayout *layout = &verifier->call.store.layout;
	int dims = layout->dims;
	uint32 columns = verifier->call.store.meta.columns;
	Record record = {
		.tid = *tid, .side = (uint16) side, .row_class = copy->tag.row_class};

	SET_VARSIZE(&record, sizeof(record));
	if (copy->tag.row_class == RI_ROW_VECTOR)
	{
		double product;

		record.digests = hash_bytes(ri_copy_digests(layout, copy),
									(int) (columns * sizeof(RiDigest)));
		if (copy->lossless)
		{
			ri_copy_restore(&verifier->call.store, copy, verifier->decoded);
			record.original = hash_bytes((const unsigned char *) verifier->decoded,
										 dims * (int) sizeof(float));
		}
		ri_copy_decode(layout, copy, verifier->decoded);
		product =
			ri_kernels.exact_dot(verifier->decoded, verifier->direction, dims) / dims;
		record.fingerprint = (float) product;
		record.tolerance = (float) ((copy->error + fabsf(copy->offset) * 1e-6) / dims);
	}
	ri_store_unlock(&verifier->call.store);
	tuplesort_putdatum(verifier->sort, PointerGetDatum(&record), false);
}

static bool
is_listed(const Verifier *verifier, uint32 id)
{
	return verifier->listed == NULL ||
		   (ri_idset_contains(verifier->listed, id) &&
			(verifier->in_runs == NULL || ri_idset_contains(verifier->in_runs, id)));
}

static bool
record_row(uint32 id, const void *prefix, void *arg)
{
	Verifier *verifier = arg;
	const RiCopy *copy = ri_view_copy(&verifier->view, id);

	if (copy == NULL)
		return false;
	if (!ri_copy_is_sound(copy))
		damage(verifier, "Row %u holds an impossible value.", id);
	put_record(verifier, copy, &copy->tag.tid,
			   is_listed(verifier, id) ? SIDE_INDEX : SIDE_INDEX_UNLISTED);
	return false;
}

static bool
record_unordered(uint32 id, const void *prefix, void *arg)
{
	Verifier *verifier = arg;
	RiCopy *copy = verifier->copy;

	copy->tag = *(const RiRowTag *) prefix;
	if ((copy->tag.row_class != RI_ROW_NULL && copy->tag.row_class != RI_ROW_NAN) ||
		!ItemPointerIsValid(&copy->tag.tid))
		damage(verifier, "A row without a distance holds an impossible value.");
	put_record(verifier, copy, &copy->tag.tid, SIDE_INDEX);
	return false;
}

static void
record_tuple(Relation index, ItemPointer tid, Datum *values, bool *isnull, bool alive,
			 void *arg)
{
	Verifier *verifier = arg;
	const RiStore *store = &verifier->call.store;

	verifier->copy->tag.row_class = RI_ROW_NULL;
	if (!isnull[0])
	{
		RiVector *vector = DatumGetRiVector(values[0]);

		ri_check_same_dimensions(store->layout.dims, vector->dim);
		ri_copy_encode(store, vector->x, verifier->copy);
		ri_digest_row(index, values + 1, isnull + 1,
					  ri_copy_digests(&store->layout, verifier->copy));
		if ((Pointer) vector != DatumGetPointer(values[0]))
			pfree(vector);
	}
	verifier->table_vectors += verifier->copy->tag.row_class == RI_ROW_VECTOR;
	put_record(verifier, verifier->copy, tid, SIDE_TABLE);
}

static bool
next_record(Verifier *verifier, Record *record)
{
	Datum datum;
	bool isnull;

	CHECK_FOR_INTERRUPTS();
#if PG_VERSION_NUM >= 160000
	if (!tuplesort_getdatum(verifier->sort, true, true, &datum, &isnull, NULL))
#else
	if (!tuplesort_getdatum(verifier->sort, true, &datum, &isnull, NULL))
#endif
		return false;
	memcpy(record, DatumGetPointer(datum), sizeof(Record));
	pfree(DatumGetPointer(datum));
	return true;
}

/* The table's record of a row sorts first. */
static void
match_records(Verifier *verifier)
{
	Record next;
	bool more = next_record(verifier, &next);

	while (more)
	{
		Record first = next;
		const char *fault = "is missing from the index";

		for (int matches = 0; (more = next_record(verifier, &next)) &&
							  ItemPointerEquals(&next.tid, &first.tid);
			 matches++)
		{
			if (matches > 0)
				fault = "is in the index more than once";
			else if (next.side == SIDE_INDEX_UNLISTED)
				fault = "has no entry that a search could find";
			else if (next.row_class != first.row_class ||
					 next.digests != first.digests ||
					 (next.original != 0 && next.original != first.original) ||
					 fabsf(next.fingerprint - first.fingerprint) >
						 2 * first.tolerance + 1e-6F * fabsf(first.fingerprint))
				fault = "has another value in the index";
			else
				fault = NULL;
		}
		if (first.side == SIDE_TABLE && fault != NULL)
			damage(verifier, "Table row (%u,%u) %s.",
				   ItemPointerGetBlockNumber(&first.tid),
				   ItemPointerGetOffsetNumber(&first.tid), fault);
	}
}

static void
verify_rows(Verifier *verifier)
{
	RiStore *store = &verifier->call.store;
	int dims = (int) store->meta.dims;
	RiPool unordered;

	verifier->copy = palloc(store->layout.size);
	verifier->decoded = palloc(dims * sizeof(float));
	verifier->direction = palloc(dims * sizeof(float));
	for (int i = 0; i < dims; i++)
		verifier->direction[i] =
			(murmurhash32(i + 1) & 1 ? 1.0F : -1.0F) / sqrtf((float) dims);
	verifier->sort = tuplesort_begin_datum(
		BYTEAOID, lookup_type_cache(BYTEAOID, TYPECACHE_LT_OPR)->lt_opr, InvalidOid,
		false, maintenance_work_mem, NULL, TUPLESORT_NONE);

	ri_unordered_init(&unordered, store);
	ri_pool_verify(&unordered);
	ri_pool_verify(&verifier->view.copies);
	ri_unordered_sweep(store, record_unordered, verifier);
	ri_pool_sweep(&verifier->view.copies, sizeof(uint32), record_row, verifier);
	if (verifier->computable)
	{
		ri_table_scan(&verifier->call, record_tuple, verifier);
		tuplesort_performsort(verifier->sort);
		match_records(verifier);
	}
	tuplesort_end(verifier->sort);
}

static void
verify_count(Verifier *verifier)
{
	RiRowCounts least;
	RiRowCounts most;

	if (ri_counts_bounds(&verifier->call.store.meta, &least, &most) &&
		(most.rows < Max(verifier->table_vectors, least.rows) ||
		 least.fresh > least.rows || least.fresh < 0))
		damage(verifier, "The metapage's count of rows is wrong.");
}

static void
report_omissions(const Verifier *verifier)
{
	const char *name = RelationGetRelationName(verifier->call.index);

	if (!verifier->call.owned)
		ereport(
			NOTICE,
			(errmsg("index \"%s\" gets a lighter check, since you do not own it", name),
			 errdetail("Checks that would make VACUUM wait are left out.")));
	if (!verifier->computable)
		ereport(NOTICE,
				(errmsg("index \"%s\" is not compared with its table", name),
				 errdetail("Its expression or predicate calls a function that is run "
						   "only in a session with the owner's privileges.")));
}

PG_FUNCTION_INFO_V1(resinfer_verify);
Datum
resinfer_verify(PG_FUNCTION_ARGS)
{
	Verifier verifier = {0};
	RiStore *store = &verifier.call.store;
	RiView *view = &verifier.view;

	ri_call_open(&verifier.call, PG_GETARG_OID(0), RI_ACCESS_VERIFY);
	verifier.beside_vacuum = verifier.call.table_lock < ShareUpdateExclusiveLock;
	verifier.computable = ri_table_is_computable(&verifier.call);
	report_omissions(&verifier);

	/* Without training's lock, these could be freed while we read them. */
	if (!verifier.beside_vacuum)
	{
		verify_queries(&verifier);
		verify_pending(&verifier);
	}
	ri_view_open(view, store, &store->meta.current);
	ri_store_verify_extents(store);
	verify_model(&verifier);
	if (view->model != NULL)
		verify_entries(&verifier, true);

	/*
	 * On a standby the generation may have been replaced meanwhile.  The walk then
	 * skipped its freed extents, so a missing entry is not damage.
	 */
	ri_store_refresh(store);
	if (view->model == NULL || store->meta.current.number != view->generation.number)
		verifier.listed = NULL;
	verify_rows(&verifier);
	if (!verifier.beside_vacuum)
		verify_count(&verifier);
	ri_call_close(&verifier.call);
	PG_RETURN_VOID();
}
