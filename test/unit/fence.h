/*
 * Buffers that notice an access outside them, even by the masked loads that
 * sanitizers do not see.  Each lies against an inaccessible page, or near one
 * with poison in between: bytes of all ones, which read as NaN.
 */
#ifndef RI_TEST_FENCE_H
#define RI_TEST_FENCE_H

#include <stdbool.h>
#include <stddef.h>

typedef enum FencePlace
{
	FENCE_AT_END,	  /* the byte after the buffer faults */
	FENCE_AT_START,	  /* the byte before it faults */
	FENCE_MISALIGNED, /* an odd number of elements into a page */
	FENCE_PLACES
} FencePlace;

/* A poisoned buffer of `count` elements, which lasts until fence_release(). */
extern void *fence_alloc(FencePlace place, size_t count, size_t element_size);

/* Releases every buffer, and tells whether the poison around them is intact. */
extern bool fence_release(void);

#endif
