/*
 * Input and output of vectors.  The binary form is the number of dimensions
 * and a zero, as int16, then the elements as float4, all in network order.
 */
#include "postgres.h"

#include "common/shortest_dec.h"
#include "libpq/pqformat.h"

#include "type/parse.h"

/* Copies n floats between host and network order; either side may be unaligned. */
static void
copy_swapped(char *to, const char *from, int n)
{
	for (int i = 0; i < n; i++)
	{
		uint32 bits;

		memcpy(&bits, from + i * sizeof(bits), sizeof(bits));
		bits = pg_hton32(bits);
		memcpy(to + i * sizeof(bits), &bits, sizeof(bits));
	}
}

PG_FUNCTION_INFO_V1(resinfer_vector_in);
Datum
resinfer_vector_in(PG_FUNCTION_ARGS)
{
	RiVector *vector =
		ri_vector_parse(PG_GETARG_CSTRING(0), PG_GETARG_INT32(2), fcinfo->context);

	if (vector == NULL)
		PG_RETURN_NULL();
	PG_RETURN_POINTER(vector);
}

/* Each element gets the fewest digits that read back as the same float. */
PG_FUNCTION_INFO_V1(resinfer_vector_out);
Datum
resinfer_vector_out(PG_FUNCTION_ARGS)
{
	RiVector *vector = PG_GETARG_RI_VECTOR(0);

	/* FLOAT_SHORTEST_DECIMAL_LEN counts a terminator, which leaves room for a comma. */
	char *result =
		palloc((Size) vector->dim * FLOAT_SHORTEST_DECIMAL_LEN + sizeof("[]"));
	char *p = result;

	*p++ = '[';
	for (int i = 0; i < vector->dim; i++)
	{
		if (i > 0)
			*p++ = ',';
		p += float_to_shortest_decimal_bufn(vector->x[i], p);
	}
	*p++ = ']';
	*p = '\0';

	PG_FREE_IF_COPY(vector, 0);
	PG_RETURN_CSTRING(result);
}

PG_FUNCTION_INFO_V1(resinfer_vector_recv);
Datum
resinfer_vector_recv(PG_FUNCTION_ARGS)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int dim = (int) pq_getmsgint(message, sizeof(int16));
	int unused = (int) pq_getmsgint(message, sizeof(int16));
	const char *elements;
	RiVector *vector;

	ri_check_dimensions(dim, PG_GETARG_INT32(2), NULL);
	if (unused != 0)
		ereport(
			ERROR,
			(errcode(ERRCODE_DATA_EXCEPTION),
			 errmsg("expected unused to be 0, not %d", unused),
			 errdetail("In a binary vector, two zero bytes follow the dimensions.")));

	elements = pq_getmsgbytes(message, dim * (int) sizeof(float));
	vector = ri_vector_new(dim);
	copy_swapped((char *) vector->x, elements, dim);
	ri_check_finite(vector, NULL);
	PG_RETURN_POINTER(vector);
}

PG_FUNCTION_INFO_V1(resinfer_vector_send);
Datum
resinfer_vector_send(PG_FUNCTION_ARGS)
{
	RiVector *vector = PG_GETARG_RI_VECTOR(0);

	/* Byte order apart, the binary form is the stored form. */
	RiVector *result = ri_vector_new(vector->dim);

	result->dim = (int16) pg_hton16(vector->dim);
	copy_swapped((char *) result->x, (const char *) vector->x, vector->dim);

	PG_FREE_IF_COPY(vector, 0);
	PG_RETURN_BYTEA_P(result);
}
