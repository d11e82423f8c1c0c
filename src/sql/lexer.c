/* Each scan_ function is given the offset of a token, sets its id and returns where it ends. */
#include "sql/lexer.h"

#include <strings.h>

#include "sql/chars.h"
#include "sql/unquote.h"

static bool pair_at(struct span text, size_t at, const char pair[2])
{
	return at + 1 < text.len && text.data[at] == pair[0] && text.data[at + 1] == pair[1];
}

static bool is_newline(char byte)
{
	return byte == '\n' || byte == '\r';
}

static size_t line_end(struct span text, size_t at)
{
	while (at < text.len && !is_newline(text.data[at]))
		at++;
	return at;
}

/* 0 if the comment never ends. */
static size_t block_comment_end(struct span text, size_t at)
{
	size_t depth = 0;
	while (at < text.len) {
		if (pair_at(text, at, "/*")) {
			depth++;
			at += 2;
		} else if (pair_at(text, at, "*/")) {
			at += 2;
			if (--depth == 0)
				return at;
		} else {
			at++;
		}
	}
	return 0;
}

/* Stops at the start of a comment that never ends. */
static inline size_t skip_blanks(struct span text, size_t at)
{
	for (;;) {
		while (char_is(char_at(text, at), CHAR_SPACE))
			at++;
		size_t end = 0;
		if (pair_at(text, at, "--"))
			end = line_end(text, at);
		else if (pair_at(text, at, "/*"))
			end = block_comment_end(text, at);
		if (end == 0)
			return at;
		at = end;
	}
}

size_t lexer_continuation(struct span text, size_t at)
{
	bool newline = false;
	for (;;) {
		if (char_is(char_at(text, at), CHAR_SPACE))
			newline |= is_newline(text.data[at++]);
		else if (pair_at(text, at, "--"))
			at = line_end(text, at);
		else
			return newline && char_at(text, at) == '\'' ? at + 1 : 0;
	}
}

static size_t broken(struct lexer *lexer)
{
	lexer->token.id = TOKEN_BROKEN;
	lexer->odd = true;
	return lexer->text.len;
}

/* The offset of the next `byte`, or of the end of the text. */
static size_t find_byte(struct span text, size_t at, char byte)
{
	const char *found = memchr(text.data + at, byte, text.len - at);
	return found ? (size_t)(found - text.data) : text.len;
}

static size_t find_unescaped_quote(const struct lexer *lexer, size_t at)
{
	struct span text = lexer->text;
	while (at < text.len && text.data[at] != '\'') {
		if (text.data[at] == '\\' && at + 1 < text.len)
			at++;
		at = char_skip(text, at, lexer->dialect.encoding);
	}
	return at;
}

/* `at` is the opening quote, single or double. */
static size_t scan_quoted(struct lexer *lexer, size_t at, enum quoting quoting)
{
	struct span text = lexer->text;
	struct token *token = &lexer->token;
	unsigned char quote = text.data[at++];
	token->id = quote == '"' ? TOKEN_QUOTED : TOKEN_STRING;
	token->quoting = quoting;
	token->inner_start = at;
	for (;;) {
		at = quoting == QUOTING_BACKSLASH ? find_unescaped_quote(lexer, at)
		                                  : find_byte(text, at, quote);
		if (at == text.len)
			return broken(lexer);
		token->inner_end = at++;
		if (quoting != QUOTING_BITS && char_at(text, at) == quote) {
			at++;
			continue;
		}
		size_t resumed = quote == '"' ? 0 : lexer_continuation(text, at);
		if (resumed == 0)
			return at;
		at = resumed;
	}
}

static size_t scan_ordinary_string(struct lexer *lexer, size_t at)
{
	return scan_quoted(lexer, at,
	                   lexer->dialect.backslash_escapes ? QUOTING_BACKSLASH : QUOTING_PLAIN);
}

static size_t scan_dollar_string(struct lexer *lexer, size_t start)
{
	struct span text = lexer->text;
	size_t at = start + 1;
	while (char_is(char_at(text, at), CHAR_LETTER | CHAR_DIGIT))
		at = char_skip(text, at, lexer->dialect.encoding);
	if (char_at(text, at) != '$') {
		lexer->token.id = '$';
		return start + 1;
	}
	size_t tag_len = ++at - start;
	lexer->token.id = TOKEN_STRING;
	lexer->token.quoting = QUOTING_DOLLAR;
	lexer->token.inner_start = at;
	for (; (at = find_byte(text, at, '$')) < text.len; at++) {
		size_t same = 1;
		while (same < tag_len && at + same < text.len &&
		       text.data[at + same] == text.data[start + same])
			same++;
		if (same == tag_len) {
			lexer->token.inner_end = at;
			return at + tag_len;
		}
	}
	return broken(lexer);
}

/* Takes a UESCAPE clause, if one follows a Unicode string or identifier that ends at `end`. */
static size_t scan_uescape(struct lexer *lexer, size_t end)
{
	static const char keyword[] = "uescape";
	const size_t len = sizeof(keyword) - 1;
	struct span text = lexer->text;
	size_t at = skip_blanks(text, end);
	lexer->token.escape = '\\';
	if (text.len - at < len || strncasecmp(text.data + at, keyword, len) != 0 ||
	    char_is(char_at(text, at + len), CHAR_WORD))
		return end;

	struct lexer clause = *lexer;
	clause.token.id = TOKEN_END;
	at = skip_blanks(text, at + len);
	if (char_at(text, at) == '\'')
		at = scan_ordinary_string(&clause, at);
	else if (char_lower(char_at(text, at)) == 'e' && char_at(text, at + 1) == '\'')
		at = scan_quoted(&clause, at + 1, QUOTING_BACKSLASH);
	else if (char_at(text, at) == '$')
		at = scan_dollar_string(&clause, at);

	char escape[2];
	if (clause.token.id == TOKEN_STRING &&
	    unquote(&clause, &clause.token, escape, sizeof(escape))) {
		lexer->token.escape = escape[0];
	} else {
		lexer->token.escape = 0;
		lexer->odd = true;
	}
	return at;
}

static size_t scan_double_quoted(struct lexer *lexer, size_t at, enum quoting quoting)
{
	size_t end = scan_quoted(lexer, at, quoting);
	if (quoting == QUOTING_UNICODE)
		end = scan_uescape(lexer, end);
	if (lexer->token.id == TOKEN_QUOTED) {
		char name[SQL_NAME_SIZE];
		unquote_name(lexer, &lexer->token, name);
		lexer->token.word = word_find_exact(span_of(name));
	}
	return end;
}

/* Scans a quoted token with a one-letter prefix, such as E'..'. 0 if there is none at `at`. */
static size_t scan_prefixed(struct lexer *lexer, size_t at)
{
	struct span text = lexer->text;
	unsigned char prefix = char_lower(text.data[at]);
	if (prefix == 'u' && pair_at(text, at + 1, "&'"))
		return scan_uescape(lexer, scan_quoted(lexer, at + 2, QUOTING_UNICODE));
	if (prefix == 'u' && pair_at(text, at + 1, "&\""))
		return scan_double_quoted(lexer, at + 2, QUOTING_UNICODE);
	if (char_at(text, at + 1) != '\'')
		return 0;
	if (prefix == 'e')
		return scan_quoted(lexer, at + 1, QUOTING_BACKSLASH);
	if (prefix == 'b' || prefix == 'x')
		return scan_quoted(lexer, at + 1, QUOTING_BITS);
	return prefix == 'n' ? scan_ordinary_string(lexer, at + 1) : 0;
}

static size_t scan_word(struct lexer *lexer, size_t start)
{
	struct span text = lexer->text;
	uint64_t hash = 0;
	size_t at = start;
	for (unsigned char byte; char_is(byte = char_at(text, at), CHAR_WORD);) {
		hash = word_hash_step(hash, byte);
		if (byte < 0x80) {
			at++;
		} else {
			at = char_skip(text, at, lexer->dialect.encoding);
			hash = word_hash_step(hash, text.data[at - 1]);
		}
	}
	size_t end = at == start + 1 ? scan_prefixed(lexer, start) : 0;
	if (end)
		return end;
	const struct word *word = word_find((struct span){ text.data + start, at - start }, hash);
	lexer->token.word = word;
	lexer->token.hash = hash;
	lexer->token.id = word->keyword ? word->keyword : TOKEN_WORD;
	return at;
}

static size_t skip_digits(struct span text, size_t at, unsigned base)
{
	for (;; at++) {
		size_t digit = at + (char_at(text, at) == '_');
		if (char_digit_value(char_at(text, digit)) >= base)
			return at;
		at = digit;
	}
}

static size_t skip_decimal(struct span text, size_t at)
{
	at = skip_digits(text, at, 10);
	if (char_at(text, at) == '.' && char_at(text, at + 1) != '.') {
		if (char_is(char_at(text, ++at), CHAR_DIGIT))
			at = skip_digits(text, at, 10);
	}
	if (char_lower(char_at(text, at)) != 'e')
		return at;
	unsigned char sign = char_at(text, at + 1);
	size_t exponent = at + 1 + (sign == '+' || sign == '-');
	return char_is(char_at(text, exponent), CHAR_DIGIT) ? skip_digits(text, exponent, 10) : at;
}

/* Older servers start a new token at a letter that touches a number, and newer ones refuse it. */
static size_t end_numeral(struct lexer *lexer, enum token_id id, size_t end)
{
	lexer->token.id = id;
	lexer->odd |= char_is(char_at(lexer->text, end), CHAR_WORD);
	return end;
}

static size_t scan_number(struct lexer *lexer, size_t at)
{
	struct span text = lexer->text;
	unsigned char mark = text.data[at] == '0' ? char_lower(char_at(text, at + 1)) : 0;
	unsigned base = mark == 'x' ? 16 : mark == 'o' ? 8 : mark == 'b' ? 2 : 0;
	size_t end = base ? skip_digits(text, at + 2, base) : 0;
	return end_numeral(lexer, TOKEN_NUMBER, end > at + 2 ? end : skip_decimal(text, at));
}

static size_t operator_end(struct lexer *lexer, size_t start)
{
	struct span text = lexer->text;
	if (start < lexer->signs_end)
		return start + 1;
	size_t at = start;
	bool standard = true;
	do {
		standard &= !char_is(text.data[at++], CHAR_NOT_STANDARD);
	} while (char_is(char_at(text, at), CHAR_OPERATOR) && !pair_at(text, at, "--") &&
	         !pair_at(text, at, "/*"));
	lexer->signs_end = at;
	while (standard && at > start + 1 && (text.data[at - 1] == '+' || text.data[at - 1] == '-'))
		at--;
	return at;
}

static size_t scan_operator(struct lexer *lexer, size_t start)
{
	if (pair_at(lexer->text, start, "/*"))
		return broken(lexer);
	size_t end = operator_end(lexer, start);
	if (end == start + 1)
		lexer->token.id = (unsigned char)lexer->text.data[start];
	else if (end == start + 2 && pair_at(lexer->text, start, "=>"))
		lexer->token.id = TOKEN_ARROW;
	else
		lexer->token.id = TOKEN_OPERATOR;
	return end;
}

static size_t scan_token(struct lexer *lexer, size_t at)
{
	unsigned char byte = lexer->text.data[at];
	if (char_is(byte, CHAR_LETTER))
		return scan_word(lexer, at);
	if (char_is(byte, CHAR_DIGIT))
		return scan_number(lexer, at);
	if (char_is(byte, CHAR_OPERATOR))
		return scan_operator(lexer, at);

	unsigned char next = char_at(lexer->text, at + 1);
	switch (byte) {
	case '\0':
		return broken(lexer);
	case '\'':
		return scan_ordinary_string(lexer, at);
	case '"':
		return scan_double_quoted(lexer, at, QUOTING_PLAIN);
	case '$':
		if (!char_is(next, CHAR_DIGIT))
			return scan_dollar_string(lexer, at);
		return end_numeral(lexer, TOKEN_PARAMETER, skip_digits(lexer->text, at + 1, 10));
	case '.':
		if (char_is(next, CHAR_DIGIT))
			return scan_number(lexer, at);
		if (next != '.')
			break;
		lexer->token.id = TOKEN_OPERATOR;
		return at + 2;
	case ':':
		if (next != ':' && next != '=')
			break;
		lexer->token.id = next == ':' ? TOKEN_CAST : TOKEN_ARROW;
		return at + 2;
	default:
		break;
	}
	lexer->token.id = byte;
	return at + 1;
}

void lexer_next(struct lexer *lexer)
{
	struct token *token = &lexer->token;
	size_t at = skip_blanks(lexer->text, token->end);
	token->start = at;
	token->id = TOKEN_END;
	token->word = &word_unknown;
	token->end = at < lexer->text.len ? scan_token(lexer, at) : at;
}

void lexer_start(struct lexer *lexer, struct span text, struct sql_dialect dialect, size_t at)
{
	words_prepare();
	*lexer = (struct lexer){ .text = text, .dialect = dialect, .token.end = at };
	lexer_next(lexer);
}

unsigned lexer_peek(const struct lexer *lexer)
{
	struct lexer ahead = *lexer;
	lexer_next(&ahead);
	return ahead.token.id;
}

bool lexer_is_at(const struct lexer *lexer, const char *text)
{
	struct span token = lexer_span(lexer, &lexer->token);
	return token.len == strlen(text) && strncasecmp(token.data, text, token.len) == 0;
}
