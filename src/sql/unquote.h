/* The value of a token, as the server reads it: without quotes and escapes, or folded. */
#pragma once

#include "sql/lexer.h"

/*
 * Writes the value of a string, an identifier or a number, with a terminator. False if the value
 * did not fit or may differ from the server's, as when an escape gives a character outside ASCII.
 */
bool unquote(const struct lexer *lexer, const struct token *token, char *out, size_t size);

/* Appends the value of a string, even where unquote() would call the value inexact. */
void unquote_append(const struct lexer *lexer, const struct token *token, struct buf *out);

/* An identifier, cut to length. An escape for a character outside ASCII is written as UTF-8. */
void unquote_name(const struct lexer *lexer, const struct token *token, char out[SQL_NAME_SIZE]);

/* Folds ASCII letters in place. */
void unquote_fold(char *text, enum sql_encoding encoding);

/* What stands between the outer quotes of a string or a quoted identifier. */
static inline struct span unquote_inner(const struct lexer *lexer, const struct token *token)
{
	return (struct span){ lexer->text.data + token->inner_start,
		              token->inner_end - token->inner_start };
}
