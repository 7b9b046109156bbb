/*
 * resinfer_prewarm().
 */
#include "postgres.h"

#include "api/api.h"

PG_FUNCTION_INFO_V1(resinfer_prewarm);
Datum
resinfer_prewarm(PG_FUNCTION_ARGS)
{
	RiCall call;
	RiView view;
	int64 pages;

	ri_call_open(&call, PG_GETARG_OID(0), RI_ACCESS_LOAD);

	/* Opening the view loads the model into this backend. */
	ri_view_open(&view, &call.store, &call.store.meta.current);
	pages = ri_prewarm(&call.store);
	ri_call_close(&call);
	PG_RETURN_INT64(pages);
}
