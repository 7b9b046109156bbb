/*
 * Reading rows and TOAST values of a heap table with fewer cache misses than the table
 * access method takes.  An answer's rows are scattered, so finding their pages takes
 * longer than reading them; see store/hint.c.
 */
#ifndef RI_HEAP_H
#define RI_HEAP_H

#include "access/tableam.h"
#include "utils/rel.h"

static inline bool
ri_is_heap(Relation table)
{
	return table->rd_tableam == GetHeapamTableAmRoutine();
}

/* heap.c: each returns the tuple's buffer, pinned, or InvalidBuffer. */

/* The version that the snapshot sees, of the HOT chain that starts at the TID. */
extern Buffer ri_heap_find(Relation table, ItemPointerData tid, Snapshot snapshot,
						   HeapTuple tuple);

/* A version that was found before, by its own TID. */
extern Buffer ri_heap_find_again(Relation table, ItemPointerData tid, Snapshot snapshot,
								 HeapTuple tuple);

/* toast.c */

typedef struct RiToastReader RiToastReader;

/* Opens nothing until a value needs it.  It lives in the current memory context. */
extern RiToastReader *ri_toast_create(Relation table);

/*
 * Returns the value with its data in line, valid until the next call; or else the value
 * as it is, for PostgreSQL to detoast.  Adds to `requests` the pages that it asked the
 * kernel for.
 */
extern Datum ri_toast_read(RiToastReader *reader, Datum value, int64 *requests);

extern void ri_toast_close(RiToastReader *reader);

#endif
