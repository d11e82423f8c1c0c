/*
 * Numbers as a configuration writes them. Each parser takes the whole text or fails, and none
 * takes a sign.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

/* Decimal digits with no leading zero, which PgBouncer would read as octal. */
bool parse_count(const char *text, int64_t *count);
/* Octal behind a leading zero, else decimal. */
bool parse_mode(const char *text, int64_t *mode);
/* on, off, true, false, yes, no, or a count. */
bool parse_bool(const char *text, int64_t *truth);
/* A number with a unit from us to d, or with none, which then is `bare_unit`. */
bool parse_duration(const char *text, usec_t bare_unit, usec_t *duration);
/* A number of bytes, or of kB, MB or GB, which are powers of 1024. */
bool parse_size(const char *text, int64_t *size);
