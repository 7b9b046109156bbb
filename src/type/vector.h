/*
 * The SQL types `vector` and `halfvec`: varlenas of finite numbers, in single and in
 * half precision.  Their stored, text and binary forms are pgvector's, so this reads
 * either extension's values.
 *
 * All computing is done on an RiVector, which is the stored form of a vector.  A
 * halfvec is widened to one as it is read, which is exact.  The two have the same
 * header, and a value's size tells which it is, so most functions serve both types.
 */
#ifndef RI_VECTOR_H
#define RI_VECTOR_H

#include "fmgr.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#define RI_MAX_DIMENSIONS 16000

typedef struct RiVector
{
	int32 vl_len_; /* varlena header; use SET_VARSIZE */
	int16 dim;	   /* 1 to RI_MAX_DIMENSIONS */
	int16 unused;  /* always zero */
	float x[FLEXIBLE_ARRAY_MEMBER];
} RiVector;

#define RI_VECTOR_SIZE(dim) (offsetof(RiVector, x) + sizeof(float) * (dim))

typedef struct RiVectorType
{
	const char *name;
	int element_size;
	float largest;	 /* element */
	float overflow;	 /* a float of greater magnitude rounds to infinity */
	float underflow; /* one of this magnitude or less rounds to zero */
} RiVectorType;

extern const RiVectorType ri_vector_type;
extern const RiVectorType ri_halfvec_type;

/*
 * Detoasts a value of either type, and sets *type unless that is NULL.  The result is a
 * palloc'd copy if it differs from the datum.
 */
extern RiVector *ri_vector_read(Datum datum, const RiVectorType **type);

#define DatumGetRiVector(d) ri_vector_read(d, NULL)
#define PG_GETARG_RI_VECTOR(n) DatumGetRiVector(PG_GETARG_DATUM(n))

/*
 * The vector as a value of the same type as `example`, which is not toasted.  That is
 * the vector itself, or a palloc'd halfvec; the elements must fit.
 */
extern Datum ri_vector_like(Datum example, const RiVector *vector);

/* A palloc'd vector of zeros. */
extern RiVector *ri_vector_new(int dim);

/* These raise an error unless a row, or a query, has the dimensions of an index. */
extern void ri_check_same_dimensions(int a, int b);
extern void ri_check_query(const RiVectorType *type, int dim, const RiVector *query);

#endif
