/*
 * Loads the module resinfer_blas, and with it OpenBLAS, in a way that is safe
 * for a backend: no threads, and an error where memory is short.
 */
#include "postgres.h"

#include <sys/mman.h>

#include "fmgr.h"

#include "train/blas.h"

#define BLAS_MODULE "$libdir/resinfer_blas"

/* The address space that OpenBLAS maps for its buffer, and a little over. */
#define BUFFER_MB 130

/* OpenBLAS reads these as it is loaded, and starts that many threads. */
static const char *const thread_variables[] = {"OPENBLAS_NUM_THREADS",
											   "OMP_NUM_THREADS"};

/* OpenBLAS retries for ever when it cannot map its buffer, so try it first. */
static void
check_room_for_buffer(void)
{
	size_t size = (size_t) BUFFER_MB * 1024 * 1024;
	void *buffer =
		mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (buffer == MAP_FAILED)
		ereport(
			ERROR,
			(errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
			 errdetail("Could not map the %d MB that OpenBLAS needs for training: %m.",
					   BUFFER_MB)));
	munmap(buffer, size);
}

/* Loads the module, leaving the environment as it was. */
static const RiBlas *
load_without_threads(void)
{
	char *saved[lengthof(thread_variables)];
	const RiBlas *(*volatile entry)(void) = NULL;

	for (size_t i = 0; i < lengthof(thread_variables); i++)
	{
		const char *value = getenv(thread_variables[i]);

		saved[i] = value ? pstrdup(value) : NULL;
	}

	PG_TRY();
	{
		for (size_t i = 0; i < lengthof(thread_variables); i++)
			if (setenv(thread_variables[i], "1", 1) != 0)
				ereport(ERROR,
						(errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory")));
		entry = (const RiBlas *(*) (void) ) load_external_function(
			BLAS_MODULE, "resinfer_blas_table", true, NULL);
	}
	PG_FINALLY();
	{
		for (size_t i = 0; i < lengthof(thread_variables); i++)
		{
			if (saved[i])
			{
				setenv(thread_variables[i], saved[i], 1);
				pfree(saved[i]);
			}
			else
				unsetenv(thread_variables[i]);
		}
	}
	PG_END_TRY();

	return entry();
}

const RiBlas *
ri_blas(void)
{
	static const RiBlas *started = NULL;
	const RiBlas *table;

	if (started)
		return started;

	/* Some builds of OpenBLAS map the buffer as they load, others on first use. */
	check_room_for_buffer();
	table = load_without_threads();
	if (table->version != RI_BLAS_VERSION)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("libraries resinfer and resinfer_blas are of different versions"),
			 errhint("Reconnect; if that does not help, install resinfer again.")));
	check_room_for_buffer();
	table->start();

	started = table;
	return started;
}
