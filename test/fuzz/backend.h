/*
 * Calls the type's input and output functions outside a server.  The database
 * encoding is UTF-8.
 */
#ifndef RI_FUZZ_BACKEND_H
#define RI_FUZZ_BACKEND_H

#include "type/vector.h"

/* libFuzzer keeps the input that made a target abort. */
#define RI_REQUIRE(condition)                                                          \
	do                                                                                 \
	{                                                                                  \
		if (!(condition))                                                              \
		{                                                                              \
			fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);    \
			abort();                                                                   \
		}                                                                              \
	} while (0)

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

/* These return NULL for an error.  *used is the number of bytes that were read. */
extern RiVector *ri_fuzz_from_text(const char *text, int32 typmod);
extern RiVector *ri_fuzz_from_binary(const void *bytes, size_t size, int32 typmod,
									 size_t *used);

extern bytea *ri_fuzz_to_binary(const RiVector *vector);

/* Requires a well-formed vector that both forms carry without changing a bit. */
extern void ri_fuzz_require_round_trips(const RiVector *vector);

/*
 * Requires that halfvec takes a text just if its elements, as a vector, are not too
 * large; and that both forms carry the result.  `vector` is NULL if the text is none.
 */
extern void ri_fuzz_require_halfvec(const char *text, const RiVector *vector);

/* Frees all that was palloc'd. */
extern void ri_fuzz_reset(void);

#endif
