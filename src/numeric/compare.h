/*
 * Comparators of numbers.  Unlike the rest of this folder they need no OpenBLAS, so any
 * backend may use them.  A NaN compares equal to everything.
 */
#ifndef RI_COMPARE_H
#define RI_COMPARE_H

/* -1, 0 or 1.  Each argument is evaluated twice. */
#define RI_COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* For qsort(). */
static inline int
ri_compare_floats(const void *a, const void *b)
{
	return RI_COMPARE(*(const float *) a, *(const float *) b);
}

static inline int
ri_compare_doubles(const void *a, const void *b)
{
	return RI_COMPARE(*(const double *) a, *(const double *) b);
}

/* For a binaryheap, which then has its greatest value first. */
static inline int
ri_compare_float4_datums(Datum a, Datum b, void *arg)
{
	return RI_COMPARE(DatumGetFloat4(a), DatumGetFloat4(b));
}

static inline int
ri_compare_float8_datums(Datum a, Datum b, void *arg)
{
	return RI_COMPARE(DatumGetFloat8(a), DatumGetFloat8(b));
}

static inline void
ri_sort_floats(float *values, int count)
{
	qsort(values, count, sizeof(float), ri_compare_floats);
}

/* A key and an id in one integer, which sorts by the key and then by the id. */
static inline uint64
ri_pack_key(float key, uint32 id)
{
	uint32 bits;

	memcpy(&bits, &key, sizeof(bits));
	bits ^= (uint32) ((int32) bits >> 31) | 0x80000000U;
	return (uint64) bits << 32 | id;
}

static inline float
ri_unpack_key(uint64 packed)
{
	uint32 bits = (uint32) (packed >> 32);
	float key;

	bits ^= (uint32) ((int32) ~bits >> 31) | 0x80000000U;
	memcpy(&key, &bits, sizeof(key));
	return key;
}

#endif
