/*
 * Stands in for the little of the server that vector input and output use.
 * Each palloc is a malloc of its exact size, so AddressSanitizer sees overruns.
 */
#include "postgres.h"

#include <math.h>
#include <setjmp.h>

#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"

#include "backend.h"

/* An error message is short however long the input. */
#define MESSAGE_BYTES 256

/* More pallocs than this for one input would be a fault in itself. */
#define MAX_CHUNKS 256

extern Datum resinfer_halfvec_in(PG_FUNCTION_ARGS);
extern Datum resinfer_halfvec_recv(PG_FUNCTION_ARGS);
extern Datum resinfer_vector_in(PG_FUNCTION_ARGS);
extern Datum resinfer_vector_out(PG_FUNCTION_ARGS);
extern Datum resinfer_vector_recv(PG_FUNCTION_ARGS);
extern Datum resinfer_vector_send(PG_FUNCTION_ARGS);

static void *chunks[MAX_CHUNKS];
static int chunk_count;
static jmp_buf on_error;

void *
palloc(Size size)
{
	RI_REQUIRE(chunk_count < MAX_CHUNKS);
	return chunks[chunk_count++] = malloc(size);
}

void *
palloc0(Size size)
{
	return memset(palloc(size), 0, size);
}

void
pfree(void *pointer)
{
	for (int i = 0; i < chunk_count; i++)
	{
		if (chunks[i] == pointer)
			chunks[i] = NULL;
	}
	free(pointer);
}

char *
pnstrdup(const char *in, Size len)
{
	size_t length = strnlen(in, len);

	return memcpy(palloc0(length + 1), in, length);
}

void
ri_fuzz_reset(void)
{
	while (chunk_count > 0)
		free(chunks[--chunk_count]);
}

struct varlena *
pg_detoast_datum(struct varlena *datum)
{
	return datum;
}

int
pg_mbcliplen(const char *mbstr, int len, int limit)
{
	return pg_encoding_verifymbstr(PG_UTF8, mbstr, Min(len, limit));
}

const char *
pq_getmsgbytes(StringInfo msg, int datalen)
{
	if (datalen < 0 || datalen > msg->len - msg->cursor)
		longjmp(on_error, 1);
	msg->cursor += datalen;
	return msg->data + msg->cursor - datalen;
}

unsigned int
pq_getmsgint(StringInfo msg, int b)
{
	const uint8 *bytes = (const uint8 *) pq_getmsgbytes(msg, b);
	unsigned int value = 0;

	for (int i = 0; i < b; i++)
		value = value << BITS_PER_BYTE | bytes[i];
	return value;
}

bool
errstart(int elevel, const char *domain)
{
	RI_REQUIRE(elevel == ERROR);
	return true;
}

bool
errstart_cold(int elevel, const char *domain)
{
	return errstart(elevel, domain);
}

void
errfinish(const char *filename, int lineno, const char *funcname)
{
	longjmp(on_error, 1);
}

#if PG_VERSION_NUM >= 160000
bool
errsave_start(struct Node *context, const char *domain)
{
	return true;
}

void
errsave_finish(struct Node *context, const char *filename, int lineno,
			   const char *funcname)
{
	errfinish(filename, lineno, funcname);
}
#endif

int
errcode(int sqlerrcode)
{
	RI_REQUIRE(ERRCODE_TO_CATEGORY(sqlerrcode) == ERRCODE_DATA_EXCEPTION ||
			   sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED);
	return 0;
}

/* Every part of an error must be short, and must not split a character. */
int
errmsg(const char *fmt, ...)
{
	char message[MESSAGE_BYTES];
	va_list arguments;
	int length;

	va_start(arguments, fmt);
	length = vsnprintf(message, sizeof(message), fmt, arguments);
	va_end(arguments);
	RI_REQUIRE(length > 0 && length < MESSAGE_BYTES);
	RI_REQUIRE(pg_encoding_verifymbstr(PG_UTF8, message, length) == length);
	return 0;
}

int errdetail(const char *fmt, ...) __attribute__((alias("errmsg")));
int errhint(const char *fmt, ...) __attribute__((alias("errmsg")));

/* Passes what an input function takes; an output function ignores the rest. */
static void *
call(PGFunction function, const void *argument, int32 typmod)
{
	LOCAL_FCINFO(fcinfo, 3);

	InitFunctionCallInfoData(*fcinfo, NULL, 3, InvalidOid, NULL, NULL);
	fcinfo->args[0] = (NullableDatum){.value = PointerGetDatum(argument)};
	fcinfo->args[1] = (NullableDatum){.value = ObjectIdGetDatum(InvalidOid)};
	fcinfo->args[2] = (NullableDatum){.value = Int32GetDatum(typmod)};
	if (setjmp(on_error) != 0)
		return NULL;
	return DatumGetPointer(function(fcinfo));
}

RiVector *
ri_fuzz_from_text(const char *text, int32 typmod)
{
	return call(resinfer_vector_in, text, typmod);
}

RiVector *
ri_fuzz_from_binary(const void *bytes, size_t size, int32 typmod, size_t *used)
{
	StringInfoData message = {.data = (char *) bytes, .len = (int) size};
	RiVector *vector = call(resinfer_vector_recv, &message, typmod);

	*used = message.cursor;
	return vector;
}

bytea *
ri_fuzz_to_binary(const RiVector *vector)
{
	return call(resinfer_vector_send, vector, -1);
}

static bool
is_same(const void *copy, const void *vector)
{
	return copy != NULL && memcmp(copy, vector, VARSIZE(vector)) == 0;
}

void
ri_fuzz_require_round_trips(const RiVector *vector)
{
	int dim = vector->dim;
	const char *text = call(resinfer_vector_out, vector, -1);
	bytea *binary = ri_fuzz_to_binary(vector);
	size_t size = VARSIZE(binary) - VARHDRSZ;
	size_t used;

	RI_REQUIRE(VARSIZE(vector) == RI_VECTOR_SIZE(dim) && vector->unused == 0);
	RI_REQUIRE(is_same(ri_fuzz_from_text(text, dim), vector));
	RI_REQUIRE(is_same(ri_fuzz_from_binary(VARDATA(binary), size, dim, &used), vector));
	RI_REQUIRE(used == size);
	RI_REQUIRE(ri_fuzz_from_text(text, dim + 1) == NULL);
	RI_REQUIRE(ri_fuzz_from_binary(VARDATA(binary), size, dim + 1, &used) == NULL);
}

void
ri_fuzz_require_halfvec(const char *text, const RiVector *vector)
{
	const void *halfvec = call(resinfer_halfvec_in, text, -1);
	bool fits = vector != NULL;
	bytea *binary;
	StringInfoData message;

	for (int i = 0; fits && i < vector->dim; i++)
		fits = fabsf(vector->x[i]) < 65520;
	RI_REQUIRE((halfvec != NULL) == fits);
	if (!fits)
		return;

	text = call(resinfer_vector_out, halfvec, -1);
	RI_REQUIRE(is_same(call(resinfer_halfvec_in, text, vector->dim), halfvec));
	binary = call(resinfer_vector_send, halfvec, -1);
	message = (StringInfoData){.data = VARDATA(binary),
							   .len = (int) VARSIZE(binary) - VARHDRSZ};
	RI_REQUIRE(is_same(call(resinfer_halfvec_recv, &message, vector->dim), halfvec));
	RI_REQUIRE(message.cursor == message.len);
}
