/*
 * A view is one backend's access to one generation of an index: its model, its
 * structure and the compact copies that they refer to.
 */
#ifndef RI_VIEW_H
#define RI_VIEW_H

#include "method/method.h"
#include "store/store.h"

/* Of a copy.  The CPU's own prefetcher takes over after the first lines. */
#define RI_COPY_PREFETCH_BYTES 512

typedef struct RiView
{
	RiStore *store;
	RiGeneration generation;			 /* as of opening */
	const RiModel *model;				 /* NULL if the index is untrained */
	const struct RiStructure *structure; /* likewise */
	RiPool copies;
	RiPool tails;
	RiCopy *scratch; /* for a copy that runs across pages */
} RiView;

/*
 * Opens the store's current or pending generation.  The model is cached for the
 * backend, and stays valid as long as the current memory context.
 */
extern void ri_view_open(RiView *view, RiStore *store, const RiGeneration *generation);

/* A row's copy through the store's cursor; NULL if VACUUM has removed it. */
static inline const RiCopy *
ri_view_copy(RiView *view, uint32 row_id)
{
	return ri_pool_read(&view->copies, row_id, view->scratch);
}

/* The same, but a copy with an impossible value is reported as damage. */
extern const RiCopy *ri_view_checked_copy(RiView *view, uint32 row_id);

/* The same for a row that must exist. */
extern const RiCopy *ri_view_sound_copy(RiView *view, uint32 row_id);

/* Sets the encoder's point to a row, and unlocks.  Returns false if the row is gone. */
extern bool ri_view_place(RiView *view, RiEncoder *encoder, uint32 row_id);

/* The same for a row that must exist, and whose cell is known. */
extern void ri_view_place_in(RiView *view, RiEncoder *encoder, uint32 row_id, int cell);

/* Projects up to RI_PROJECTOR_ROWS rows that must exist, and unlocks. */
extern void ri_view_project(RiView *view, RiProjector *projector, const uint32 *row_ids,
							int count);

/*
 * Encodes the row that was placed and stores its tail, which leaves the encoder's
 * entry ready for a structure to store.
 */
extern void ri_view_encode(RiView *view, RiEncoder *encoder, uint32 row_id, bool fresh);

/* A row's tail through the store's cursor. */
extern const char *ri_view_tail(RiView *view, uint32 tail_id, uint32 row_id);

/* cache.c */
extern const RiModel *ri_model_acquire(RiStore *store, const RiGeneration *generation);

#endif
