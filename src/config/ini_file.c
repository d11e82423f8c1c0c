#include "config/ini_file.h"

#include <ctype.h>
#include <ini.h>
#include <strings.h>

#include "base/buf.h"

enum {
	MAX_DEPTH = 10,
	MAX_INCLUDES = 10000,
	/* Both lengths fit inih's smallest buffers. */
	MAX_SECTION_LEN = 40,
	MAX_KEY_LEN = 128
};

static const char BLANKS[] = " \t";
static const char INCLUDE[] = "%include";

struct feeder {
	/* The stack of open files. The first belongs to the caller. */
	struct textfile files[MAX_DEPTH + 1];
	unsigned depth, includes;
	bool may_include;
	/* What inih has yet to take of the current line, and the parts that it never sees. */
	struct buf pending;
	const char *quoted_key, *value;
	ini_visitor *visit;
	void *context;
	char *error;
};

static struct textfile *current(struct feeder *feeder)
{
	return &feeder->files[feeder->depth];
}

static char *next_line(struct feeder *feeder)
{
	char *line;

	while (!(line = textfile_next(current(feeder))) && feeder->depth > 0)
		textfile_close(&feeder->files[feeder->depth--]);
	return line;
}

static char *include(struct feeder *feeder, const char *path)
{
	char *cause = NULL;

	if (!feeder->may_include)
		return xstrdup("%include works only in a file");
	if (!*path)
		return xstrdup("%include needs the name of a file");
	for (unsigned depth = 0; depth <= feeder->depth; depth++) {
		if (strcmp(feeder->files[depth].name, path) == 0)
			return xasprintf("%%include loop: %s is already being read", path);
	}
	if (feeder->depth == MAX_DEPTH)
		return xasprintf("%%include is nested more than %d deep", MAX_DEPTH);
	if (++feeder->includes > MAX_INCLUDES)
		return xasprintf("more than %d files are included", MAX_INCLUDES);
	if (textfile_open(&feeder->files[feeder->depth + 1], path, &cause))
		feeder->depth++;
	return cause;
}

static size_t word_len(const char *text)
{
	size_t len = 0;

	while (isalnum((unsigned char)text[len]) || (unsigned char)text[len] >= 0x80 ||
	       (text[len] && strchr("_.-*", text[len])))
		len++;
	return len;
}

/* inih reports only pairs, so a stand-in for one follows each header. */
static char *feed_section(struct feeder *feeder, const char *line)
{
	const char *name = line + 1 + strspn(line + 1, BLANKS);
	size_t len = word_len(name);
	const char *rest = name + len + strspn(name + len, BLANKS);

	if (*rest != ']' || len == 0 || len > MAX_SECTION_LEN)
		return xstrdup("expected a section's name in brackets, such as [databases]");
	rest += 1 + strspn(rest + 1, BLANKS);
	if (*rest && *rest != ';' && *rest != '#')
		return xstrdup("a section's header needs a line of its own");
	buf_printf(&feeder->pending, "[%.*s]\n-=\n", (int)len, name);
	return NULL;
}

/* Unquotes in place. Returns what follows the closing quote, or NULL. */
static char *unquote(char *text)
{
	char quote = *text, *to = text;

	for (char *from = text + 1; *from; *to++ = *from++) {
		if (*from == quote && *++from != quote) {
			*to = '\0';
			return from;
		}
	}
	return NULL;
}

/* No message quotes the line, which may hold a password. */
static char *feed_pair(struct feeder *feeder, char *line)
{
	bool quoted = *line == '"' || *line == '\'';
	char *rest = quoted ? unquote(line) : line + word_len(line);

	if (!rest)
		return xstrdup("the quoted name has no closing quote");

	size_t len = quoted ? strlen(line) : (size_t)(rest - line);
	rest += strspn(rest, BLANKS);
	if (*rest != '=' || len == 0)
		return xstrdup("expected name = value on one line; a name with other characters "
		               "than letters, digits and _.-* needs double quotes");
	if (len > MAX_KEY_LEN)
		return xasprintf("the name is longer than %d bytes", MAX_KEY_LEN);
	feeder->value = rest + 1 + strspn(rest + 1, BLANKS);
	feeder->quoted_key = quoted ? line : NULL;
	buf_printf(&feeder->pending, "%.*s=\n", quoted ? 1 : (int)len, quoted ? "-" : line);
	return NULL;
}

static char *feed_line(struct feeder *feeder, char *line)
{
	size_t first_len = strcspn(line, BLANKS);

	feeder->quoted_key = feeder->value = NULL;
	if (!*line || *line == ';' || *line == '#')
		return NULL;

	const char *flaw = textfile_flaw(line);
	if (flaw)
		return xstrdup(flaw);
	if (first_len == strlen(INCLUDE) && strncasecmp(line, INCLUDE, first_len) == 0)
		return include(feeder, line + first_len + strspn(line + first_len, BLANKS));
	return *line == '[' ? feed_section(feeder, line) : feed_pair(feeder, line);
}

static void fail_if(struct feeder *feeder, char *cause)
{
	if (cause)
		feeder->error = textfile_error(current(feeder), "%s", cause);
	free(cause);
}

/* Gives inih its next line, in the manner of fgets(). */
static char *feed(char *out, int size, void *stream)
{
	struct feeder *feeder = stream;
	char *line;

	while (!feeder->error && buf_len(&feeder->pending) == 0 && (line = next_line(feeder)))
		fail_if(feeder, feed_line(feeder, line));
	if (feeder->error || buf_len(&feeder->pending) == 0)
		return NULL;

	const char *text = buf_string(&feeder->pending);
	struct span part = span_head((struct span){ text, strcspn(text, "\n") + 1 }, size - 1);

	memcpy(out, part.data, part.len);
	out[part.len] = '\0';
	buf_consume(&feeder->pending, part.len);
	return out;
}

static int on_pair(void *stream, const char *section, const char *key, const char *empty)
{
	struct feeder *feeder = stream;

	/* Some builds of inih call the handler for section headers too. */
	if (!key || !empty)
		return 1;

	char *origin = xasprintf("%s:%u", current(feeder)->name, current(feeder)->line);
	struct ini_item item = { origin, section, NULL, feeder->value };

	if (feeder->value)
		item.key = feeder->quoted_key ? feeder->quoted_key : key;
	fail_if(feeder, feeder->visit(feeder->context, &item));
	free(origin);
	return 1;
}

bool ini_file_read(struct textfile *file, bool may_include, ini_visitor *visit, void *context,
                   char **error)
{
	struct feeder feeder = {
		.files = { *file },
		.may_include = may_include,
		.visit = visit,
		.context = context,
	};

	if (ini_parse_stream(feed, &feeder, on_pair, &feeder) != 0 && !feeder.error)
		feeder.error = xasprintf("%s: inih could not read the file", file->name);
	while (feeder.depth > 0)
		textfile_close(&feeder.files[feeder.depth--]);
	buf_release(&feeder.pending);
	if (feeder.error)
		*error = feeder.error;
	return !feeder.error;
}
