/*
 * The memory context of a scan's searches.
 *
 * A backend keeps one between queries, and lends it to one scan at a time.  Otherwise
 * malloc() may give a search's memory back to the kernel after every query, and
 * faulting it in again can take a tenth of the next.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "executor/node.h"

#define CONTEXT_NAME "resinfer scan"

/* Most searches need no more than this, and only the part in use takes memory. */
#define KEPT_BYTES ((Size) 256 * 1024)

static MemoryContext spare;
static bool is_lent;

static void
return_spare(void *arg)
{
	MemoryContextReset(spare);
	is_lent = false;
}

MemoryContext
ri_search_context_create(void)
{
	MemoryContextCallback *callback;

	if (is_lent)
		return AllocSetContextCreate(CurrentMemoryContext, CONTEXT_NAME,
									 ALLOCSET_DEFAULT_SIZES);
	if (spare == NULL)
		spare =
			AllocSetContextCreate(TopMemoryContext, CONTEXT_NAME, KEPT_BYTES,
								  ALLOCSET_DEFAULT_INITSIZE, ALLOCSET_DEFAULT_MAXSIZE);
	callback = palloc0(sizeof(MemoryContextCallback));
	callback->func = return_spare;
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	is_lent = true;
	return spare;
}
