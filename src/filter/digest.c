/*
 * The digests of declared columns' values.
 *
 * Part of the format: every digest that this file makes.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/timestamp.h"

#include "filter/value.h"

#define SIGN_BIT (UINT64CONST(1) << 63)
#define HASH_SEED 0

RiFamily
ri_family_of(Oid type)
{
	switch (type)
	{
		case BOOLOID:
			return RI_FAMILY_BOOL;
		case INT2OID:
		case INT4OID:
		case INT8OID:
			return RI_FAMILY_INTEGER;
		case FLOAT4OID:
		case FLOAT8OID:
			return RI_FAMILY_FLOAT;
		case DATEOID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			return RI_FAMILY_TIME;
		case ANYENUMOID:
			return RI_FAMILY_ENUM;
		case TEXTOID:
		case NAMEOID:
			return RI_FAMILY_TEXT;
		case UUIDOID:
			return RI_FAMILY_UUID;
		default:
			return RI_FAMILY_NONE;
	}
}

bool
ri_can_digest(Oid type)
{
	return ri_family_of(type) != RI_FAMILY_NONE;
}

/* As in SQL, the two zeros are equal, and NaNs are equal and above infinity. */
static int64
float_ordinal(float8 value)
{
	int64 bits;

	if (isnan(value))
		return PG_INT64_MAX;
	memcpy(&bits, &value, sizeof(bits));
	return bits < 0 ? -(bits & PG_INT64_MAX) : bits;
}

/* Integers of all sizes share a scale, as do floats.  Dates and timestamps do not. */
int64
ri_ordinal_of(Datum value, Oid type)
{
	switch (type)
	{
		case BOOLOID:
			return DatumGetBool(value);
		case INT2OID:
			return DatumGetInt16(value);
		case INT4OID:
			return DatumGetInt32(value);
		case INT8OID:
			return DatumGetInt64(value);
		case FLOAT4OID:
			return float_ordinal(DatumGetFloat4(value));
		case FLOAT8OID:
			return float_ordinal(DatumGetFloat8(value));
		case DATEOID:
			return DatumGetDateADT(value);
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			return DatumGetTimestamp(value);
		default:
			elog(ERROR, "cannot digest a value of type %u", type);
	}
}

/* A value that would have NULL's digest shares the next one. */
static RiDigest
not_null(uint64 bits)
{
	return bits == RI_NULL_DIGEST ? RI_NULL_DIGEST + 1 : bits;
}

RiDigest
ri_digest_ordinal(int64 ordinal)
{
	return not_null((uint64) ordinal ^ SIGN_BIT);
}

/* Hash partitioning stores by these functions too, so PostgreSQL keeps them stable. */
static RiDigest
digest_hash(PGFunction hash, Datum value, Oid collation)
{
	return not_null(DatumGetUInt64(
		DirectFunctionCall2Coll(hash, collation, value, UInt64GetDatum(HASH_SEED))));
}

/* A name's own hash function ignores the collation. */
static RiDigest
digest_name(Name name, Oid collation)
{
	text *string = cstring_to_text(NameStr(*name));
	RiDigest digest = digest_hash(hashtextextended, PointerGetDatum(string), collation);

	pfree(string);
	return digest;
}

RiDigest
ri_digest_value(Datum value, Oid type, Oid collation)
{
	switch (type)
	{
		case ANYENUMOID:
			return not_null(DatumGetObjectId(value));
		case TEXTOID:
			return digest_hash(hashtextextended, value, collation);
		case NAMEOID:
			return digest_name(DatumGetName(value), collation);
		case UUIDOID:
			return digest_hash(uuid_hash_extended, value, InvalidOid);
		default:
			return ri_digest_ordinal(ri_ordinal_of(value, type));
	}
}

void
ri_digest_row(Relation index, const Datum *values, const bool *isnull,
			  RiDigest *digests)
{
	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index) - 1; i++)
		digests[i] = isnull[i] ? RI_NULL_DIGEST
							   : ri_digest_value(values[i], ri_column_type(index, i),
												 ri_column_collation(index, i));
}
