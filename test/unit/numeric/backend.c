/*
 * Stand-ins for memory, errors, interrupts and loading; see backend.h.
 */
#include "postgres.h"

#include <dlfcn.h>

#include "fmgr.h"
#include "miscadmin.h"

#include "backend.h"

/* Room before each allocation for its size, keeping malloc's alignment. */
#define HEADER 16

size_t backend_bytes;
size_t backend_peak_bytes;
long backend_interrupt_checks;
int backend_error_code;
RiBlas backend_blas;

volatile sig_atomic_t InterruptPending;
sigjmp_buf *PG_exception_stack;
ErrorContextCallback *error_context_stack;

static const char *error_message;

void *
palloc_extended(Size size, int flags)
{
	char *block = malloc(size + HEADER);

	if (block == NULL)
		abort();
	memcpy(block, &size, sizeof(size));
	backend_bytes += size;
	backend_peak_bytes = Max(backend_peak_bytes, backend_bytes);

	/* All ones is a NaN, which shows a read of uninitialised memory. */
	return memset(block + HEADER, (flags & MCXT_ALLOC_ZERO) ? 0 : 0xff, size);
}

void *
palloc(Size size)
{
	return palloc_extended(size, 0);
}

void *
palloc0(Size size)
{
	return palloc_extended(size, MCXT_ALLOC_ZERO);
}

char *
pstrdup(const char *in)
{
	return memcpy(palloc(strlen(in) + 1), in, strlen(in) + 1);
}

void
pfree(void *pointer)
{
	char *block = (char *) pointer - HEADER;
	Size size;

	memcpy(&size, block, sizeof(size));
	backend_bytes -= size;
	free(block);
}

void
ProcessInterrupts(void)
{
	backend_interrupt_checks++;
}

bool
errstart(int elevel, const char *domain)
{
	backend_error_code = ERRCODE_INTERNAL_ERROR;
	return true;
}

bool
errstart_cold(int elevel, const char *domain)
{
	return errstart(elevel, domain);
}

int
errcode(int sqlerrcode)
{
	backend_error_code = sqlerrcode;
	return 0;
}

int
errmsg(const char *fmt, ...)
{
	error_message = fmt;
	return 0;
}

int
errmsg_internal(const char *fmt, ...)
{
	error_message = fmt;
	return 0;
}

int
errdetail(const char *fmt, ...)
{
	return 0;
}

int
errhint(const char *fmt, ...)
{
	return 0;
}

void
pg_re_throw(void)
{
	if (PG_exception_stack)
		siglongjmp(*PG_exception_stack, 1);
	printf("Bail out! %s\n", error_message);
	exit(1);
}

void
errfinish(const char *filename, int lineno, const char *funcname)
{
	pg_re_throw();
}

static const RiBlas *
alterable_table(void)
{
	return &backend_blas;
}

/* Loads the module that the Makefile builds, whatever is asked for. */
void *
load_external_function(const char *filename, const char *funcname, bool signalNotFound,
					   void **filehandle)
{
	void *handle = dlopen("build/resinfer_blas.so", RTLD_NOW | RTLD_GLOBAL);
	void *function = handle ? dlsym(handle, funcname) : NULL;

	if (function == NULL)
		elog(ERROR, "could not load the BLAS module");
	backend_blas = *((const RiBlas *(*) (void) ) function)();
	return (void *) alterable_table;
}
