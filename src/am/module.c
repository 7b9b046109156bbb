/*
 * What runs when a backend loads the library.
 */
#include "postgres.h"

#include "fmgr.h"

#include "kernel/kernel.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
void _PG_init(void);
#endif

void
_PG_init(void)
{
	ri_kernels_init();
}
