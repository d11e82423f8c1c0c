#include "hazard/table_names.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/comma_list.h"
#include "base/mem.h"
#include "sql/facts.h"

enum {
	MAX_LIST_BYTES = 64 * 1024,
	/* Enough for TABLE IF NOT EXISTS and a name. */
	WORDS_AFTER_TEMP = 5,
};

static bool is_name_byte(char byte)
{
	return isalnum((unsigned char)byte) || byte == '_';
}

/* Takes the name off the end of `text`, with its quotes. */
static struct span take_last_name(struct span *text)
{
	bool is_quoted = text->len > 0 && text->data[text->len - 1] == '"';
	size_t end = text->len - is_quoted, start = end;

	while (start > 0 && is_name_byte(text->data[start - 1]))
		start--;

	struct span name = span_after(span_head(*text, end), start);
	*text = span_head(*text, start - (is_quoted && start > 0));
	return name;
}

static bool starts_with_word(struct span text, const char *word)
{
	return text.len >= strlen(word) && strncasecmp(text.data, word, strlen(word)) == 0;
}

static void add_name(struct buf *names, struct span name, bool is_quoted)
{
	char word[SQL_NAME_SIZE + 2];

	name = span_head(name, SQL_NAME_SIZE - 1);
	snprintf(word, sizeof(word), " %.*s ", (int)name.len, name.data);
	for (char *letter = word; *letter && !is_quoted; letter++)
		*letter = (char)tolower((unsigned char)*letter);
	if (name.len > 0 && buf_len(names) < MAX_LIST_BYTES && !strstr(buf_string(names), word))
		buf_append_text(names, word);
}

void table_names_add_percent_type(struct buf *names, struct span source)
{
	for (size_t at = 0; at < source.len; at++) {
		struct span before = span_head(source, at);

		if (source.data[at] != '%')
			continue;

		bool is_row = starts_with_word(span_after(source, at), "%rowtype");
		if (!is_row && !starts_with_word(span_after(source, at), "%type"))
			continue;
		while (before.len > 0 && isspace((unsigned char)before.data[before.len - 1]))
			before.len--;
		if (!is_row)
			take_last_name(&before);
		if (before.len < 2 || (!is_row && before.data[--before.len] != '.'))
			continue;

		bool is_quoted = before.data[before.len - 1] == '"';
		add_name(names, take_last_name(&before), is_quoted);
	}
}

static bool is_word(struct span text, const char *word)
{
	return text.len == strlen(word) && starts_with_word(text, word);
}

void table_names_add_temporary(struct buf *names, struct span source)
{
	unsigned wanted = 0;

	for (size_t at = 0; at < source.len; at++) {
		size_t start = at;

		while (at < source.len && is_name_byte(source.data[at]))
			at++;

		struct span word = span_after(span_head(source, at), start);
		if (is_word(word, "temp") || is_word(word, "temporary") ||
		    is_word(word, "pg_temp")) {
			wanted = WORDS_AFTER_TEMP;
		} else if (wanted > 0 && word.len > 0) {
			bool is_keyword = is_word(word, "table") || is_word(word, "view") ||
			                  is_word(word, "if") || is_word(word, "not") ||
			                  is_word(word, "exists");

			if (!is_keyword)
				add_name(names, word, start > 0 && source.data[start - 1] == '"');
			wanted = is_keyword ? wanted - 1 : 0;
		}
	}
}

bool table_names_overlap(const char *names, const char *others)
{
	struct comma_list list = comma_list_words(names);
	char word[SQL_NAME_SIZE + 2];

	for (struct span name; comma_list_next(&list, &name);) {
		snprintf(word, sizeof(word), " %.*s ", (int)name.len, name.data);
		if (strstr(others, word))
			return true;
	}
	return false;
}
