/*
 * Reports test results in the Test Anything Protocol.
 */
#ifndef RI_TEST_TAP_H
#define RI_TEST_TAP_H

#include <stdbool.h>

/* Reports one test, whose name is the promise that it holds. */
extern void tap_ok(bool passed, const char *name, ...)
	__attribute__((format(printf, 2, 3)));

/* Prints the plan, and returns the program's exit status. */
extern int tap_done(void);

#endif
