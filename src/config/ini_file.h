/*
 * The syntax of a configuration file: sections, `key = value`, comments and %include.
 *
 * inih cuts long lines, takes ` ;` for a comment and joins indented lines, or not, as it was built.
 * So it is fed only what every build reads alike: section headers, and each pair up to its `=`.
 * Values and quoted names go around it.
 */
#pragma once

#include "config/textfile.h"

struct ini_item {
	/* `file:line` */
	const char *origin;
	const char *section;
	/* Both are NULL for a section's header. */
	const char *key, *value;
};

/* Returns NULL to go on, or a cause that ends the reading. The reader frees the cause. */
typedef char *ini_visitor(void *context, const struct ini_item *item);

/* Reads to the end or to the first error, and leaves `file` open. */
bool ini_file_read(struct textfile *file, bool may_include, ini_visitor *visit, void *context,
                   char **error);
