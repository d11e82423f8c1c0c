/* Strict UTF-8: no overlong forms, no surrogates, nothing above U+10FFFF. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/buf.h"

/* Reads the first character of a terminated text. Returns its length, or 0 if it is malformed. */
size_t utf8_decode(const char *text, uint32_t *code);

/* Appends `text` as valid UTF-8. Texts that differ stay different. */
void append_as_utf8(struct buf *out, const char *text);
