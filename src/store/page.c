/*
 * Reading and changing single pages.  Every change goes through generic WAL,
 * except during CREATE INDEX, which logs the finished file instead.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "commands/vacuum.h"
#include "miscadmin.h"

#include "store/internal.h"

void
ri_store_unlock(RiStore *store)
{
	if (store->locked)
		LockBuffer(store->buffer, BUFFER_LOCK_UNLOCK);
	store->locked = false;
}

void
ri_store_close(RiStore *store)
{
	ri_store_unlock(store);
	if (BufferIsValid(store->buffer))
		ReleaseBuffer(store->buffer);
	store->buffer = InvalidBuffer;
	store->block = InvalidBlockNumber;
}

void
ri_store_yield(RiStore *store)
{
	ri_store_unlock(store);
	if (!store->vacuuming)
		CHECK_FOR_INTERRUPTS();
	else
#if PG_VERSION_NUM >= 180000
		vacuum_delay_point(false);
#else
		vacuum_delay_point();
#endif
}

void
ri_report_damage(Relation index, const char *format, ...)
{
	char detail[256];
	va_list args;

	va_start(args, format);
	vsnprintf(detail, sizeof(detail), format, args);
	va_end(args);
	ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED),
					errmsg("index \"%s\" is damaged", RelationGetRelationName(index)),
					errdetail_internal("%s", detail), errhint("Please REINDEX it.")));
}

static bool
is_retired(const RiPool *pool)
{
	RiLifetime lifetime = ri_kind_info(pool->kind)->lifetime;
	RiMeta *meta = &pool->store->meta;

	ri_store_refresh(pool->store);
	if (lifetime == RI_LASTS_COPY_SET)
		return pool->generation != meta->copy_set;
	return lifetime == RI_LASTS_GENERATION &&
		   ri_meta_generation(meta, pool->generation) == NULL;
}

/*
 * Reports a page of the wrong kind or generation.  That is damage, unless the pool has
 * been retired: on a standby, replay of generic WAL waits for no query.
 */
void
ri_page_mismatch(const RiPool *pool, BlockNumber block)
{
	RiStore *store = pool->store;

	if (store->locked && is_retired(pool))
		ereport(
			ERROR,
			(errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			 errmsg("canceling statement due to conflict with recovery"),
			 errdetail("Index \"%s\" was emptied or trained again, and pages that this "
					   "scan needs have been reused.",
					   RelationGetRelationName(store->index)),
			 errhint("Repeat the query, or enable hot_standby_feedback.")));
	ri_report_damage(store->index, "Block %u is not of kind %d and generation %u.",
					 block, (int) pool->kind, pool->generation);
}

static Buffer
read_buffer(RiStore *store, BlockNumber block)
{
	/* InvalidBlockNumber is P_NEW, and would extend the file. */
	if (unlikely(block == InvalidBlockNumber))
		ri_report_damage(store->index, "A pointer leads outside the index.");
	store->pages_read++;
	return ri_buffer_read(store->index, block, store->strategy);
}

/* Moves the cursor to a block, and share-locks it. */
Page
ri_page_share(RiStore *store, BlockNumber block)
{
	if (store->block != block || !BufferIsValid(store->buffer))
	{
		ri_store_close(store);
		store->buffer = read_buffer(store, block);
		store->block = block;
	}
	if (!store->locked)
		LockBuffer(store->buffer, BUFFER_LOCK_SHARE);
	store->locked = true;
	return BufferGetPage(store->buffer);
}

/* Starts an edit of a block. */
Page
ri_page_lock(RiStore *store, BlockNumber block, RiEdit *edit)
{
	ri_store_unlock(store);
	*edit = (RiEdit){.store = store, .buffer = read_buffer(store, block)};
	LockBuffer(edit->buffer, BUFFER_LOCK_EXCLUSIVE);
	return BufferGetPage(edit->buffer);
}

static Page
register_page(RiEdit *edit, int flags)
{
	edit->changed = true;
	if (edit->store->building)
		return BufferGetPage(edit->buffer);
	if (edit->xlog == NULL)
		edit->xlog = GenericXLogStart(edit->store->index);
	return GenericXLogRegisterBuffer(edit->xlog, edit->buffer, flags);
}

/* Returns the image of the locked page that changes must be written to. */
Page
ri_page_change(RiEdit *edit)
{
	return register_page(edit, 0);
}

/* The same for two locked pages.  Committing the first edit logs both in one record. */
void
ri_page_change_pair(RiEdit *first, RiEdit *second, Page *pages)
{
	pages[0] = ri_page_change(first);
	if (first->store->building)
		pages[1] = ri_page_change(second);
	else
		pages[1] = GenericXLogRegisterBuffer(first->xlog, second->buffer, 0);
}

/* Applies and logs the change, if any, and keeps the lock. */
void
ri_page_commit(RiEdit *edit)
{
	if (edit->xlog != NULL)
		GenericXLogFinish(edit->xlog);
	else if (edit->changed)
		MarkBufferDirty(edit->buffer);
	edit->xlog = NULL;
	edit->changed = false;
}

void *
ri_edit_change(RiEdit *edit)
{
	return (char *) ri_page_change(edit) + edit->offset;
}

void
ri_edit_finish(RiEdit *edit)
{
	ri_page_commit(edit);
	UnlockReleaseBuffer(edit->buffer);
}

void
ri_page_init(Page page, RiPageKind kind, uint32 generation)
{
	RiPageHeader *header = RiPageGetHeader(page);

	PageInit(page, BLCKSZ, 0);
	header->page.pd_lower = sizeof(RiPageHeader);
	header->kind = (uint16) kind;
	header->generation = generation;
	header->next_free = InvalidBlockNumber;
}

/* Empties the locked page and gives it a new owner. */
void
ri_page_format(RiEdit *edit, RiPageKind kind, uint32 generation)
{
	ri_page_init(register_page(edit, GENERIC_XLOG_FULL_IMAGE), kind, generation);
}

/* Adds a page of zeros, and returns it pinned.  The caller excludes other extenders. */
Buffer
ri_page_extend(Relation index, ForkNumber fork)
{
	return ReadBufferExtended(index, fork, P_NEW, RBM_NORMAL, NULL);
}
