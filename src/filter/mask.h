/*
 * Masks: what a search knows of its filter, to rule rows out before it scores them or
 * reads the table.  A mask may pass a row that the filter rejects, but never the other
 * way round.  The filter itself always has the last word.
 */
#ifndef RI_MASK_H
#define RI_MASK_H

#include "storage/itemptr.h"

/* A declared column's value in 64 bits; digest.h makes them. */
typedef uint64 RiDigest;

/* Part of the format: no value but NULL has this digest. */
#define RI_NULL_DIGEST 0

/* Both ends are inside. */
typedef struct RiRange
{
	RiDigest low;
	RiDigest high;
} RiRange;

/* The digests that may pass in one column.  With no range, none does. */
typedef struct RiColumnMask
{
	int column; /* from 0, for the first after the vector */
	int count;
	RiRange *ranges; /* ascending, and apart */
} RiColumnMask;

/* A set of TIDs, in which some may share a bit. */
typedef struct RiTidMask
{
	uint32 block_bits; /* of a block number, those that count */
	uint32 offset_bits;
	int offset_width;
	uint64 words[FLEXIBLE_ARRAY_MEMBER];
} RiTidMask;

/* All zeros passes every row. */
typedef struct RiMask
{
	int count;
	RiColumnMask *columns; /* one at most for each column */
	const RiTidMask *tids; /* or NULL */
} RiMask;

static inline bool
ri_mask_passes_all(const RiMask *mask)
{
	return mask->count == 0 && mask->tids == NULL;
}

/*
 * A TID in the 32 bits that an entry has for it.
 *
 * Part of the format: entries store it.
 */
static inline uint32
ri_short_tid(BlockNumber block, OffsetNumber offset)
{
	return block << 8 | (offset & 0xFF);
}

static inline uint32
ri_short_tid_of(const ItemPointerData *tid)
{
	return ri_short_tid(ItemPointerGetBlockNumberNoCheck(tid),
						ItemPointerGetOffsetNumberNoCheck(tid));
}

static inline uint32
ri_tid_mask_bit(const RiTidMask *mask, uint32 short_tid)
{
	return (short_tid >> 8 & mask->block_bits) << mask->offset_width |
		   (short_tid & mask->offset_bits);
}

static inline bool
ri_tid_mask_contains(const RiTidMask *mask, uint32 short_tid)
{
	uint32 bit = ri_tid_mask_bit(mask, short_tid);

	return (mask->words[bit / 64] >> (bit % 64) & 1) != 0;
}

/*
 * An empty set for a table of about this size, in at most so many bytes.  A wrong size
 * only makes more TIDs share a bit.
 */
extern RiTidMask *ri_tid_mask_create(BlockNumber blocks, double rows, Size memory);
extern void ri_tid_mask_add(RiTidMask *mask, BlockNumber block, OffsetNumber offset);
extern void ri_tid_mask_add_block(RiTidMask *mask, BlockNumber block);

/* Also requires a column's digest to be in one of these ranges, which it reorders. */
extern void ri_mask_narrow(RiMask *mask, int column, RiRange *ranges, int count);

/* NULL if the mask does not test this column. */
extern const RiColumnMask *ri_mask_column(const RiMask *mask, int column);

/* Whether no row can pass. */
extern bool ri_mask_is_empty(const RiMask *mask);

extern bool ri_column_mask_contains(const RiColumnMask *mask, RiDigest digest);

/* Tests one row.  Its digests need not be aligned. */
extern bool ri_mask_passes(const RiMask *mask, uint32 short_tid, const void *digests);

/*
 * Tests the RI_BLOCK entries of a block, and returns a bit for each that passes.  Each
 * column's digests are their first four bytes side by side, then their last four.
 * `short_tids` may be NULL, to pass over that test.
 */
extern uint32 ri_mask_block(const RiMask *mask, const uint32 *short_tids,
							const uint32 *digests);

#endif
