/*
 * Loads the module resinfer_blas, and with it OpenBLAS, in a way that is safe
 * for a backend: no threads, no instruction that the CPU lacks, and an error
 * where memory is short.
 */
#include "postgres.h"

#include <sys/mman.h>

#include "fmgr.h"

#include "numeric/blas.h"
#include "numeric/blas_core.h"

#define BLAS_MODULE "$libdir/resinfer_blas"

/* The address space that OpenBLAS maps for its buffer, and a little over. */
#define BUFFER_MB 130

#define CORE_VARIABLE "OPENBLAS_CORETYPE"

/* OpenBLAS reads these as it is loaded, to start its threads and choose its kernels. */
static const char *const variables[] = {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS",
										CORE_VARIABLE};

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

/* Unsets the variable if the value is NULL.  Returns false if memory is short. */
static bool
set_variable(const char *name, const char *value)
{
	return (value ? setenv(name, value, 1) : unsetenv(name)) == 0;
}

/* Loads the module, leaving the environment as it was. */
static const RiBlas *
load_module(void)
{
	const char *values[lengthof(variables)] = {
		"1", "1", ri_blas_choose_core(getenv(CORE_VARIABLE))};
	char *saved[lengthof(variables)];
	const RiBlas *(*volatile get_table)(void) = NULL;

	for (size_t i = 0; i < lengthof(variables); i++)
	{
		const char *value = getenv(variables[i]);

		saved[i] = value ? pstrdup(value) : NULL;
	}

	PG_TRY();
	{
		for (size_t i = 0; i < lengthof(variables); i++)
			if (!set_variable(variables[i], values[i]))
				ereport(ERROR,
						(errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory")));
		get_table = (const RiBlas *(*) (void) ) load_external_function(
			BLAS_MODULE, "resinfer_blas_table", true, NULL);
	}
	PG_FINALLY();
	{
		for (size_t i = 0; i < lengthof(variables); i++)
		{
			set_variable(variables[i], saved[i]);
			if (saved[i])
				pfree(saved[i]);
		}
	}
	PG_END_TRY();

	return get_table();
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
	table = load_module();
	if (table->version != RI_BLAS_VERSION)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("libraries resinfer and resinfer_blas are of different versions"),
			 errhint("Reconnect; if that does not help, install resinfer again.")));

	/* OpenBLAS may have been loaded before, or built with just one core. */
	if (ri_blas_core_is_unusable(table->core()))
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("OpenBLAS uses instructions that this CPU lacks"),
				 errdetail("It has loaded its kernels for \"%s\".", table->core()),
				 errhint("Set %s to \"%s\" in the server's environment.", CORE_VARIABLE,
						 ri_blas_choose_core(NULL))));
	check_room_for_buffer();
	table->start();

	started = table;
	return started;
}
