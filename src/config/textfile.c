#include "config/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/utf8.h"

enum {
	MAX_FILE_MB = 64,
	READ_SIZE = 65536
};

static const char BLANKS[] = " \t\f\v";
static const char BYTE_ORDER_MARK[] = "\xef\xbb\xbf";

static const char *wide_encoding(struct span bytes)
{
	const struct span head = span_head(bytes, 4);

	if (span_equals(head, (struct span){ "\xff\xfe\0\0", 4 }) ||
	    span_equals(head, (struct span){ "\0\0\xfe\xff", 4 }))
		return "UTF-32";
	if (span_starts_with(head, "\xff\xfe") || span_starts_with(head, "\xfe\xff"))
		return "UTF-16";
	/* UTF-16 without a byte-order mark shows in ASCII text, where every other byte is zero. */
	if (head.len == 4 && !head.data[0] == !head.data[2] && !head.data[1] == !head.data[3] &&
	    !head.data[0] != !head.data[1])
		return "UTF-16";
	return NULL;
}

static unsigned line_of(struct span bytes, const char *place)
{
	unsigned line = 1;

	for (const char *at = bytes.data; at < place; at++)
		line += *at == '\n' || (*at == '\r' && at[1] != '\n');
	return line;
}

bool textfile_from(struct textfile *file, const char *name, struct span bytes, char **error)
{
	const char *encoding = wide_encoding(bytes);
	const char *nul = bytes.len ? memchr(bytes.data, 0, bytes.len) : NULL;

	if (encoding) {
		*error = xasprintf("%s:1: the file is in %s; save it as UTF-8", name, encoding);
		return false;
	}
	if (nul) {
		*error = xasprintf("%s:%u: the line holds a NUL byte; save the file as UTF-8 text",
		                   name, line_of(bytes, nul));
		return false;
	}
	*file = (struct textfile){
		.name = xstrdup(name),
		.data = xmemdup(bytes.data, bytes.len),
		.len = bytes.len,
	};
	return true;
}

/* Returns 0 or an errno. */
static int read_all(int fd, struct buf *contents)
{
	while (buf_len(contents) <= (size_t)MAX_FILE_MB << 20) {
		ssize_t got = read(fd, buf_reserve(contents, READ_SIZE), READ_SIZE);

		if (got == 0)
			return 0;
		if (got > 0)
			buf_commit(contents, (size_t)got);
		else if (errno != EINTR)
			return errno;
	}
	return EFBIG;
}

bool textfile_open(struct textfile *file, const char *path, char **error)
{
	struct buf contents = { 0 };
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	int failure = fd < 0 ? errno : read_all(fd, &contents);

	if (fd >= 0)
		close(fd);
	if (failure == EFBIG)
		*error = xasprintf("%s: the file is larger than %d MB", path, MAX_FILE_MB);
	else if (failure)
		*error = xasprintf("%s: cannot read the file: %s", path, strerror(failure));

	bool ok = !failure && textfile_from(file, path, buf_span(&contents), error);
	buf_wipe(&contents);
	return ok;
}

void textfile_close(struct textfile *file)
{
	explicit_bzero(file->data, file->len);
	free(file->data);
	free(file->name);
	*file = (struct textfile){ 0 };
}

char *textfile_next(struct textfile *file)
{
	if (file->at >= file->len)
		return NULL;

	char *start = file->data + file->at;
	char *end = start + strcspn(start, "\r\n");

	file->at = (size_t)(end - file->data) + (end[0] == '\r' && end[1] == '\n' ? 2 : 1);
	file->line++;
	*end = '\0';
	/*
	 * A byte-order mark is skipped on any line, since files that were joined keep their marks.
	 */
	while (strncmp(start, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
		start += strlen(BYTE_ORDER_MARK);
	start += strspn(start, BLANKS);
	while (end > start && strchr(BLANKS, end[-1]))
		*--end = '\0';
	return start;
}

const char *textfile_flaw(const char *line)
{
	uint32_t code, quote = 0;

	for (size_t len; *line; line += len) {
		len = utf8_decode(line, &code);
		if (len == 0)
			return "the line is not in UTF-8; save the file as UTF-8";
		if (code == quote)
			quote = 0;
		else if (!quote && (code == '"' || code == '\''))
			quote = code;
		else if (!quote && (code == 0xa0 || code == 0x202f || code == 0x200b))
			return "the line holds a no-break or zero-width space; type a plain one";
	}
	return NULL;
}

char *textfile_error(const struct textfile *file, const char *format, ...)
{
	va_list args;
	char *cause;

	va_start(args, format);
	if (vasprintf(&cause, format, args) < 0)
		cause = NULL;
	va_end(args);

	char *error = xasprintf("%s:%u: %s", file->name, file->line, cause ? cause : format);
	free(cause);
	return error;
}
