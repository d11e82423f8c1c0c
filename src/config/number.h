/*
 * Numbers as a configuration writes them. Each parser takes the whole text or fails, and none
 * takes a sign.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

/*
 * Parses decimal digits. A leading zero is refused, because PgBouncer would read the number as
 * octal.
 */
bool parse_count(const char *text, int64_t *count);
/* Parses an octal number if there is a leading zero, and otherwise a decimal one. */
bool parse_mode(const char *text, int64_t *mode);
/* Parses on, off, true, false, yes, no, or a count. */
bool parse_bool(const char *text, int64_t *truth);
/* Parses a number with a unit from us to d. A number without a unit counts `bare_unit`. */
bool parse_duration(const char *text, usec_t bare_unit, usec_t *duration);
/* Parses a number of bytes, or of kB, MB or GB, which are powers of 1024. */
bool parse_size(const char *text, int64_t *size);
