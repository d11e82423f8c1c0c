#include "hba/rule_file.h"

#include <dirent.h>
#include <errno.h>
#include <unistd.h>

#include "base/buf.h"
#include "config/textfile.h"

enum {
	MAX_DEPTH = 10,
	MAX_FILES = 10000
};

static const char BLANKS[] = " \t\f\v";

/*
 * In this file, a function that returns `char *` returns an error for the caller to free, or NULL.
 */
struct reading {
	const char *path;
	rule_visitor *visit;
	void *context;
	bool in_memory;
	unsigned depth, *files;
};

static char *read_other(const struct reading *outer, const char *name, rule_visitor *visit,
                        void *context);

static void add_word(struct words *words, const char *text, bool is_quoted)
{
	words->items = xreallocarray(words->items, words->count + 1, sizeof(*words->items));
	words->items[words->count++] = (struct word){ xstrdup(text), is_quoted };
}

static void release_line(struct rule_line *line)
{
	for (size_t i = 0; i < line->count; i++) {
		for (size_t k = 0; k < line->fields[i].count; k++)
			free(line->fields[i].items[k].text);
		free(line->fields[i].items);
	}
	free(line->fields);
}

static char *collect_words(void *words, const struct rule_line *line)
{
	for (size_t i = 0; i < line->count; i++) {
		for (size_t k = 0; k < line->fields[i].count; k++)
			add_word(words, line->fields[i].items[k].text,
			         line->fields[i].items[k].is_quoted);
	}
	return NULL;
}

static bool ends_word(char letter)
{
	return !letter || letter == ',' || letter == '#' || strchr(BLANKS, letter);
}

/* Returns false if a quote is left open. */
static bool unquote(const char **cursor, struct buf *text)
{
	const char *at = *cursor;
	bool in_quotes = false;

	for (; *at && (in_quotes || !ends_word(*at)); at++) {
		if (*at != '"')
			buf_append_byte(text, *at);
		else if (in_quotes && at[1] == '"')
			buf_append_byte(text, *at++);
		else
			in_quotes = !in_quotes;
	}
	*cursor = at;
	return !in_quotes;
}

/*
 * A quoted word gets its opening quote back for textfile_flaw(), which would otherwise take an
 * apostrophe in it for a quote.
 */
static char *check_word(const char *text, bool is_quoted)
{
	char *shown = xasprintf(is_quoted ? "\"%s" : "%s", text);
	const char *flaw = textfile_flaw(shown);

	free(shown);
	if (!flaw && !is_quoted && (strstr(text, "\u201c") || strstr(text, "\u201d")))
		flaw = "the line holds a curly quote; type a straight one";
	return flaw ? xstrdup(flaw) : NULL;
}

static char *take_word(const struct reading *reading, const char **cursor, struct words *field)
{
	struct buf buffer = { 0 };
	bool is_quoted = **cursor == '"', is_closed = unquote(cursor, &buffer);
	const char *text = buf_string(&buffer);
	char *error = is_closed ? check_word(text, is_quoted) : xstrdup("a quote is not closed");

	if (!error && !is_quoted && text[0] == '@' && text[1])
		error = read_other(reading, text + 1, collect_words, field);
	else if (!error)
		add_word(field, text, is_quoted);
	buf_release(&buffer);
	return error;
}

/* A comma right after a word continues the same field, even across blanks. */
static char *split(const struct reading *reading, const char *text, struct rule_line *line)
{
	for (bool continues = false;; continues = *text == ',') {
		while (*text && *text != '#' && ends_word(*text))
			text++;
		if (!*text || *text == '#')
			return NULL;
		if (!continues) {
			line->fields =
				xreallocarray(line->fields, line->count + 1, sizeof(struct words));
			line->fields[line->count++] = (struct words){ 0 };
		}

		char *error = take_word(reading, &text, &line->fields[line->count - 1]);
		if (error)
			return error;
	}
}

static char *locate(const struct reading *reading, const char *name)
{
	const char *slash = strrchr(reading->path, '/');

	if (*name == '/' || !slash)
		return xstrdup(name);
	return xasprintf("%.*s/%s", (int)(slash - reading->path), reading->path, name);
}

static int is_conf_file(const struct dirent *entry)
{
	const char *dot = strrchr(entry->d_name, '.');

	return entry->d_name[0] != '.' && dot && strcmp(dot, ".conf") == 0 &&
	       entry->d_type != DT_DIR;
}

static char *include_folder(const struct reading *reading, const char *name, const char *path)
{
	struct dirent **entries;
	int count = scandir(path, &entries, is_conf_file, alphasort);
	char *error = NULL;

	if (count < 0)
		return xasprintf("%s: cannot read the folder: %s", path, strerror(errno));
	for (int i = 0; i < count; i++) {
		char *file = xasprintf("%s/%s", name, entries[i]->d_name);

		if (!error)
			error = read_other(reading, file, reading->visit, reading->context);
		free(file);
		free(entries[i]);
	}
	free(entries);
	return error;
}

static char *follow_line(const struct reading *reading, const struct rule_line *line)
{
	if (line->count != 2 || line->fields[0].count != 1 || line->fields[1].count != 1)
		return reading->visit(reading->context, line);

	const char *directive = line->fields[0].items->text, *name = line->fields[1].items->text;
	bool is_folder = strcmp(directive, "include_dir") == 0;
	bool is_optional = strcmp(directive, "include_if_exists") == 0;
	if (!is_folder && !is_optional && strcmp(directive, "include") != 0)
		return reading->visit(reading->context, line);
	if (reading->in_memory)
		return xstrdup("no other file can be named here");

	char *path = locate(reading, name), *error = NULL;
	if (is_folder)
		error = include_folder(reading, name, path);
	else if (!is_optional || access(path, F_OK) == 0 || errno != ENOENT)
		error = read_other(reading, name, reading->visit, reading->context);
	free(path);
	return error;
}

/* The textfile has trimmed the line, but a backslash counts only right before the line's end. */
static bool is_continued(const struct textfile *file, const char *text)
{
	const char *end = text + strlen(text);
	size_t gap = file->at - (size_t)(end - file->data);

	return end > text && end[-1] == '\\' && (gap == 1 || (gap == 2 && end[1] == '\n'));
}

static void join_lines(struct textfile *file, const char *text, struct buf *joined)
{
	buf_append_text(joined, text);
	while (is_continued(file, text)) {
		const char *untrimmed = file->data + (file->at < file->len ? file->at : file->len);

		buf_truncate(joined, buf_len(joined) - 1);
		text = textfile_next(file);
		if (!text)
			return;
		buf_append(joined, untrimmed, strspn(untrimmed, BLANKS));
		buf_append_text(joined, text);
	}
}

static char *read_and_close(const struct reading *reading, struct textfile *file)
{
	char *error = NULL;

	for (const char *text; !error && (text = textfile_next(file));) {
		char *place = xasprintf("%s:%u", file->name, file->line);
		struct rule_line line = { .place = place };
		struct buf joined = { 0 };

		join_lines(file, text, &joined);
		char *cause = split(reading, buf_string(&joined), &line);
		if (!cause && line.count)
			cause = follow_line(reading, &line);
		if (cause)
			error = xasprintf("%s: %s", place, cause);
		free(cause);
		free(place);
		release_line(&line);
		buf_release(&joined);
	}
	textfile_close(file);
	return error;
}

static char *read_other(const struct reading *outer, const char *name, rule_visitor *visit,
                        void *context)
{
	if (outer->in_memory)
		return xstrdup("no other file can be named here");
	if (outer->depth == MAX_DEPTH || ++*outer->files > MAX_FILES)
		return xstrdup("files name each other too deeply or too often");

	char *path = locate(outer, name), *error = NULL;
	struct reading inner = { path, visit, context, false, outer->depth + 1, outer->files };
	struct textfile file;

	if (textfile_open(&file, path, &error))
		error = read_and_close(&inner, &file);
	free(path);
	return error;
}

bool rule_file_read(struct rule_source source, rule_visitor *visit, void *context, char **error)
{
	unsigned files = 0;
	struct reading reading = { source.path, visit, context, source.bytes.data, 0, &files };
	struct textfile file;

	if (!(reading.in_memory ? textfile_from(&file, source.path, source.bytes, error)
	                        : textfile_open(&file, source.path, error)))
		return false;

	char *problem = read_and_close(&reading, &file);
	if (problem)
		*error = problem;
	return !problem;
}
