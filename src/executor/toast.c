/*
 * Reading vectors from a table's TOAST table.
 *
 * For each value, PostgreSQL opens that table and its index, begins a scan, and waits
 * for one chunk after another.  That can take half of a search of wide vectors.  Here
 * one scan serves all values, and a value's chunks are fetched together.
 *
 * Only the usual case is handled: a value that is not compressed, and whose chunks are
 * all as they should be.  Any other is left to PostgreSQL, which also reports damage.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/genam.h"
#include "access/heaptoast.h"
#include "access/table.h"
#include "access/toast_internals.h"
#include "pgstat.h"
#include "utils/fmgroids.h"

#include "executor/heap.h"
#include "store/store.h"
#include "type/vector.h"

#define MOST_CHUNKS (RI_VECTOR_SIZE(RI_MAX_DIMENSIONS) / TOAST_MAX_CHUNK_SIZE + 1)

/* The columns of a TOAST table. */
#define COLUMN_VALUE_ID 1
#define COLUMN_NUMBER 2
#define COLUMN_DATA 3

struct RiToastReader
{
	MemoryContext context;
	Oid table_id; /* InvalidOid if there is none that can be read here */

	/* These are set up for the first value. */
	Relation table;
	Relation *indexes; /* there are two during REINDEX CONCURRENTLY */
	int index_count;
	SnapshotData snapshot;
	IndexScanDesc scan;
	ScanKeyData key;

	char *value;
	Size room;
};

RiToastReader *
ri_toast_create(Relation table)
{
	RiToastReader *reader = palloc0(sizeof(RiToastReader));

	reader->context = CurrentMemoryContext;
	if (ri_is_heap(table))
		reader->table_id = table->rd_rel->reltoastrelid;
	return reader;
}

static void
begin_scan(RiToastReader *reader)
{
	int valid;

	reader->table = table_open(reader->table_id, AccessShareLock);
	valid = toast_open_indexes(reader->table, AccessShareLock, &reader->indexes,
							   &reader->index_count);
#if PG_VERSION_NUM >= 180000
	reader->snapshot = *get_toast_snapshot();
#else
	init_toast_snapshot(&reader->snapshot);
#endif
	reader->scan =
		index_beginscan(reader->table, reader->indexes[valid], &reader->snapshot,
#if PG_VERSION_NUM >= 180000
						NULL,
#endif
						1, 0);
	ScanKeyInit(&reader->key, COLUMN_VALUE_ID, BTEqualStrategyNumber, F_OIDEQ, 0);
}

/* Returns whether there are just `count`.  The scan runs out, so it keeps no pin. */
static bool
find_chunks(RiToastReader *reader, Oid value_id, ItemPointerData *tids, int count)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->context);
	const ItemPointerData *tid;
	int found = 0;

	if (reader->scan == NULL)
		begin_scan(reader);
	reader->key.sk_argument = ObjectIdGetDatum(value_id);
	index_rescan(reader->scan, &reader->key, 1, NULL, 0);
	for (; (tid = index_getnext_tid(reader->scan, ForwardScanDirection)); found++)
		if (found < count)
			tids[found] = *tid;
	MemoryContextSwitchTo(caller);
	return found == count;
}

/* Returns false unless the tuple is this chunk of the value, and has this length. */
static bool
copy_chunk(const RiToastReader *reader, HeapTuple tuple, Oid value_id, int number,
		   Size length)
{
	Datum columns[COLUMN_DATA];
	bool nulls[COLUMN_DATA];
	Pointer data;

	if (HeapTupleHasNulls(tuple))
		return false;
	heap_deform_tuple(tuple, RelationGetDescr(reader->table), columns, nulls);
	data = DatumGetPointer(columns[COLUMN_DATA - 1]);
	if (nulls[COLUMN_DATA - 1] ||
		DatumGetObjectId(columns[COLUMN_VALUE_ID - 1]) != value_id ||
		DatumGetInt32(columns[COLUMN_NUMBER - 1]) != number ||
		VARATT_IS_EXTERNAL(data) || VARATT_IS_COMPRESSED(data) ||
		VARSIZE_ANY_EXHDR(data) != length)
		return false;
	memcpy(VARDATA(reader->value) + number * TOAST_MAX_CHUNK_SIZE, VARDATA_ANY(data),
		   length);
	return true;
}

static bool
copy_chunks(RiToastReader *reader, Oid value_id, const ItemPointerData *tids, Size size)
{
	for (int number = 0; size > 0; number++)
	{
		Size length = Min(size, TOAST_MAX_CHUNK_SIZE);
		HeapTupleData tuple;
		Buffer buffer =
			ri_heap_find(reader->table, tids[number], &reader->snapshot, &tuple);
		bool copied;

		if (!BufferIsValid(buffer))
			return false;
		pgstat_count_heap_fetch(reader->scan->indexRelation);
		copied = copy_chunk(reader, &tuple, value_id, number, length);
		ReleaseBuffer(buffer);
		if (!copied)
			return false;
		size -= length;
	}
	return true;
}

Datum
ri_toast_read(RiToastReader *reader, Datum value, int64 *requests)
{
	struct varatt_external pointer;
	ItemPointerData tids[MOST_CHUNKS];
	Size size;
	int count;

	if (!VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(value)))
		return value;
	VARATT_EXTERNAL_GET_POINTER(pointer, DatumGetPointer(value));
	size = VARATT_EXTERNAL_GET_EXTSIZE(pointer);
	count = (int) ((size + TOAST_MAX_CHUNK_SIZE - 1) / TOAST_MAX_CHUNK_SIZE);
	if (pointer.va_toastrelid != reader->table_id ||
		VARATT_EXTERNAL_IS_COMPRESSED(pointer) || count > (int) MOST_CHUNKS ||
		!find_chunks(reader, pointer.va_valueid, tids, count))
		return value;

	for (int i = 0; i < count && ri_table_is_cold(); i++)
		*requests +=
			ri_table_page_request(reader->table, ItemPointerGetBlockNumber(&tids[i]));
	ri_table_rows_prefetch(reader->table, tids, count, BLCKSZ);
	if (reader->room < VARHDRSZ + size)
	{
		if (reader->value != NULL)
			pfree(reader->value);
		reader->room = VARHDRSZ + size;
		reader->value = MemoryContextAlloc(reader->context, reader->room);
	}
	SET_VARSIZE(reader->value, VARHDRSZ + size);
	return copy_chunks(reader, pointer.va_valueid, tids, size)
			   ? PointerGetDatum(reader->value)
			   : value;
}

void
ri_toast_close(RiToastReader *reader)
{
	if (reader->scan == NULL)
		return;
	index_endscan(reader->scan);
	toast_close_indexes(reader->indexes, reader->index_count, AccessShareLock);
	table_close(reader->table, AccessShareLock);
}
