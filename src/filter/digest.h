/*
 * Declared columns: those of an index after its vector.  The index keeps a digest of
 * each value.  Equal values have equal digests, and for a type with ranges a greater
 * value never has a lesser one.
 *
 * Their operator classes use B-tree's strategy numbers.  Columns are counted from 0,
 * for the first after the vector.
 */
#ifndef RI_DIGEST_H
#define RI_DIGEST_H

#include "access/stratnum.h"
#include "utils/relcache.h"

#include "filter/mask.h"

/* Two more strategies, which have no operand. */
#define RI_STRATEGY_IS_NULL (BTMaxStrategyNumber + 1)
#define RI_STRATEGY_IS_NOT_NULL (BTMaxStrategyNumber + 2)

/* "column operator operand", or "column operator ANY (operand)". */
typedef struct RiCondition
{
	int column;
	int strategy;
	Oid operand_type; /* the operator's right type, so never an array's */
	bool is_array;
	bool isnull;
	Datum operand;
} RiCondition;

/* digest.c: whether a declared column's operator class may be for this type. */
extern bool ri_can_digest(Oid type);

/* digest.c: the arrays start at the first declared column. */
extern void ri_digest_row(Relation index, const Datum *values, const bool *isnull,
						  RiDigest *digests);

/* condition.c: narrows a mask, in the current memory context. */
extern void ri_mask_require(RiMask *mask, Relation index, const RiCondition *condition);

#endif
