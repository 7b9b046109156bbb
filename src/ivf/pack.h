/*
 * Packing a cell: dividing its entries among lists of near rows, and writing those
 * lists and their directory to pages that nothing points to yet.
 */
#ifndef RI_PACK_H
#define RI_PACK_H

#include "ivf/directory.h"

typedef struct RiPacker RiPacker;

/* It takes about so much memory at most, in the current context. */
extern RiPacker *ri_packer_create(RiView *view, Size memory);
extern void ri_packer_finish(RiPacker *packer);

/* The lists for so many entries, if each is to be one page. */
static inline uint32
ri_pages_for(const RiModel *model, uint32 entries)
{
	return (uint32) (((uint64) entries + ri_list_capacity(model) - 1) /
					 ri_list_capacity(model));
}

/* Exactly so many entries must be added before the cell is ended. */
extern void ri_pack_begin(RiPacker *packer, uint32 cell, uint32 version, uint32 entries,
						  uint32 lists);

/* `projected` is the row's point, and is read only if the first function says so. */
extern bool ri_pack_wants_point(const RiPacker *packer);
extern void ri_pack_add(RiPacker *packer, const char *entry, const float *projected);

/*
 * The same for a row that was just encoded.  This stores its tail, beside those of the
 * rest of its list; and if this is the row's first cell, its entry in a run.
 */
extern void ri_pack_add_new(RiPacker *packer, const RiEncoder *encoder,
							bool is_first_cell);

/* Returns the cell's new head, with no overflow, for the caller to store. */
extern RiDirectory *ri_pack_end(RiPacker *packer);

#endif
