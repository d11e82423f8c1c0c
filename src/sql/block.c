/* The body of a DO block, and the constant SQL that it executes. */
#include "sql/unquote.h"
#include "sql/walk.h"

enum {
	MAX_NESTING = 3,
	MAX_ESCAPED_BODY = 8192,
	/* The flags from SQL_ADVISORY on. */
	EFFECTS = (SQL_MOVES_CURSOR * 2 - SQL_ADVISORY) & ~SQL_WANTS_PIN,
	PASSED_UP = EFFECTS | SQL_UNSURE | SQL_CALLS | SQL_CALLS_UNKNOWN | SQL_SETS,
};

static bool starts_statement(const struct walk *walk)
{
	switch (walk->last) {
	case TOKEN_END:
	case ';':
	case KW_BEGIN:
	case KW_LOOP:
	case KW_THEN:
	case KW_ELSE:
		return walk->depth == 0;
	default:
		return false;
	}
}

static bool is_executed(const struct walk *walk)
{
	return walk->lexer.token.id == TOKEN_STRING &&
	       (walk->last == KW_EXECUTE || (walk->last == '(' && walk->second_last == KW_FORMAT));
}

static uint32_t search(const struct walk *outer, struct span body)
{
	struct sql_statement found = { 0 };
	struct walk walk = { .scanner = outer->scanner,
		             .statement = &found,
		             .nesting = outer->nesting + 1 };
	lexer_start(&walk.lexer, body, outer->lexer.dialect, 0);
	for (; walk.lexer.token.id != TOKEN_END; lexer_next(&walk.lexer)) {
		if (walk.last == ';' && walk.depth == 0) {
			walk.command = COMMAND_GENERAL;
			walk.levels[0] = (struct level){ 0 };
		}
		if (starts_statement(&walk))
			command_read(&walk);
		/* What looked like a command may be a variable of that name. */
		walk.inert = false;
		if (is_executed(&walk))
			block_search(&walk);
		clauses_step(&walk);
	}
	return (found.flags & PASSED_UP) | (walk.lexer.odd ? SQL_UNSURE : 0);
}

void block_search(struct walk *outer)
{
	const struct token *token = &outer->lexer.token;
	struct span body = unquote_inner(&outer->lexer, token);
	bool verbatim = token->quoting == QUOTING_DOLLAR ||
	                (token->quoting == QUOTING_PLAIN && !memchr(body.data, '\'', body.len));
	char decoded[MAX_ESCAPED_BODY];
	if (outer->nesting == MAX_NESTING ||
	    (!verbatim && !unquote(&outer->lexer, token, decoded, sizeof(decoded))))
		walk_flag(outer, SQL_UNSURE | EFFECTS);
	else
		walk_flag(outer, search(outer, verbatim ? body : span_of(decoded)));
}
