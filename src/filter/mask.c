/*
 * Making masks, and testing rows against them.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "filter/mask.h"
#include "kernel/kernel.h"
#include "numeric/compare.h"

/* The bits of a block number, and of an offset, that a short TID keeps. */
#define BLOCK_WIDTH 24
#define OFFSET_WIDTH 8

/* A page has bits for this many times its average rows, as updates leave gaps. */
#define OFFSETS_PER_ROW 2

/* Up to this many ranges are each tested on a whole block; more are searched. */
#define FEW_RANGES 4

/* Which of a digest's two words is the more significant. */
#ifdef WORDS_BIGENDIAN
#define HIGH_WORD 0
#else
#define HIGH_WORD 1
#endif

RiTidMask *
ri_tid_mask_create(BlockNumber blocks, double rows, Size memory)
{
	double per_block =
		Min(Max(rows / Max(blocks, 1), 1) * OFFSETS_PER_ROW, 1 << OFFSET_WIDTH);
	int offset_width = (int) pg_ceil_log2_32((uint32) per_block);
	int block_width =
		(int) Min(pg_ceil_log2_32(Min(blocks, 1 << BLOCK_WIDTH)), BLOCK_WIDTH);
	RiTidMask *mask;

	while (block_width > 0 &&
		   UINT64CONST(1) << (block_width + offset_width) >> 3 > memory)
		block_width--;
	mask = palloc0(offsetof(RiTidMask, words) + sizeof(uint64) +
				   (Size) (UINT64CONST(1) << (block_width + offset_width) >> 3));
	mask->block_bits = (1U << block_width) - 1;
	mask->offset_bits = (1U << offset_width) - 1;
	mask->offset_width = offset_width;
	return mask;
}

void
ri_tid_mask_add(RiTidMask *mask, BlockNumber block, OffsetNumber offset)
{
	uint32 bit = ri_tid_mask_bit(mask, ri_short_tid(block, offset));

	mask->words[bit / 64] |= UINT64CONST(1) << (bit % 64);
}

void
ri_tid_mask_add_block(RiTidMask *mask, BlockNumber block)
{
	for (uint32 offset = 0; offset <= mask->offset_bits; offset++)
		ri_tid_mask_add(mask, block, (OffsetNumber) offset);
}

static int
compare_ranges(const void *a, const void *b)
{
	return RI_COMPARE(((const RiRange *) a)->low, ((const RiRange *) b)->low);
}

/* Sorts ranges, drops empty ones and joins overlapping ones.  Returns the count. */
static int
normalise(RiRange *ranges, int count)
{
	int kept = 0;

	if (count > 1)
		qsort(ranges, count, sizeof(RiRange), compare_ranges);
	for (int i = 0; i < count; i++)
	{
		if (ranges[i].low > ranges[i].high)
			continue;
		if (kept > 0 && ranges[i].low <= ranges[kept - 1].high)
			ranges[kept - 1].high = Max(ranges[kept - 1].high, ranges[i].high);
		else
			ranges[kept++] = ranges[i];
	}
	return kept;
}

static void
intersect(RiColumnMask *mask, const RiRange *others, int count)
{
	const RiRange *own = mask->ranges;
	const RiRange *own_end = own + mask->count;

	mask->ranges = palloc_extended(((Size) mask->count + count) * sizeof(RiRange),
								   MCXT_ALLOC_HUGE);
	mask->count = 0;
	for (int i = 0; own < own_end && i < count;)
	{
		RiRange common = {Max(own->low, others[i].low), Min(own->high, others[i].high)};

		if (common.low <= common.high)
			mask->ranges[mask->count++] = common;
		if (own->high < others[i].high)
			own++;
		else
			i++;
	}
}

const RiColumnMask *
ri_mask_column(const RiMask *mask, int column)
{
	for (int i = 0; i < mask->count; i++)
		if (mask->columns[i].column == column)
			return &mask->columns[i];
	return NULL;
}

void
ri_mask_narrow(RiMask *mask, int column, RiRange *ranges, int count)
{
	RiColumnMask *known = unconstify(RiColumnMask *, ri_mask_column(mask, column));
	RiRange all = {0, PG_UINT64_MAX};

	CHECK_FOR_INTERRUPTS();
	if (mask->columns == NULL)
		mask->columns = palloc(INDEX_MAX_KEYS * sizeof(RiColumnMask));
	if (known == NULL)
	{
		known = &mask->columns[mask->count++];
		*known = (RiColumnMask){.column = column, .count = 1, .ranges = &all};
	}
	intersect(known, ranges, normalise(ranges, count));
}

bool
ri_mask_is_empty(const RiMask *mask)
{
	for (int i = 0; i < mask->count; i++)
		if (mask->columns[i].count == 0)
			return true;
	return false;
}

bool
ri_column_mask_contains(const RiColumnMask *mask, RiDigest digest)
{
	const RiRange *range = mask->ranges;

	if (mask->count == 0)
		return false;
	for (int count = mask->count; count > 1; count -= count / 2)
		range += range[count / 2].low <= digest ? count / 2 : 0;
	return digest - range->low <= range->high - range->low;
}

bool
ri_mask_passes(const RiMask *mask, uint32 short_tid, const void *digests)
{
	for (int i = 0; i < mask->count; i++)
	{
		RiDigest digest;

		memcpy(&digest,
			   (const char *) digests + mask->columns[i].column * sizeof(digest),
			   sizeof(digest));
		if (!ri_column_mask_contains(&mask->columns[i], digest))
			return false;
	}
	return mask->tids == NULL || ri_tid_mask_contains(mask->tids, short_tid);
}

/* Written on 32-bit words and without branches, so that compilers vectorise it. */
static inline uint32
lanes_in_range(const uint32 *highs, const uint32 *lows, RiRange range)
{
	static const uint32 bits[RI_BLOCK] = {0x1,	  0x2,	  0x4,	  0x8,	 0x10,	0x20,
										  0x40,	  0x80,	  0x100,  0x200, 0x400, 0x800,
										  0x1000, 0x2000, 0x4000, 0x8000};
	uint32 start_high = (uint32) (range.low >> 32);
	uint32 start_low = (uint32) range.low;
	uint32 span_high = (uint32) ((range.high - range.low) >> 32);
	uint32 span_low = (uint32) (range.high - range.low);
	uint32 lanes = 0;

#pragma GCC unroll 1
	for (int i = 0; i < RI_BLOCK; i++)
	{
		uint32 low = lows[i] - start_low;
		uint32 high = highs[i] - start_high - (lows[i] < start_low);

		lanes |= bits[i] & -(uint32) ((high < span_high) |
									  ((high == span_high) & (low <= span_low)));
	}
	return lanes;
}

static uint32
lanes_in_column(const RiColumnMask *mask, const uint32 *words)
{
	const uint32 *highs = words + (Size) HIGH_WORD * RI_BLOCK;
	const uint32 *lows = words + (Size) (1 - HIGH_WORD) * RI_BLOCK;
	uint32 lanes = 0;

	if (mask->count <= FEW_RANGES)
		for (int i = 0; i < mask->count; i++)
			lanes |= lanes_in_range(highs, lows, mask->ranges[i]);
	else
		for (int i = 0; i < RI_BLOCK; i++)
			lanes |= (uint32) ri_column_mask_contains(mask, (RiDigest) highs[i] << 32 |
																lows[i])
					 << i;
	return lanes;
}

uint32
ri_mask_block(const RiMask *mask, const uint32 *short_tids, const uint32 *digests)
{
	uint32 lanes = (1U << RI_BLOCK) - 1;
	uint32 listed = 0;

	for (int i = 0; i < mask->count && lanes != 0; i++)
		lanes &= lanes_in_column(
			&mask->columns[i], digests + (Size) mask->columns[i].column * 2 * RI_BLOCK);
	if (mask->tids == NULL || short_tids == NULL || lanes == 0)
		return lanes;
	for (int i = 0; i < RI_BLOCK; i++)
		listed |= (uint32) ri_tid_mask_contains(mask->tids, short_tids[i]) << i;
	return lanes & listed;
}
