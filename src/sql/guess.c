/* Looks in string constants for the names of custom settings, which the server cannot list. */
#include <strings.h>

#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

/* Two or more identifiers with dots between them. */
static bool is_dotted_name(struct span text, enum sql_encoding encoding)
{
	size_t parts = 0;
	for (size_t at = 0; char_is(char_at(text, at), CHAR_LETTER); at++) {
		while (char_is(char_at(text, at), CHAR_WORD))
			at = char_skip(text, at, encoding);
		parts++;
		if (char_at(text, at) != '.')
			return at == text.len && parts > 1;
	}
	return false;
}

static bool report_if_dotted(const struct sql_scanner *scanner, char *name)
{
	if (!is_dotted_name(span_of(name), scanner->dialect.encoding))
		return false;
	unquote_fold(name, scanner->dialect.encoding);
	struct sql_mention mention = { .kind = SQL_MENTION_SETTING, .name.text = name };
	scanner->on_mention(scanner->context, &mention);
	return true;
}

static void report_without_quotes(const struct sql_scanner *scanner, struct span text)
{
	char name[SQL_VALUE_SIZE];
	size_t len = 0;
	for (size_t at = 0; at < text.len; at++) {
		if (text.data[at] == '"')
			continue;
		if (len + 1 == sizeof(name))
			return;
		name[len++] = text.data[at];
	}
	name[len] = '\0';
	report_if_dotted(scanner, name);
}

static bool word_is(struct span word, const char *text)
{
	return word.len == strlen(text) && strncasecmp(word.data, text, word.len) == 0;
}

static bool is_in_name(unsigned char byte)
{
	return char_is(byte, CHAR_LETTER | CHAR_DIGIT) || byte == '.' || byte == '"';
}

/* The text may be in any language and quoted any number of times, so the lexer is not used. */
static void search_text(const struct sql_scanner *scanner, struct span text)
{
	bool after_set = false;
	for (size_t at = 0; at < text.len;) {
		size_t start = at;
		while (is_in_name(char_at(text, at)))
			at = char_skip(text, at, scanner->dialect.encoding);
		if (at == start) {
			at++;
			continue;
		}
		struct span word = { text.data + start, at - start };
		unsigned char before = start > 0 ? text.data[start - 1] : 0;
		if (after_set || before == '\'' || before == '$' || word.data[0] == '"')
			report_without_quotes(scanner, word);
		after_set = word_is(word, "set") || word_is(word, "reset") ||
		            (after_set && (word_is(word, "local") || word_is(word, "session")));
	}
}

void sql_guess_settings_in_string(const struct sql_scanner *scanner)
{
	report_without_quotes(scanner, scanner->text);
	search_text(scanner, scanner->text);
}

void sql_guess_settings(const struct sql_scanner *scanner)
{
	if (!scanner->on_mention)
		return;
	struct lexer lexer;
	lexer_start(&lexer, scanner->text, scanner->dialect, 0);
	for (; lexer.token.id != TOKEN_END; lexer_next(&lexer)) {
		char whole[SQL_VALUE_SIZE];
		if (lexer.token.id != TOKEN_STRING)
			continue;
		if (!unquote(&lexer, &lexer.token, whole, sizeof(whole)))
			search_text(scanner, unquote_inner(&lexer, &lexer.token));
		else if (!report_if_dotted(scanner, whole))
			search_text(scanner, span_of(whole));
	}
}
