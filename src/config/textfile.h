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
	/* Of the line that textfile_next() gave last, from 1. */
	unsigned line;
	char *data;
	size_t len, at;
};

/* After a failure there is nothing to close. */
bool textfile_open(struct textfile *file, const char *path, char **error);
/* The same for a copy of bytes in memory. */
bool textfile_from(struct textfile *file, const char *name, struct span bytes, char **error);
/* Wipes the contents, which may hold passwords. */
void textfile_close(struct textfile *file);

/* The next line, trimmed and maybe empty, or NULL. The caller may change it until the close. */
char *textfile_next(struct textfile *file);

/*
 * Why a line would not mean what it seems to: a legacy code page, or a pasted no-break space
 * outside quotes. NULL if it is sound. For the lines that are not comments.
 */
const char *textfile_flaw(const char *line);

/* `name:line: cause` for the current line. */
NEVER_NULL char *textfile_error(const struct textfile *file, const char *format, ...)
	PRINTF_LIKE(2, 3);
