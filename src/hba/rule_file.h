/*
 * The format that PostgreSQL's pg_hba.conf and pg_ident.conf share: lines of fields, each a list of
 * words, with quotes, comments, continuation lines, `@file` and the `include` directives.
 */
#pragma once

#include "base/span.h"

struct word {
	char *text;
	/* The word began with a quote, so it cannot be a keyword. */
	bool is_quoted;
};

struct words {
	struct word *items;
	size_t count;
};

struct rule_line {
	const char *place; /* `file:line` */
	struct words *fields;
	size_t count; /* at least 1 */
};

struct rule_source {
	/* If `bytes` is given, the path is only a name for messages. */
	const char *path;
	/* The file's bytes, if `bytes.data` is not NULL. Then no other file may be named. */
	struct span bytes;
};

/* Returns NULL, or what is wrong with the line, for the caller to free. */
typedef char *rule_visitor(void *context, const struct rule_line *line);

/*
 * Visits each line that is neither blank nor a comment. On failure, `*error` is a `file:line:
 * cause` to free.
 */
bool rule_file_read(struct rule_source source, rule_visitor *visit, void *context, char **error);

static inline bool word_is_keyword(const struct word *word, const char *keyword)
{
	return !word->is_quoted && strcmp(word->text, keyword) == 0;
}
