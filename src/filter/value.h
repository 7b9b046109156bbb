/*
 * From one value to its digest: what digest.c shares with condition.c.
 */
#ifndef RI_VALUE_H
#define RI_VALUE_H

#include "utils/rel.h"

#include "filter/digest.h"

/*
 * Operators compare the types of one family with each other.  The values of the first
 * four have ordinals: integers that are in the values' order.
 */
typedef enum RiFamily
{
	RI_FAMILY_BOOL,
	RI_FAMILY_INTEGER,
	RI_FAMILY_FLOAT,
	RI_FAMILY_TIME,
	RI_FAMILY_ENUM,
	RI_FAMILY_TEXT,
	RI_FAMILY_UUID,
	RI_FAMILY_NONE
} RiFamily;

static inline bool
ri_family_has_ordinals(RiFamily family)
{
	return family <= RI_FAMILY_TIME;
}

/* The type of a declared column's operator class; for a varchar, say, it is text. */
static inline Oid
ri_column_type(Relation index, int column)
{
	return index->rd_opcintype[column + 1];
}

static inline Oid
ri_column_collation(Relation index, int column)
{
	return index->rd_indcollation[column + 1];
}

extern RiFamily ri_family_of(Oid type);
extern int64 ri_ordinal_of(Datum value, Oid type);
extern RiDigest ri_digest_ordinal(int64 ordinal);
extern RiDigest ri_digest_value(Datum value, Oid type, Oid collation);

#endif
