/*
 * Cuts SQL text into the tokens that the server's scanner would find, in linear time and with no
 * allocation. Any bytes are accepted. A lexer is a plain value: copy it to look ahead.
 *
 * Unlike the server's scanner it keeps N'..' as one token, and a UESCAPE clause with its string.
 */
#pragma once

#include "sql/facts.h"
#include "sql/words.h"

/* A token's id is one of these, an enum keyword, or the token itself if that is one ASCII byte. */
enum token_id {
	TOKEN_END = 0,
	TOKEN_OPERATOR = 128,
	TOKEN_CAST,   /* :: */
	TOKEN_ARROW,  /* => or := */
	TOKEN_BROKEN, /* a quote or comment that never ends, or a zero byte */
	TOKEN_STRING,
	TOKEN_NUMBER,
	TOKEN_PARAMETER,
	TOKEN_QUOTED, /* an identifier in double quotes */
	TOKEN_WORD,   /* any other identifier that is not in enum keyword */
};

enum quoting {
	QUOTING_PLAIN,
	QUOTING_BACKSLASH,
	QUOTING_UNICODE,
	QUOTING_BITS,
	QUOTING_DOLLAR,
};

struct token {
	uint32_t start, end;
	uint16_t id;
	/* For strings and quoted identifiers: how to read what is between the outer quotes. */
	uint8_t quoting;
	char escape; /* under QUOTING_UNICODE; 0 if the escape character is unknown */
	uint32_t inner_start, inner_end;
	const struct word *word; /* never NULL */
	uint64_t hash;           /* of an unquoted identifier */
};

struct lexer {
	struct span text;
	struct sql_dialect dialect;
	struct token token; /* the current one */
	uint32_t signs_end; /* before this offset, each + or - is known to stand alone */
	bool odd;           /* has passed something that servers reject or disagree about */
};

/* Leaves the lexer on the first token at or after `at`. The text is shorter than 4 GiB. */
void lexer_start(struct lexer *lexer, struct span text, struct sql_dialect dialect, size_t at);
void lexer_next(struct lexer *lexer);
/* The id of the token after the current one. */
unsigned lexer_peek(const struct lexer *lexer);

/* Whether the current token is spelt `text`, in either case. */
bool lexer_is_at(const struct lexer *lexer, const char *text);

/*
 * A string may go on in a later line. `at` is the offset after its closing quote. Returns the
 * offset after the quote that resumes the string, or 0 if none does.
 */
size_t lexer_continuation(struct span text, size_t at);

/* Moves on if the current token is `id`. */
static inline bool lexer_take(struct lexer *lexer, unsigned id)
{
	if (lexer->token.id != id)
		return false;
	lexer_next(lexer);
	return true;
}

static inline struct span lexer_span(const struct lexer *lexer, const struct token *token)
{
	return (struct span){ lexer->text.data + token->start, token->end - token->start };
}

static inline bool token_is_name(unsigned id)
{
	return id >= TOKEN_QUOTED;
}

/* A literal or a parameter. */
static inline bool token_is_value(unsigned id)
{
	return id >= TOKEN_STRING && id <= TOKEN_PARAMETER;
}

static inline bool token_is_terminator(unsigned id)
{
	return id == ';' || id == TOKEN_END;
}
