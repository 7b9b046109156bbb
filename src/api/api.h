/*
 * SQL functions that train and inspect an index, and the checks that they share.
 */
#ifndef RI_API_H
#define RI_API_H

#include "access/tableam.h"
#include "funcapi.h"

#include "am/am.h"
#include "engine/source.h"

typedef enum RiAccess
{
	RI_ACCESS_LOAD, /* the caller may select from the table, and learns nothing of it */
	RI_ACCESS_READ, /* the caller may read the indexed values of every row */
	RI_ACCESS_COMPARE, /* the same, with an active snapshot that the index can serve */
	RI_ACCESS_VERIFY,  /* the same, and VACUUM and training wait for an owner */
	RI_ACCESS_TRAIN	   /* the caller owns the index, and VACUUM and training wait */
} RiAccess;

/* One call of an SQL function, with the index that it has opened. */
typedef struct RiCall
{
	RiAccess access;
	bool owned; /* the caller has the privileges of the owner */
	Relation table;
	Relation index;
	LOCKMODE table_lock;
	LOCKMODE index_lock;
	RiStore store;
} RiCall;

/* call.c */
extern void ri_call_open(RiCall *call, Oid index, RiAccess access);
extern void ri_call_close(RiCall *call);

/* inspect.c: "untrained", "trained" or "stale". */
extern const char *ri_state_name(const RiRowCounts *counts, const RiMeta *meta);

/* table.c */

/* Whether this session may run the index's expression and predicate, if it has any. */
extern bool ri_table_is_computable(const RiCall *call);

/*
 * Calls back with the indexed value of each row that the active snapshot sees.  The
 * table must be computable.  Index expressions run as the table's owner.
 */
extern void ri_table_scan(RiCall *call, IndexBuildCallback callback, void *arg);

/* near_copies.c */

/* For each query that was read from a row: that row, and the near copies of it. */
extern RiHidden *ri_near_copies(RiView *view, const RiVectorList *queries);

/* arguments.c */

/* Raises an error that names the argument if it is NULL. */
extern Datum ri_required_argument(FunctionCallInfo fcinfo, int number,
								  const char *name);

/* Checks a vector[] argument, and returns NULL if it is NULL. */
extern const RiVectorList *ri_vectors_argument(FunctionCallInfo fcinfo, int number,
											   const char *name, const RiMeta *meta,
											   int least);

/* The function's one result row, and the start of a set of them. */
extern Datum ri_result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);
extern ReturnSetInfo *ri_result_set(FunctionCallInfo fcinfo);

#endif
