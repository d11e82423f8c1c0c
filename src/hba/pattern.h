/* A name in an HBA or ident file: literal, or a regular expression if it starts with a slash. */
#pragma once

#include <regex.h>

#include "base/span.h"

struct pattern {
	char *text;
	regex_t *regex; /* NULL for a literal */
};

/*
 * Returns NULL, or what is wrong, for the caller to free. An expression is refused unless it means
 * the same in POSIX's dialect as in PostgreSQL's. Release the pattern either way.
 */
char *pattern_init(struct pattern *pattern, const char *text);
void pattern_release(struct pattern *pattern);

/* `group`, which may be NULL, gets what the first parentheses matched, or NULL data. */
bool pattern_matches(const struct pattern *pattern, const char *name, struct span *group);
