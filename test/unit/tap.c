/*
 * Reports test results in the Test Anything Protocol.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "tap.h"

static int reported;
static int failed;

void
tap_ok(bool passed, const char *name, ...)
{
	va_list args;

	failed += !passed;
	printf("%s %d - ", passed ? "ok" : "not ok", ++reported);
	va_start(args, name);
	vprintf(name, args);
	va_end(args);
	putchar('\n');

	/* If the next test crashes, the output must show how far the run got. */
	if (fflush(stdout) != 0)
		exit(EXIT_FAILURE);
}

int
tap_done(void)
{
	printf("1..%d\n", reported);
	return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
