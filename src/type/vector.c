/*
 * Makes vectors, and checks the rules that every vector obeys.
 */
#include "postgres.h"

#include "type/vector.h"

StaticAssertDecl(offsetof(RiVector, x) == 8, "the stored form has an 8-byte header");

RiVector *
ri_vector_new(int dim)
{
	RiVector *vector = palloc0(RI_VECTOR_SIZE(dim));

	SET_VARSIZE(vector, RI_VECTOR_SIZE(dim));
	vector->dim = (int16) dim;
	return vector;
}

void
ri_check_same_dimensions(int a, int b)
{
	if (a != b)
		ereport(ERROR, (errcode(ERRCODE_DATA_EXCEPTION),
						errmsg("different vector dimensions %d and %d", a, b)));
}
