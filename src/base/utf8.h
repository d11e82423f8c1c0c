/* Strict UTF-8: no overlong forms, no surrogates, nothing above U+10FFFF. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Reads the first character of a terminated text. Returns its length, or 0 if it is malformed. */
size_t utf8_decode(const char *text, uint32_t *code);
