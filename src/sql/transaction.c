/* The statements that begin and end transactions and savepoints. */
#include "sql/unquote.h"
#include "sql/walk.h"

static enum sql_isolation read_isolation(struct lexer *head)
{
	if (!lexer_take(head, KW_LEVEL))
		return SQL_ISOLATION_UNSET;
	if (lexer_take(head, KW_SERIALIZABLE))
		return SQL_SERIALIZABLE;
	if (lexer_take(head, KW_REPEATABLE))
		return lexer_take(head, KW_READ) ? SQL_REPEATABLE_READ : SQL_ISOLATION_UNSET;
	if (!lexer_take(head, KW_READ))
		return SQL_ISOLATION_UNSET;
	if (lexer_take(head, KW_COMMITTED))
		return SQL_READ_COMMITTED;
	return lexer_take(head, KW_UNCOMMITTED) ? SQL_READ_UNCOMMITTED : SQL_ISOLATION_UNSET;
}

bool transaction_read_modes(struct sql_modes *modes, struct lexer *head)
{
	bool consistent = true;
	for (;;) {
		uint8_t *mode = &modes->deferrable;
		uint8_t value = 0;
		if (lexer_take(head, KW_ISOLATION)) {
			mode = &modes->isolation;
			value = read_isolation(head);
		} else if (lexer_take(head, KW_READ)) {
			mode = &modes->read_only;
			if (lexer_take(head, KW_ONLY))
				value = SQL_YES;
			else if (lexer_take(head, KW_WRITE))
				value = SQL_NO;
		} else {
			bool negated = lexer_take(head, KW_NOT);
			if (lexer_take(head, KW_DEFERRABLE))
				value = negated ? SQL_NO : SQL_YES;
		}
		if (!value)
			return false;
		consistent &= !*mode || *mode == value;
		*mode = value;
		if (token_is_terminator(head->token.id))
			return consistent;
		lexer_take(head, ',');
	}
}

static void skip_optional_keyword(struct lexer *head)
{
	if (!lexer_take(head, KW_WORK))
		lexer_take(head, KW_TRANSACTION);
}

static void read_begin(struct sql_statement *statement, struct lexer *head)
{
	statement->kind = SQL_BEGIN;
	if (token_is_terminator(head->token.id) || transaction_read_modes(&statement->modes, head))
		statement->flags |= SQL_PLAIN;
}

static void read_savepoint(struct sql_statement *statement, struct lexer *head, enum sql_kind kind)
{
	statement->kind = kind;
	/* A savepoint may itself be called "savepoint". */
	if (head->token.id == KW_SAVEPOINT && token_is_name(lexer_peek(head)))
		lexer_next(head);
	if (token_is_name(head->token.id))
		unquote_name(head, &head->token, statement->name);
	else
		statement->flags |= SQL_UNSURE;
}

static void read_ending(struct sql_statement *statement, struct lexer *head, enum sql_kind kind)
{
	if (head->token.id == KW_PREPARED) {
		statement->flags |= SQL_OUTLIVES_ROLLBACK | (kind == SQL_COMMIT ? SQL_DEFINES : 0);
		return;
	}
	skip_optional_keyword(head);
	if (kind == SQL_ROLLBACK && lexer_take(head, KW_TO)) {
		read_savepoint(statement, head, SQL_ROLLBACK_TO);
		return;
	}
	statement->kind = kind;
	if (lexer_take(head, KW_AND)) {
		bool negated = lexer_take(head, KW_NO);
		if (!lexer_take(head, KW_CHAIN))
			return;
		if (!negated) {
			statement->flags |= SQL_CHAINS;
			return;
		}
	}
	if (token_is_terminator(head->token.id))
		statement->flags |= SQL_PLAIN;
}

void transaction_read(struct sql_statement *statement, struct lexer *head)
{
	unsigned verb = head->token.id;
	lexer_next(head);
	switch (verb) {
	case KW_BEGIN:
		skip_optional_keyword(head);
		read_begin(statement, head);
		break;
	case KW_START:
		if (lexer_take(head, KW_TRANSACTION)) {
			statement->flags |= SQL_SPELT_START;
			read_begin(statement, head);
		}
		break;
	case KW_COMMIT:
	case KW_END:
		read_ending(statement, head, SQL_COMMIT);
		break;
	case KW_ROLLBACK:
	case KW_ABORT:
		read_ending(statement, head, SQL_ROLLBACK);
		break;
	default:
		read_savepoint(statement, head, verb == KW_RELEASE ? SQL_RELEASE : SQL_SAVEPOINT);
	}
}
