/*
 * Stand-ins for the few parts of a PostgreSQL backend that src/numeric uses, which
 * also record how they were used.
 */
#ifndef BACKEND_H
#define BACKEND_H

#include "numeric/blas.h"

/* Bytes now palloc'd, and the most since a test last reset the peak. */
extern size_t backend_bytes;
extern size_t backend_peak_bytes;

/* CHECK_FOR_INTERRUPTS() calls, counted while InterruptPending is set. */
extern long backend_interrupt_checks;

/* The SQLSTATE of the last error.  An error outside PG_TRY() ends the program. */
extern int backend_error_code;

/* The table that src/numeric calls once the module is loaded.  A test may alter it. */
extern RiBlas backend_blas;

#endif
