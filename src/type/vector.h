/*
 * The SQL type `vector`: a varlena of finite float4 values.  Its stored, text
 * and binary forms are pgvector's, so this struct reads either extension's
 * values.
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

/* These detoast: the result is a palloc'd copy if it differs from the datum. */
#define DatumGetRiVector(d) ((RiVector *) PG_DETOAST_DATUM(d))
#define PG_GETARG_RI_VECTOR(n) DatumGetRiVector(PG_GETARG_DATUM(n))

/* A palloc'd vector of zeros. */
extern RiVector *ri_vector_new(int dim);

/* Raises an error unless two operands have the same number of dimensions. */
extern void ri_check_same_dimensions(int a, int b);

#endif
