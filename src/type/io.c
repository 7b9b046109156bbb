/*
 * Input and output of vectors.  The binary form is the number of dimensions
 * and a zero, as int16, then the elements as they are stored, all in network order.
 */
#include "postgres.h"

#include "common/shortest_dec.h"
#include "libpq/pqformat.h"

#include "type/parse.h"

/* Copies n elements between host and network order; either side may be unaligned. */
static void
copy_swapped(const RiVectorType *type, char *to, const char *from, int n)
{
	if (type == &ri_halfvec_type)
	{
		for (int i = 0; i < n; i++)
		{
			uint16 bits;

			memcpy(&bits, from + i * sizeof(bits), sizeof(bits));
			bits = pg_hton16(bits);
			memcpy(to + i * sizeof(bits), &bits, sizeof(bits));
		}
		return;
	}
	for (int i = 0; i < n; i++)
	{
		uint32 bits;

		memcpy(&bits, from + i * sizeof(bits), sizeof(bits));
		bits = pg_hton32(bits);
		memcpy(to + i * sizeof(bits), &bits, sizeof(bits));
	}
}

static Datum
from_text(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	RiVector *vector = ri_vector_parse(type, PG_GETARG_CSTRING(0), PG_GETARG_INT32(2),
									   fcinfo->context);

	if (vector == NULL)
		PG_RETURN_NULL();
	return ri_vector_write(type, vector);
}

PG_FUNCTION_INFO_V1(resinfer_vector_in);
Datum
resinfer_vector_in(PG_FUNCTION_ARGS)
{
	return from_text(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_in);
Datum
resinfer_halfvec_in(PG_FUNCTION_ARGS)
{
	return from_text(fcinfo, &ri_halfvec_type);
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

static Datum
from_binary(FunctionCallInfo fcinfo, const RiVectorType *type)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int dim = (int) pq_getmsgint(message, sizeof(int16));
	int unused = (int) pq_getmsgint(message, sizeof(int16));
	const char *elements;
	RiStored *stored;

	ri_check_dimensions(type, dim, PG_GETARG_INT32(2), NULL);
	if (unused != 0)
		ereport(ERROR,
				(errcode(ERRCODE_DATA_EXCEPTION),
				 errmsg("expected unused to be 0, not %d", unused),
				 errdetail("In a binary %s, two zero bytes follow the dimensions.",
						   type->name)));

	elements = pq_getmsgbytes(message, dim * type->element_size);
	stored = ri_stored_new(type, dim);
	copy_swapped(type, stored->elements, elements, dim);
	ri_check_elements(type, DatumGetRiVector(PointerGetDatum(stored)), NULL);
	PG_RETURN_POINTER(stored);
}

PG_FUNCTION_INFO_V1(resinfer_vector_recv);
Datum
resinfer_vector_recv(PG_FUNCTION_ARGS)
{
	return from_binary(fcinfo, &ri_vector_type);
}

PG_FUNCTION_INFO_V1(resinfer_halfvec_recv);
Datum
resinfer_halfvec_recv(PG_FUNCTION_ARGS)
{
	return from_binary(fcinfo, &ri_halfvec_type);
}

PG_FUNCTION_INFO_V1(resinfer_vector_send);
Datum
resinfer_vector_send(PG_FUNCTION_ARGS)
{
	RiStored *stored = DatumGetRiStored(PG_GETARG_DATUM(0));
	const RiVectorType *type = ri_stored_type(stored);

	/* Byte order apart, the binary form is the stored form. */
	RiStored *result = ri_stored_new(type, stored->dim);

	result->dim = (int16) pg_hton16(stored->dim);
	copy_swapped(type, result->elements, stored->elements, stored->dim);

	PG_FREE_IF_COPY(stored, 0);
	PG_RETURN_BYTEA_P(result);
}
