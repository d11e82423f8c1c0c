#include "sql/unquote.h"

#include "sql/chars.h"

struct decoder {
	struct span in;
	size_t at;
	enum sql_encoding encoding;
	char *out;
	size_t len, size;
	bool full, inexact;
};

static void put(struct decoder *decoder, unsigned char byte)
{
	decoder->inexact |= byte == 0;
	if (decoder->len + 1 < decoder->size)
		decoder->out[decoder->len++] = (char)byte;
	else
		decoder->full = true;
}

static void copy_character(struct decoder *decoder)
{
	size_t end = char_skip(decoder->in, decoder->at, decoder->encoding);
	decoder->full |= decoder->len + (end - decoder->at) >= decoder->size;
	while (!decoder->full && decoder->at < end)
		put(decoder, decoder->in.data[decoder->at++]);
}

static void put_code_point(struct decoder *decoder, uint32_t code)
{
	static const unsigned char lead[] = { 0, 0xc0, 0xe0, 0xf0 };
	int trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
	decoder->inexact |= trailing > 0;
	put(decoder, lead[trailing] | code >> (6 * trailing));
	while (trailing-- > 0)
		put(decoder, 0x80 | (code >> (6 * trailing) & 0x3f));
}

static unsigned char peek(const struct decoder *decoder, size_t ahead)
{
	return char_at(decoder->in, decoder->at + ahead);
}

static uint32_t take_digits(struct decoder *decoder, unsigned base, int least, int most)
{
	uint32_t value = 0;
	int count = 0;
	for (; count < most && char_digit_value(peek(decoder, 0)) < base; count++)
		value = value * base + char_digit_value(decoder->in.data[decoder->at++]);
	decoder->inexact |= count < least;
	return value;
}

/* The lexer guarantees that a character follows the backslash. */
static void take_backslash_escape(struct decoder *decoder)
{
	static const char letters[] = "bfnrtv", controls[] = "\b\f\n\r\t\v";
	decoder->at++;
	unsigned char byte = peek(decoder, 0);
	const char *letter = byte ? strchr(letters, byte) : NULL;
	if (letter) {
		decoder->at++;
		decoder->inexact |= byte == 'v'; /* an escape only on newer servers */
		put(decoder, controls[letter - letters]);
	} else if (char_digit_value(byte) < 8) {
		put_code_point(decoder, take_digits(decoder, 8, 1, 3) & 0xff);
	} else if (byte == 'x' && char_digit_value(peek(decoder, 1)) < 16) {
		decoder->at++;
		put_code_point(decoder, take_digits(decoder, 16, 1, 2));
	} else if (byte == 'u' || byte == 'U') {
		int digits = byte == 'u' ? 4 : 8;
		decoder->at++;
		put_code_point(decoder, take_digits(decoder, 16, digits, digits));
	} else {
		copy_character(decoder);
	}
}

static void take_unicode_escape(struct decoder *decoder)
{
	unsigned char escape = decoder->in.data[decoder->at++];
	if (peek(decoder, 0) == escape) {
		copy_character(decoder);
		return;
	}
	int digits = peek(decoder, 0) == '+' ? 6 : 4;
	decoder->at += digits == 6;
	put_code_point(decoder, take_digits(decoder, 16, digits, digits));
}

/* Between the outer quotes, a quote is either doubled or the end of one part of the string. */
static void take_quote(struct decoder *decoder)
{
	unsigned char quote = decoder->in.data[decoder->at++];
	if (peek(decoder, 0) == quote) {
		copy_character(decoder);
		return;
	}
	size_t resumed = lexer_continuation(decoder->in, decoder->at);
	if (resumed)
		decoder->at = resumed;
}

bool unquote(const struct lexer *lexer, const struct token *token, char *out, size_t size)
{
	bool quoted = token->id == TOKEN_STRING || token->id == TOKEN_QUOTED;
	enum quoting quoting = quoted ? token->quoting : QUOTING_DOLLAR;
	char quote = token->id == TOKEN_QUOTED ? '"' : '\'';
	struct decoder decoder = {
		.in = quoted ? unquote_inner(lexer, token) : lexer_span(lexer, token),
		.encoding = lexer->dialect.encoding,
		.out = out,
		.size = size,
		.inexact =
			quoting == QUOTING_BITS || (quoting == QUOTING_UNICODE && !token->escape),
	};
	while (decoder.at < decoder.in.len && !decoder.full) {
		char byte = decoder.in.data[decoder.at];
		if (quoting != QUOTING_DOLLAR && byte == quote)
			take_quote(&decoder);
		else if (quoting == QUOTING_BACKSLASH && byte == '\\')
			take_backslash_escape(&decoder);
		else if (quoting == QUOTING_UNICODE && byte == token->escape)
			take_unicode_escape(&decoder);
		else
			copy_character(&decoder);
	}
	out[decoder.len] = '\0';
	if (!quoted)
		unquote_fold(out, decoder.encoding);
	return !decoder.full && !decoder.inexact;
}

void unquote_append(const struct lexer *lexer, const struct token *token, struct buf *out)
{
	/* No escape is shorter than what it stands for. */
	size_t size = token->end - token->start + 1;
	char *value = buf_reserve(out, size);
	unquote(lexer, token, value, size);
	buf_commit(out, strlen(value));
}

/* Drops the last character if cutting the name to length split that character. */
static void trim_partial_utf8(char name[SQL_NAME_SIZE])
{
	size_t len = strlen(name);
	if (len < SQL_NAME_SIZE - 1)
		return;
	size_t last = len - 1;
	while (len - last < 4 && (name[last] & 0xc0) == 0x80)
		last--;
	unsigned char lead = name[last];
	size_t width = 1 + (lead >= 0xc0) + (lead >= 0xe0) + (lead >= 0xf0);
	if (last + width > len)
		name[last] = '\0';
}

void unquote_name(const struct lexer *lexer, const struct token *token, char out[SQL_NAME_SIZE])
{
	if (!unquote(lexer, token, out, SQL_NAME_SIZE) &&
	    lexer->dialect.encoding == SQL_ENCODING_SAFE)
		trim_partial_utf8(out);
}

void unquote_fold(char *text, enum sql_encoding encoding)
{
	struct span span = span_of(text);
	for (size_t at = 0; at < span.len; at = char_skip(span, at, encoding))
		text[at] = (char)char_lower(text[at]);
}
