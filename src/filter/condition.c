/*
 * From a condition on a declared column to the digests that may pass it.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "pgtime.h"
#include "utils/array.h"
#include "utils/catcache.h"
#include "utils/date.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "filter/value.h"

/* No time zone is this many seconds from UTC, not even one in POSIX's notation. */
#define ZONE_REACH (INT64CONST(8) * SECS_PER_DAY)

static const RiRange nulls = {RI_NULL_DIGEST, RI_NULL_DIGEST};
static const RiRange not_nulls = {RI_NULL_DIGEST + 1, PG_UINT64_MAX};
static const RiRange nothing = {1, 0};

/*
 * Where an operand lies among a column's ordinals.  Those below `low` are less than it,
 * and those above `high` are greater.  If it falls between two, `low` is `high` + 1.
 */
typedef struct Place
{
	int64 low;
	int64 high;
	bool exact; /* those from low to high equal it; otherwise they may be anything */
} Place;

static Place
place_at(int64 ordinal)
{
	return (Place){ordinal, ordinal, true};
}

/*
 * The local times that may stand for a finite instant.
 *
 * An operator converts the column's local time to an instant.  That has no inverse, and
 * where clocks go forward it does not even keep the order.  But a local time within
 * ZONE_REACH of the instant is converted by an offset that the zone has within twice
 * that, and any other is too far away for its offset to matter.
 */
static Place
place_in_zone(TimestampTz instant)
{
	pg_time_t middle = timestamptz_to_time_t(instant);
	pg_time_t time = middle - 2 * ZONE_REACH;
	int64 least = ZONE_REACH;
	int64 most = -ZONE_REACH;
	int found = 1;

	while (found > 0 && time <= middle + 2 * ZONE_REACH)
	{
		long offset;
		long next_offset;
		int is_dst;
		int next_is_dst;
		pg_time_t change = time;

		found = pg_next_dst_boundary(&time, &offset, &is_dst, &change, &next_offset,
									 &next_is_dst, session_timezone);
		least = found < 0 ? -ZONE_REACH : Min(least, offset);
		most = found < 0 ? ZONE_REACH : Max(most, offset);
		time = change;
	}
	return (Place){instant + least * USECS_PER_SEC, instant + most * USECS_PER_SEC,
				   least == most};
}

static int64
day_of(Timestamp time)
{
	return time / USECS_PER_DAY - (time % USECS_PER_DAY < 0);
}

/* For a date or timestamp of one type, in a column of another. */
static Place
place_time(Oid column_type, Datum operand, Oid operand_type)
{
	Timestamp time;
	Place place;
	int overflow = 0;

	if (operand_type == DATEOID && column_type == TIMESTAMPOID)
		time = date2timestamp_opt_overflow(DatumGetDateADT(operand), &overflow);
	else if (operand_type == DATEOID)
		time = date2timestamptz_opt_overflow(DatumGetDateADT(operand), &overflow);
	else if (column_type == TIMESTAMPTZOID)
		time =
			timestamp2timestamptz_opt_overflow(DatumGetTimestamp(operand), &overflow);
	else
		time = DatumGetTimestamp(operand);

	/* What is out of range lies between the finite values and an infinity. */
	if (overflow > 0)
		return (Place){DT_NOEND, DT_NOEND - 1, true};
	if (overflow < 0)
		return (Place){DT_NOBEGIN + 1, DT_NOBEGIN, true};
	if (TIMESTAMP_NOT_FINITE(time) && column_type == DATEOID)
		return place_at(TIMESTAMP_IS_NOEND(time) ? DATEVAL_NOEND : DATEVAL_NOBEGIN);
	if (TIMESTAMP_NOT_FINITE(time))
		return place_at(time);

	place = operand_type == TIMESTAMPTZOID ? place_in_zone(time) : place_at(time);
	if (column_type == DATEOID)
	{
		/*
		 * A date compares as its midnight.  One that is too late for a timestamp is
		 * greater in any time zone.
		 */
		place.low = day_of(Min(place.low, END_TIMESTAMP) - 1) + 1;
		place.high = day_of(Min(place.high, END_TIMESTAMP - 1));
	}
	return place;
}

static RiRange
range_between(int64 low, int64 high)
{
	if (low > high)
		return nothing;
	return (RiRange){ri_digest_ordinal(low), ri_digest_ordinal(high)};
}

static RiRange
range_of_place(Place place, int strategy)
{
	switch (strategy)
	{
		case BTLessStrategyNumber:
			if (!place.exact)
				return range_between(PG_INT64_MIN, place.high);
			return place.low == PG_INT64_MIN
					   ? nothing
					   : range_between(PG_INT64_MIN, place.low - 1);
		case BTLessEqualStrategyNumber:
			return range_between(PG_INT64_MIN, place.high);
		case BTEqualStrategyNumber:
			return range_between(place.low, place.high);
		case BTGreaterEqualStrategyNumber:
			return range_between(place.low, PG_INT64_MAX);
		case BTGreaterStrategyNumber:
			if (!place.exact)
				return range_between(place.low, PG_INT64_MAX);
			return place.high == PG_INT64_MAX
					   ? nothing
					   : range_between(place.high + 1, PG_INT64_MAX);
		default:
			elog(ERROR, "unrecognized strategy number: %d", strategy);
	}
}

/* The digests that may pass with one operand, which is not NULL. */
static RiRange
range_of_operand(Relation index, const RiCondition *condition, Datum operand)
{
	Oid column_type = ri_column_type(index, condition->column);
	Oid operand_type = condition->operand_type;
	RiFamily family = ri_family_of(column_type);
	RiDigest digest;

	if (family == RI_FAMILY_TIME && operand_type != column_type)
		return range_of_place(place_time(column_type, operand, operand_type),
							  condition->strategy);
	if (ri_family_has_ordinals(family))
		return range_of_place(place_at(ri_ordinal_of(operand, operand_type)),
							  condition->strategy);
	digest = ri_digest_value(operand, operand_type,
							 ri_column_collation(index, condition->column));
	return (RiRange){digest, digest};
}

/*
 * An inequality on an enum, whose digests are not in its order.  This takes out the
 * labels that fail, so that one which this backend has yet to hear of passes.
 */
static void
require_labels(RiMask *mask, Relation index, const RiCondition *condition,
			   const Datum *operands, int count)
{
	Oid type = getBaseType(
		TupleDescAttr(RelationGetDescr(index), condition->column + 1)->atttypid);
	TypeCacheEntry *order = lookup_type_cache(type, 0);
	int direction = condition->strategy < BTEqualStrategyNumber ? 1 : -1;
	bool strict = condition->strategy == BTLessStrategyNumber ||
				  condition->strategy == BTGreaterStrategyNumber;
	Oid loosest = DatumGetObjectId(operands[0]);
	RiRange rest = not_nulls;
	List *failing = NIL;
	ListCell *cell;
	CatCList *labels;
	RiRange *gaps;
	int gap_count = 0;

	for (int i = 1; i < count; i++)
		if (direction *
				compare_values_of_enum(order, DatumGetObjectId(operands[i]), loosest) >
			0)
			loosest = DatumGetObjectId(operands[i]);

	labels = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));
	for (int i = 0; i < labels->n_members; i++)
	{
		Oid label = ((Form_pg_enum) GETSTRUCT(&labels->members[i]->tuple))->oid;
		int beyond = direction * compare_values_of_enum(order, label, loosest);

		if (beyond > 0 || (beyond == 0 && strict))
			failing = lappend_oid(failing, label);
	}
	ReleaseCatCacheList(labels);

	list_sort(failing, list_oid_cmp);
	gaps = palloc((list_length(failing) + 1) * sizeof(RiRange));
	foreach (cell, failing)
	{
		RiDigest digest =
			ri_digest_value(ObjectIdGetDatum(lfirst_oid(cell)), ANYENUMOID, InvalidOid);

		gaps[gap_count++] = (RiRange){rest.low, digest - 1};
		rest.low = digest + 1;
	}
	gaps[gap_count++] = rest;
	ri_mask_narrow(mask, condition->column, gaps, gap_count);
}

static void
require_range(RiMask *mask, int column, RiRange range)
{
	ri_mask_narrow(mask, column, &range, 1);
}

/* Requires the condition to hold for one of these operands, none of which is NULL. */
static void
require_any(RiMask *mask, Relation index, const RiCondition *condition,
			const Datum *operands, int count)
{
	RiFamily family = ri_family_of(ri_column_type(index, condition->column));
	RiRange *ranges;

	if (count == 0)
	{
		require_range(mask, condition->column, nothing);
		return;
	}

	/* A user can add an operator to a family, and then it rules nothing out. */
	if (ri_family_of(condition->operand_type) != family)
		return;
	if (condition->strategy != BTEqualStrategyNumber && !ri_family_has_ordinals(family))
	{
		if (family == RI_FAMILY_ENUM)
			require_labels(mask, index, condition, operands, count);
		return;
	}

	ranges = palloc_extended(count * sizeof(RiRange), MCXT_ALLOC_HUGE);
	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		ranges[i] = range_of_operand(index, condition, operands[i]);
	}
	ri_mask_narrow(mask, condition->column, ranges, count);
	pfree(ranges);
}

static void
require_any_element(RiMask *mask, Relation index, const RiCondition *condition)
{
	ArrayType *array = DatumGetArrayTypeP(condition->operand);
	int16 length;
	bool by_value;
	char alignment;
	Datum *elements;
	bool *isnull;
	int count;
	int kept = 0;

	get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &alignment);
	deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, alignment,
					  &elements, &isnull, &count);
	for (int i = 0; i < count; i++)
		if (!isnull[i])
			elements[kept++] = elements[i];
	require_any(mask, index, condition, elements, kept);
	pfree(elements);
	pfree(isnull);
}

void
ri_mask_require(RiMask *mask, Relation index, const RiCondition *condition)
{
	if (condition->strategy == RI_STRATEGY_IS_NULL)
		require_range(mask, condition->column, nulls);
	else if (condition->strategy == RI_STRATEGY_IS_NOT_NULL)
		require_range(mask, condition->column, not_nulls);
	else if (condition->isnull)
		require_range(mask, condition->column, nothing);
	else if (condition->is_array)
		require_any_element(mask, index, condition);
	else
		require_any(mask, index, condition, &condition->operand, 1);
}
