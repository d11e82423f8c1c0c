/* An assertion that a fuzzer and cmocka both see as a crash. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#define require(condition) ((condition) ? (void)0 : broken(#condition, __FILE__, __LINE__))

static inline _Noreturn void broken(const char *condition, const char *file, int line)
{
	fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
	abort();
}
