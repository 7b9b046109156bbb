/*
 * One search of an index, from opening it to its last row: the driver's rows, those
 * whose distance is NaN or NULL, and the change to a fallback.  The plan node and the
 * plain index scan both run this.
 *
 * No pin is kept on the page that a TID came from, so VACUUM may reuse the TID.  That
 * is safe under an MVCC snapshot only, which cannot see the row that takes it.
 */
#ifndef RI_SEARCH_H
#define RI_SEARCH_H

#include "engine/driver.h"

typedef struct RiSearch RiSearch;

typedef struct RiQuery
{
	Datum vector; /* must last as long as the search */
	bool isnull;
	double radius; /* no row at a greater distance is wanted; may be infinite */
	bool exact;	   /* whatever the target recall */
	bool unordered;
	bool wants_distances; /* see RiDriverOptions */
	RiMask mask;		  /* of the declared columns; must last as long as the search */

	/* Where rows with a NULL or NaN distance go, and whether none can pass. */
	bool nulls_first;
	bool nans_first;
	bool no_nulls;
	bool no_nans;
} RiQuery;

/*
 * The search lives in the current memory context, and `table` must last as long.  It
 * holds no pin between calls.
 */
extern RiSearch *ri_search_begin(Relation index, Snapshot snapshot,
								 const RiQuery *query, const RiTable *table);
extern bool ri_search_next(RiSearch *search, RiResult *row);

/* For its metapage. */
extern const RiStore *ri_search_store(const RiSearch *search);

/* These two concern the row just given; see driver.h. */
extern bool ri_search_needs_recheck(RiSearch *search);
extern void ri_search_note_discarded(RiSearch *search);

/* Call this before the search's memory is freed, except after an error. */
extern void ri_search_end(RiSearch *search, RiSearchStats *stats);

extern void ri_search_stats(const RiSearch *search, RiSearchStats *stats);

/* Of the search that this backend began last. */
extern RiSearchStats ri_latest_search_stats(void);

/* Puts those back, after searches that are not the user's. */
extern void ri_restore_latest_search_stats(const RiSearchStats *stats);

#endif
