/*
 * Pieces together the text that PL/pgSQL's EXECUTE runs, from constants, || and format(). Whatever
 * is known only at run time becomes COMPUTED_PART, as a name or inside a string.
 */
#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

#define COMPUTED_VALUE "'" COMPUTED_PART "'"

enum {
	MAX_PARENTHESES = 4
};

static bool ends_expression(const struct lexer *lexer)
{
	unsigned id = lexer->token.id;
	return token_is_terminator(id) || id == KW_INTO || id == KW_USING || id == KW_LOOP ||
	       id == KW_EXECUTE || id == ')';
}

/* Moves to the next || outside parentheses, or to the end of the expression. */
static void skip_operand(struct lexer *lexer)
{
	for (size_t depth = 0; !token_is_terminator(lexer->token.id); lexer_next(lexer)) {
		if (lexer->token.id == KW_EXECUTE ||
		    (depth == 0 && (ends_expression(lexer) || lexer_is_at(lexer, "||"))))
			return;
		depth += lexer->token.id == '(';
		depth -= lexer->token.id == ')';
	}
}

/* False if the format has a %s, which could bring in any text. */
static bool expand_format(struct span format, struct buf *sql)
{
	bool is_bounded = true;
	for (size_t at = 0; at < format.len; at++) {
		if (format.data[at] != '%') {
			buf_append_byte(sql, format.data[at]);
			continue;
		}
		for (at++; char_at(format, at) && strchr("0123456789$*-", format.data[at]);)
			at++;
		unsigned char type = char_at(format, at);
		buf_append_text(sql, type == '%'   ? "%"
		                     : type == 'L' ? COMPUTED_VALUE
		                                   : COMPUTED_PART);
		is_bounded &= type == '%' || type == 'L' || type == 'I';
	}
	return is_bounded;
}

/* `lexer` is on the first argument of format(). */
static bool read_format(struct lexer *lexer, struct buf *sql)
{
	struct buf format = { 0 };
	while (lexer->token.id == TOKEN_STRING) {
		unquote_append(lexer, &lexer->token, &format);
		lexer_next(lexer);
		if (lexer_is_at(lexer, "||"))
			lexer_next(lexer);
	}

	bool is_whole = lexer->token.id == ',' || lexer->token.id == ')';
	bool is_bounded = expand_format(buf_span(&format), sql) && is_whole;
	if (!is_whole)
		buf_append_text(sql, COMPUTED_PART);
	buf_release(&format);
	return is_bounded;
}

static bool read_concatenation(struct lexer *lexer, struct buf *sql, unsigned depth);

static bool read_operand(struct lexer lexer, struct buf *sql, unsigned depth)
{
	if (lexer.token.id == '(' && depth < MAX_PARENTHESES)
		return read_concatenation(&lexer, sql, depth + 1) && lexer_take(&lexer, ')') &&
		       (ends_expression(&lexer) || lexer_is_at(&lexer, "||"));
	if (lexer.token.id == TOKEN_STRING) {
		unquote_append(&lexer, &lexer.token, sql);
		return true;
	}
	if (lexer.token.word->roles & WORD_CATALOG) {
		lexer_next(&lexer);
		lexer_take(&lexer, '.');
	}
	if (lexer_take(&lexer, KW_FORMAT) && lexer_take(&lexer, '('))
		return read_format(&lexer, sql);

	bool is_value =
		lexer_is_at(&lexer, "quote_literal") || lexer_is_at(&lexer, "quote_nullable");
	buf_append_text(sql, is_value ? COMPUTED_VALUE : COMPUTED_PART);
	return is_value || lexer_is_at(&lexer, "quote_ident");
}

/* `lexer` starts on the token before the first operand, and ends on the one after the last. */
static bool read_concatenation(struct lexer *lexer, struct buf *sql, unsigned depth)
{
	bool is_bounded = true;
	do {
		lexer_next(lexer);
		is_bounded &= read_operand(*lexer, sql, depth);
		skip_operand(lexer);
	} while (lexer_is_at(lexer, "||"));
	return is_bounded;
}

bool template_read(struct lexer lexer, struct buf *sql)
{
	return read_concatenation(&lexer, sql, 0);
}
