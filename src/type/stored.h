/*
 * The stored forms of both types, for the code in this folder.
 */
#ifndef RI_STORED_H
#define RI_STORED_H

#include "type/vector.h"

typedef struct RiStored
{
	int32 vl_len_; /* these three are as in RiVector */
	int16 dim;
	int16 unused;
	char elements[FLEXIBLE_ARRAY_MEMBER];
} RiStored;

#define DatumGetRiStored(d) ((RiStored *) PG_DETOAST_DATUM(d))

extern const RiVectorType *ri_stored_type(const RiStored *stored);

/* A palloc'd value of zeros. */
extern RiStored *ri_stored_new(const RiVectorType *type, int dim);

/* Rounds a palloc'd vector, whose elements must fit, to the type.  Consumes it. */
extern Datum ri_vector_write(const RiVectorType *type, RiVector *vector);

#endif
