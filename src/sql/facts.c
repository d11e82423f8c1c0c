/* Splits text into statements, and takes each one through the rest of this folder. */
#include "sql/facts.h"

#include "base/hash.h"
#include "sql/walk.h"

/* Where a CREATE FUNCTION or CREATE PROCEDURE stands with its BEGIN ATOMIC bodies. */
struct bodies {
	uint32_t open;
	bool at_start;  /* of a statement within a body */
	bool in_header; /* of a routine, where a body may open */
};

static bool creates_routine(struct lexer head)
{
	if (!lexer_take(&head, KW_CREATE))
		return false;
	if (lexer_take(&head, KW_OR))
		lexer_take(&head, KW_REPLACE);
	return head.token.id == KW_FUNCTION || head.token.id == KW_PROCEDURE;
}

/* A body's END stands where a statement could start. A CASE's END, or a label, never does. */
static void follow_bodies(struct bodies *bodies, const struct walk *walk)
{
	unsigned id = walk->lexer.token.id;
	if (walk->depth > 0)
		return;
	if (bodies->at_start) {
		bodies->open -= id == KW_END;
		bodies->in_header = creates_routine(walk->lexer);
	}
	bodies->at_start = id == ';';
	if (bodies->in_header && id == KW_ATOMIC && walk->last == KW_BEGIN) {
		bodies->open++;
		bodies->at_start = true;
	}
}

static uint64_t hash_bytes(uint64_t hash, struct span bytes)
{
	uint64_t chunk;
	size_t at = 0;
	for (; at + sizeof(chunk) <= bytes.len; at += sizeof(chunk)) {
		memcpy(&chunk, bytes.data + at, sizeof(chunk));
		hash = hash_mix(hash, chunk);
	}
	for (chunk = 1; at < bytes.len; at++)
		chunk = chunk << 8 | (unsigned char)bytes.data[at];
	return hash_mix(hash, chunk);
}

/* `list_shape` is the shape after a list's first value, so that further values add nothing. */
static void hash_token(const struct walk *walk, uint64_t *list_shape)
{
	struct sql_statement *statement = walk->statement;
	const struct token *token = &walk->lexer.token;
	struct span text = lexer_span(&walk->lexer, token);
	if (token_is_value(token->id)) {
		if (walk->last != ',' || !token_is_value(walk->second_last))
			*list_shape = hash_mix(statement->shape, TOKEN_PARAMETER);
		statement->shape = *list_shape;
		if (token->id != TOKEN_PARAMETER)
			statement->values = hash_bytes(statement->values, text);
	} else if (token->id >= TOKEN_WORD) {
		statement->shape = hash_mix(statement->shape, token->hash << 8);
	} else {
		statement->shape = hash_bytes(statement->shape, text);
	}
}

static void walk_to_end(struct walk *walk)
{
	struct bodies bodies = { .in_header = true };
	uint64_t list_shape = 0;
	const struct token *token = &walk->lexer.token;
	for (; token->id != TOKEN_END; lexer_next(&walk->lexer)) {
		if (token->id == ';' && walk->depth == 0 && bodies.open == 0)
			break;
		if (walk->command == COMMAND_CREATE_ROUTINE)
			follow_bodies(&bodies, walk);
		hash_token(walk, &list_shape);
		clauses_step(walk);
		walk->statement->end = token->end;
	}
	if (walk->lexer.odd || walk->depth > 0 || bodies.open > 0)
		walk_flag(walk, SQL_UNSURE);
}

/* A comment may hold bytes that the encoding forbids, and only newer servers skip \v. */
static bool is_portable_ascii(struct span text, size_t from, size_t to)
{
	for (size_t at = from; at < to; at++) {
		unsigned char byte = text.data[at];
		if (byte == '\0' || byte == '\v' || byte >= 0x80)
			return false;
	}
	return true;
}

static bool find_statement(const struct sql_scanner *scanner, struct lexer *lexer)
{
	if (scanner->at >= scanner->text.len)
		return false;
	lexer_start(lexer, scanner->text, scanner->dialect, scanner->at);
	while (lexer->token.id == ';')
		lexer_next(lexer);
	return lexer->token.id != TOKEN_END;
}

bool sql_next_statement(struct sql_scanner *scanner, struct sql_statement *statement)
{
	/* Each deeper level is set when it is entered. */
	struct walk walk;
	memset(&walk, 0, offsetof(struct walk, levels) + sizeof(walk.levels[0]));
	if (!find_statement(scanner, &walk.lexer)) {
		scanner->at = scanner->text.len;
		return false;
	}
	*statement = (struct sql_statement){ .start = walk.lexer.token.start };
	walk.scanner = scanner;
	walk.statement = statement;
	command_read(&walk);
	walk_to_end(&walk);

	size_t next = walk.lexer.token.end;
	if (walk.makes_temp)
		statement->marks |= SQL_MAKES_TEMP;
	if (walk.makes_temp && !walk.drops_on_commit)
		statement->flags |= SQL_WANTS_PIN;
	if (statement->kind == SQL_PREPARE) {
		statement->flags &= SQL_UNSURE;
		statement->marks = 0;
	}
	if (statement->flags & SQL_PLAIN && !is_portable_ascii(scanner->text, scanner->at, next))
		statement->flags &= ~SQL_PLAIN;
	scanner->at = next;
	return true;
}

bool sql_has_more(const struct sql_scanner *scanner)
{
	struct lexer lexer;
	return find_statement(scanner, &lexer);
}
