/*
 * Opening a generation, and the steps of encoding a row that touch pages.
 */
#include "postgres.h"

#include "index/structure.h"

void
ri_view_open(RiView *view, RiStore *store, const RiGeneration *generation)
{
	*view = (RiView){.store = store, .generation = *generation};
	ri_copies_init(&view->copies, store);
	if (view->copies.group_pages > 1)
		view->scratch = palloc(view->copies.record_size);
	if (generation->model == RI_NO_ID)
		return;

	view->model = ri_model_acquire(store, &view->generation);
	view->structure = ri_structure_by_number(view->model->header.structure);
	ri_pool_init(&view->tails, store, RI_PAGE_TAILS, view->generation.number,
				 view->model->tail_size);

	/*
	 * A tail depends on its row alone, not on a cell.  So the latest one with a row's
	 * id does for any entry of that row, unless the row is dead and the id has been
	 * reused.
	 */
	view->tails.keyed = (store->meta.features & RI_FEATURE_LARGE_FILE) != 0;
}

const RiCopy *
ri_view_sound_copy(RiView *view, uint32 row_id)
{
	const RiCopy *copy = ri_view_copy(view, row_id);

	if (copy == NULL || !ri_copy_is_sound(copy))
		ri_report_damage(view->store->index, "Row %u is missing or impossible.",
						 row_id);
	return copy;
}

void
ri_view_place_in(RiView *view, RiEncoder *encoder, uint32 row_id, int cell)
{
	ri_encoder_take(encoder, ri_view_sound_copy(view, row_id));
	ri_store_unlock(view->store);
	encoder->cell = cell;
}

void
ri_view_project(RiView *view, RiProjector *projector, const uint32 *row_ids, int count)
{
	for (int i = 0; i < count; i++)
		ri_pool_request(&view->copies, row_ids[i]);
	ri_pool_prefetch_many(&view->copies, row_ids, count, RI_COPY_PREFETCH_BYTES);
	projector->count = 0;
	for (int i = 0; i < count; i++)
		ri_projector_add(projector, ri_view_sound_copy(view, row_ids[i]));
	ri_store_yield(view->store);
	ri_projector_run(projector);
}

const RiCopy *
ri_view_checked_copy(RiView *view, uint32 row_id)
{
	const RiCopy *copy = ri_view_copy(view, row_id);

	if (copy != NULL && !ri_copy_is_sound(copy))
		ri_report_damage(view->store->index, "Row %u holds an impossible value.",
						 row_id);
	return copy;
}

bool
ri_view_place(RiView *view, RiEncoder *encoder, uint32 row_id)
{
	const RiCopy *copy = ri_view_checked_copy(view, row_id);

	if (copy != NULL)
		ri_encoder_place(encoder, copy);
	ri_store_unlock(view->store);
	return copy != NULL;
}

void
ri_view_encode(RiView *view, RiEncoder *encoder, uint32 row_id, bool fresh)
{
	ri_encoder_encode(encoder, row_id, fresh);
	if (view->model->tail_word)
		((uint32 *) encoder->entry)[view->model->tail_word] =
			ri_pool_add(&view->tails, encoder->tail);
}

/* Tails last as long as their generation, so a missing one is damage. */
const char *
ri_view_tail(RiView *view, uint32 tail_id, uint32 row_id)
{
	const char *tail = ri_pool_find(&view->tails, tail_id, ~row_id);

	if (unlikely(tail == NULL))
		ri_report_damage(view->store->index, "Row %u has lost its further codes.",
						 row_id);
	return tail;
}
