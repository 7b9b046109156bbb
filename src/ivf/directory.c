/*
 * Reading, replacing and locking the records of cells' directories.
 */
#include "postgres.h"

#include "storage/lmgr.h"

#include "ivf/directory.h"

void
ri_directory_pool_init(RiPool *pool, RiStore *store, uint32 generation)
{
	ri_pool_init(pool, store, RI_PAGE_DIRECTORIES, generation, sizeof(RiDirectory));
}

void
ri_directory_create_all(RiStore *store, uint32 generation, int cells, uint32 *heads)
{
	RiDirectory head = {
		.version = RI_FIRST_VERSION, .next = RI_NO_ID, .overflow = RI_NO_ID};
	RiPool pool;

	ri_directory_pool_init(&pool, store, generation);
	for (; head.cell < (uint32) cells; head.cell++)
	{
		heads[head.cell] = ri_pool_add(&pool, &head);
		ri_store_yield(store);
	}
}

/* The number of lists that are left must fall, so that a damaged chain cannot loop. */
static const RiDirectory *
checked(const RiPool *pool, const RiModel *model, uint32 cell,
		const RiDirectory *record)
{
	if (unlikely(record == NULL || record->cell != cell ||
				 record->count > Min(ri_directory_capacity(model), record->lists) ||
				 record->lists > RI_MAX_LISTS ||
				 (record->count == 0 && record->lists > 0) ||
				 (record->next == RI_NO_ID) != (record->count == record->lists)))
		ri_report_damage(pool->store->index, "The directory of cell %u is broken.",
						 cell);
	return record;
}

const RiDirectory *
ri_directory_head(RiPool *pool, const RiModel *model, uint32 cell)
{
	return checked(pool, model, cell,
				   ri_pool_read(pool, ri_named_id(model, cell), NULL));
}

const RiDirectory *
ri_directory_next(RiPool *pool, const RiModel *model, RiDirectoryRest rest)
{
	const RiDirectory *record = ri_pool_read(pool, rest.id, NULL);

	if (unlikely(record == NULL || record->cell != rest.cell ||
				 record->version != rest.version || record->lists != rest.lists))
		return NULL;
	return checked(pool, model, rest.cell, record);
}

const RiDirectory *
ri_directory_lock(RiPool *pool, const RiModel *model, uint32 cell, RiEdit *edit)
{
	return checked(pool, model, cell,
				   ri_pool_lock(pool, ri_named_id(model, cell), edit));
}

void
ri_directory_replace(RiPool *pool, const RiModel *model, const RiDirectory *head)
{
	RiEdit edit;

	ri_directory_lock(pool, model, head->cell, &edit);
	*(RiDirectory *) ri_edit_change(&edit) = *head;
	ri_edit_finish(&edit);
}

/* A heavyweight lock on the head's page, since it is held across other locks. */
void
ri_cell_lock(RiPool *pool, const RiModel *model, uint32 cell, LOCKMODE mode)
{
	ri_store_unlock(pool->store);
	LockPage(pool->store->index, ri_pool_block(pool, ri_named_id(model, cell)), mode);
}

void
ri_cell_unlock(RiPool *pool, const RiModel *model, uint32 cell, LOCKMODE mode)
{
	UnlockPage(pool->store->index, ri_pool_block(pool, ri_named_id(model, cell)), mode);
}
