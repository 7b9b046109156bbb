/*
 * Converts between the stored form of either type and the floats that we compute on.
 */
#include "postgres.h"

#include <float.h>

#include "kernel/kernel.h"
#include "type/stored.h"

StaticAssertDecl(offsetof(RiVector, x) == 8 && offsetof(RiStored, elements) == 8,
				 "the stored form has an 8-byte header");

const RiVectorType ri_vector_type = {.name = "vector",
									 .element_size = sizeof(float),
									 .largest = FLT_MAX,
									 .overflow = FLT_MAX,
									 .underflow = 0};

/* Overflow starts at 65520, which is halfway from the largest half to 2^16. */
const RiVectorType ri_halfvec_type = {.name = "halfvec",
									  .element_size = sizeof(uint16),
									  .largest = 65504,
									  .overflow = 65520 - 0x1p-8f,
									  .underflow = 0x1p-25f};

static inline Size
stored_size(const RiVectorType *type, int dim)
{
	return offsetof(RiStored, elements) + (Size) type->element_size * dim;
}

/* A value has at least one element, so the sizes of the two types differ. */
const RiVectorType *
ri_stored_type(const RiStored *stored)
{
	return VARSIZE(stored) == stored_size(&ri_halfvec_type, stored->dim)
			   ? &ri_halfvec_type
			   : &ri_vector_type;
}

RiStored *
ri_stored_new(const RiVectorType *type, int dim)
{
	RiStored *stored = palloc0(stored_size(type, dim));

	SET_VARSIZE(stored, stored_size(type, dim));
	stored->dim = (int16) dim;
	return stored;
}

RiVector *
ri_vector_new(int dim)
{
	return (RiVector *) ri_stored_new(&ri_vector_type, dim);
}

RiVector *
ri_vector_read(Datum datum, const RiVectorType **type)
{
	RiStored *stored = DatumGetRiStored(datum);
	const RiVectorType *found = ri_stored_type(stored);
	RiVector *vector;

	if (type != NULL)
		*type = found;
	if (found == &ri_vector_type)
		return (RiVector *) stored;

	vector = ri_vector_new(stored->dim);
	ri_kernels.widen_halves((const uint16 *) stored->elements, stored->dim, vector->x);
	if ((Pointer) stored != DatumGetPointer(datum))
		pfree(stored);
	return vector;
}

static Datum
convert(const RiVectorType *type, const RiVector *vector)
{
	RiStored *stored;

	if (type == &ri_vector_type)
		return PointerGetDatum(vector);

	stored = ri_stored_new(type, vector->dim);
	ri_kernels.narrow_to_halves(vector->x, vector->dim, (uint16 *) stored->elements);
	return PointerGetDatum(stored);
}

Datum
ri_vector_like(Datum example, const RiVector *vector)
{
	return convert(ri_stored_type((const RiStored *) DatumGetPointer(example)), vector);
}

Datum
ri_vector_write(const RiVectorType *type, RiVector *vector)
{
	Datum value = convert(type, vector);

	if (DatumGetPointer(value) != (Pointer) vector)
		pfree(vector);
	return value;
}
