/*
 * The `key=value key='a value'` text of an entry. Within single quotes, two of them stand for one.
 * A backslash is an ordinary character, as it is for PgBouncer.
 */
#pragma once

#include "config/field.h"

/*
 * Fills every field of the table in a zeroed `entry`, even when it fails. Returns a cause, which
 * holds no part of a password and is to be freed, or NULL.
 */
char *parameters_parse(const struct field *table, void *entry, const char *text);

void parameter_write(struct buf *out, const char *key, const char *value);
