/*
 * Inserting a row: first its compact copy, then its entry in the structure.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "am/am.h"
#include "filter/digest.h"
#include "type/vector.h"

static void
refuse_dimensions(const RiStore *store, int dims)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_DATA_EXCEPTION),
		 errmsg("index \"%s\" is for vectors of %d dimensions, not %d",
				RelationGetRelationName(store->index), store->layout.dims, dims),
		 store->building
			 ? errdetail(
				   "All vectors of an index must have the same dimensions, including "
				   "deleted ones that a transaction may still see.")
		 : ri_dimension_is_releasable(store)
			 ? errdetail("The index keeps the dimensions of its first vector until "
						 "VACUUM (INDEX_CLEANUP ON) finds it empty, or it is rebuilt.")
			 : errdetail("The index keeps its dimensions until it is rebuilt."),
		 errhint("To mix dimensions in a column, create a partial index for each, "
				 "with a condition such as vector_dims(column) = %d.",
				 dims)));
}

/* An index that has no dimension takes this one, which gives its copies a layout. */
static void
require_dimensions(RiPool *copies, int dims)
{
	RiStore *store = copies->store;

	if (store->layout.dims == 0)
	{
		bool own_extents = copies->own_extents;

		ri_dimension_take(store, dims, ri_options_of(store->index).copy_bits);
		ri_copies_init(copies, store);
		copies->own_extents = own_extents;
	}
	if (store->layout.dims != dims)
		refuse_dimensions(store, dims);
}

uint32
ri_store_row(RiPool *copies, const Datum *values, const bool *isnull, ItemPointer tid,
			 RiCopy **stored)
{
	RiStore *store = copies->store;
	RiCopy header;
	RiCopy *copy = &header;
	RiPool unordered;

	if (isnull[0])
		copy->tag.row_class = RI_ROW_NULL;
	else
	{
		RiVector *vector = DatumGetRiVector(values[0]);

		require_dimensions(copies, vector->dim);
		copy = *stored = palloc(copies->record_size);
		ri_copy_encode(store, vector->x, copy);
	}
	copy->tag.tid = *tid;
	copy->born = store->meta.current.number;
	if (copy->tag.row_class == RI_ROW_VECTOR)
	{
		ri_digest_row(store->index, values + 1, isnull + 1,
					  ri_copy_digests(&store->layout, copy));
		return ri_pool_add(copies, copy);
	}

	ri_unordered_init(&unordered, store);
	ri_pool_add(&unordered, &copy->tag);
	return RI_NO_ID;
}

static void
enter(RiStore *store, const RiGeneration *generation, uint32 row_id, const RiCopy *copy)
{
	RiEncoder encoder;
	RiView view;

	ri_view_open(&view, store, generation);
	if (view.model == NULL)
		return;
	ri_encoder_init(&encoder, view.model);
	ri_encoder_place(&encoder, copy);
	ri_view_encode(&view, &encoder, row_id, true);
	view.structure->insert(&view, &encoder);
}

bool
ri_insert(Relation index, Datum *values, bool *isnull, ItemPointer tid, Relation table,
		  IndexUniqueCheck unique, bool unchanged, IndexInfo *info)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "resinfer insert", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	RiStore store;
	RiPool copies;
	RiCopy *copy = NULL;
	uint32 row_id;

	ri_store_open(&store, index);
	ri_copies_init(&copies, &store);
	row_id = ri_store_row(&copies, values, isnull, tid, &copy);
	if (row_id != RI_NO_ID)
	{
		uint32 count_number = store.meta.count.number;
		RiGeneration pending;
		bool closing;

		/*
		 * Read the metapage after storing the copy, or a training that is closing could
		 * miss it; see training/train.c.
		 */
		ri_store_refresh(&store);
		if (store.meta.count.number != count_number)
			ri_count_add_row(&store);
		pending = store.meta.pending;
		closing = store.meta.closing;
		enter(&store, &store.meta.current, row_id, copy);
		if (closing)
			enter(&store, &pending, row_id, copy);
	}
	ri_store_close(&store);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return false;
}
