/*
 * A text file as people save it, read as numbered lines. A byte-order mark, any of the three line
 * endings, blanks around a line and a missing final newline make no difference. UTF-16, UTF-32 and
 * NUL bytes are refused with the cause. Other bytes pass unchanged.
 *
 * An error is `name:line: cause`, or `name: cause`, and the caller frees it.
 */
#pragma once

#include <stdbool.h>

#include "base/mem.h"
#include "base/span.h"

struct textfile {
	char *name;
	/* The number of the line that textfile_next() last returned, counting from 1. */
	unsigned line;
	char *data;
	size_t len, at;
};

/* After a failure there is nothing to close. */
bool textfile_open(struct textfile *file, const char *path, char **error);
/* Opens a copy of bytes in memory, as textfile_open() opens a file. */
bool textfile_from(struct textfile *file, const char *name, struct span bytes, char **error);
/* Wipes the contents, which may hold passwords. */
void textfile_close(struct textfile *file);

/*
 * Returns the next line, trimmed and maybe empty, or NULL at the end. The caller may change the
 * line until the file is closed.
 */
char *textfile_next(struct textfile *file);

/*
 * Returns why a line would not mean what it seems to: a legacy code page, or a pasted no-break
 * space outside quotes. Returns NULL for a sound line. Call it only for lines that are not
 * comments.
 */
const char *textfile_flaw(const char *line);

/* Returns `name:line: cause` for the current line. */
NEVER_NULL char *textfile_error(const struct textfile *file, const char *format, ...)
	PRINTF_LIKE(2, 3);
