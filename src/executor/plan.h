/*
 * What the planner hands to our plan nodes.  README.md describes them.
 */
#ifndef RI_PLAN_H
#define RI_PLAN_H

#include "nodes/extensible.h"

/* Maps a distance d to scale * d + shift, as a similarity does. */
typedef struct RiLinear
{
	double scale;
	double shift;
} RiLinear;

/* What the planner expects of a scan's bitmap; times are in microseconds. */
typedef struct RiBitmapSpec
{
	bool is_btree; /* it is one scan of a B-tree */
	double matches;
	double share; /* of the table's rows */
	double rows_per_block;
	double start_time;
	double match_time;
} RiBitmapSpec;

/* The scan's first custom_private, as the bytes of a constant. */
typedef struct RiScanSpec
{
	Oid index;
	Oid distance_function;
	int distance_param; /* if there is an order; see distance.c */

	/* The order.  Without one, the scan serves a threshold alone. */
	bool ordered;
	bool nulls_first;
	bool nans_first;
	RiLinear order; /* from the distance to the first sort key */
	bool no_nulls;	/* the filter rejects a null vector */

	bool exact;		 /* a node above relies on the order of all rows */
	bool whole_ties; /* rows that tie with the last under the LIMIT are needed too */

	RiLinear threshold; /* from the distance to what is compared with the bound */

	bool volatile_subquery; /* in the filter, where the executor cannot see it */

	/* The scan's children, in this order. */
	bool has_fallback;
	bool has_bitmap;

	bool fallback_joins;		  /* so it gives only the rows that have a match */
	bool fallback_follows_bitmap; /* the same matches drive both */

	/* Estimates; times are in microseconds. */
	double rows;
	double row_time; /* to fetch, filter and join one row */
	double fallback_time;

	/* If not 0, a B-tree or the bitmap drives it, and each match adds this. */
	double fallback_match_time;
	RiBitmapSpec bitmap;
} RiScanSpec;

/* Places in the scan's custom_private. */
typedef enum RiScanPrivate
{
	RI_PRIVATE_SPEC,
	RI_PRIVATE_SORT_OPERATORS, /* these three have a member for each sort key */
	RI_PRIVATE_SORT_COLLATIONS,
	RI_PRIVATE_SORT_NULLS_FIRST,
	RI_PRIVATE_CONDITIONS /* lists of a column, a strategy and an operand type */
} RiScanPrivate;

/* Places in the scan's custom_exprs.  Each but the first two may be NULL. */
typedef enum RiScanExpr
{
	RI_EXPR_VECTOR, /* the indexed value */
	RI_EXPR_QUERY,
	RI_EXPR_SORT_KEYS, /* a list */
	RI_EXPR_THRESHOLD_QUERY,
	RI_EXPR_THRESHOLD_BOUND,
	RI_EXPR_CONDITIONS, /* a list of those on declared columns; see ri_operand_of() */
	RI_EXPR_COUNT,		/* if there is one, the scan ends at the LIMIT */
	RI_EXPR_OFFSET
} RiScanExpr;

/*
 * A condition is "column operator operand", "column operator ANY (operand)", or a test
 * for null, whose operand is NULL.
 */
static inline Expr *
ri_operand_of(const Expr *condition)
{
	if (IsA(condition, OpExpr))
		return lsecond(((const OpExpr *) condition)->args);
	if (IsA(condition, ScalarArrayOpExpr))
		return lsecond(((const ScalarArrayOpExpr *) condition)->args);
	return NULL;
}

/* The columns of the fallback. */
#define RI_FALLBACK_TID 1
#define RI_FALLBACK_VECTOR 2

extern const CustomScanMethods ri_scan_methods;
extern const CustomScanMethods ri_tally_methods;

/* Its custom_private is a childless Sort, and a list of the count and the offset. */
extern const CustomScanMethods ri_page_methods;
extern const CustomScanMethods ri_ties_methods;

#endif
