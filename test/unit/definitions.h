/*
 * kernel.h's contract as a kernel table: slow, in double, and sharing no code or
 * method with the real ones.
 */
#ifndef RI_TEST_DEFINITIONS_H
#define RI_TEST_DEFINITIONS_H

#include "kernel/kernel.h"

extern const RiKernels kernel_definitions;

#endif
