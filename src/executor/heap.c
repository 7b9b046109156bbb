/*
 * Fetching a heap's tuples from the buffers that this backend remembers.
 */
#include "postgres.h"

#include "access/heapam.h"

#include "executor/heap.h"
#include "store/store.h"

/* Unlocks, and keeps the pin only for a tuple that was found. */
static Buffer
finish(Buffer buffer, bool found)
{
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	if (found)
		return buffer;
	ReleaseBuffer(buffer);
	return InvalidBuffer;
}

/* heap_hot_search_buffer() also takes the locks that SERIALIZABLE needs. */
Buffer
ri_heap_find(Relation table, ItemPointerData tid, Snapshot snapshot, HeapTuple tuple)
{
	Buffer buffer = ri_buffer_read(table, ItemPointerGetBlockNumber(&tid), NULL);
	bool found;

	heap_page_prune_opt(table, buffer);
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
#if PG_VERSION_NUM < 170000
	TestForOldSnapshot(snapshot, table, BufferGetPage(buffer));
#endif
	found = heap_hot_search_buffer(&tid, table, buffer, snapshot, tuple, NULL, true);
	tuple->t_self = tid;
	return finish(buffer, found);
}

Buffer
ri_heap_find_again(Relation table, ItemPointerData tid, Snapshot snapshot,
				   HeapTuple tuple)
{
	Buffer buffer = ri_buffer_read(table, ItemPointerGetBlockNumber(&tid), NULL);
	Page page = BufferGetPage(buffer);
	OffsetNumber offset = ItemPointerGetOffsetNumber(&tid);
	ItemId item;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	if (offset > PageGetMaxOffsetNumber(page))
		return finish(buffer, false);
	item = PageGetItemId(page, offset);
	if (!ItemIdIsNormal(item))
		return finish(buffer, false);
	*tuple = (HeapTupleData){.t_len = ItemIdGetLength(item),
							 .t_self = tid,
							 .t_tableOid = RelationGetRelid(table),
							 .t_data = (HeapTupleHeader) PageGetItem(page, item)};
	return finish(buffer, HeapTupleSatisfiesVisibility(tuple, snapshot, buffer));
}
