/* Parses the `options` of a start-up packet or an entry. The text may come from a client. */
#include <ctype.h>

#include "config/config.h"
#include "wire/reader.h"

static bool at_space(const struct reader *reader)
{
	return reader->rest.len && isspace((unsigned char)*reader->rest.data);
}

/* A backslash makes the next byte ordinary, and one at the very end is dropped. */
static bool read_word(struct reader *reader, struct buf *word)
{
	buf_clear(word);
	while (at_space(reader))
		read_u8(reader);
	if (reader->rest.len == 0)
		return false;
	while (reader->rest.len && !at_space(reader)) {
		struct span byte = read_bytes(reader, 1);

		buf_append_span(word, span_is(byte, "\\") ? read_bytes(reader, 1) : byte);
	}
	return true;
}

/* -S 8192 and -S8192 are short for work_mem=8192. */
static char *read_work_mem(struct reader *reader, struct buf *word)
{
	buf_consume(word, 2);
	if (buf_len(word) == 0 && !read_word(reader, word))
		return xstrdup("-S in options needs a value");

	char *setting = xasprintf("work_mem=%s", buf_string(word));
	buf_clear(word);
	buf_append_text(word, setting);
	free(setting);
	return NULL;
}

/* Leaves `name=value` in the word. */
static char *strip_switch(struct reader *reader, struct buf *word)
{
	struct span text = buf_span(word);

	if (span_is(text, "-c"))
		return read_word(reader, word) ? NULL : xstrdup("-c in options needs name=value");
	if (span_starts_with(text, "-S"))
		return read_work_mem(reader, word);
	if (text.len <= 2 || (!span_starts_with(text, "-c") && !span_starts_with(text, "--"))) {
		const char *shown = buf_string(word);
		size_t len = strcspn(shown, "=");

		return xasprintf("unsupported word \"%.*s\" in options; only -c name=value, "
		                 "--name=value and -S are taken",
		                 len < 64 ? (int)len : 64, shown);
	}
	buf_consume(word, 2);
	return NULL;
}

static char *visit_setting(struct buf *word, setting_visitor *visit, void *context)
{
	const char *text = buf_string(word);
	size_t len = strcspn(text, "=");

	if (len == 0)
		return xstrdup("a setting in options has no name");
	if (!text[len])
		return xasprintf("\"%.64s\" in options needs a value", text);
	if (!visit)
		return NULL;

	char *name = xmemdup(text, len);
	for (char *dash = name; (dash = strchr(dash, '-'));)
		*dash = '_';
	visit(context, name, text + len + 1);
	free(name);
	return NULL;
}

static char *each_setting(struct span options, setting_visitor *visit, void *context)
{
	struct reader reader = reader_of(options);
	struct buf word = { 0 };
	char *cause = NULL;

	while (!cause && read_word(&reader, &word)) {
		cause = strip_switch(&reader, &word);
		if (!cause)
			cause = visit_setting(&word, visit, context);
	}
	buf_release(&word);
	return cause;
}

bool options_parse(struct span options, setting_visitor *visit, void *context, char **error)
{
	char *cause = each_setting(options, NULL, NULL);

	if (!cause && visit)
		cause = each_setting(options, visit, context);
	if (cause)
		*error = cause;
	return !cause;
}
