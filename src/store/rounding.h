/*
 * What the making of a copy and of its intervals must agree on, for this folder alone.
 */
#ifndef RI_ROUNDING_H
#define RI_ROUNDING_H

#include <float.h>

#include "store/copy.h"

/* The relative error of one float operation. */
#define UNIT_ROUNDOFF (FLT_EPSILON / 2.0)

/* Covers a sum of up to 16,000 terms in double, here or in the operator. */
#define DOUBLE_SLACK 4e-12

/* The relative error of a kernel's sum, which it keeps in at least 16 parts. */
static inline double
kernel_slack(int dims)
{
	return (dims / 16.0 + 16) * UNIT_ROUNDOFF;
}

#endif
