/* What a statement's first words say about it. */
#include "sql/unquote.h"
#include "sql/walk.h"

/* Stops early at a nested parenthesis unless `nested` allows one. */
static void skip_parentheses(struct lexer *head, bool nested)
{
	if (!lexer_take(head, '('))
		return;
	for (size_t depth = 1; depth > 0 && !token_is_terminator(head->token.id);
	     lexer_next(head)) {
		if (head->token.id == '(' && !nested)
			return;
		depth += head->token.id == '(';
		depth -= head->token.id == ')';
	}
}

static void read_name(struct walk *walk, struct lexer *head)
{
	if (!token_is_name(head->token.id)) {
		walk_flag(walk, SQL_UNSURE);
		return;
	}
	unquote_name(head, &head->token, walk->statement->name);
	lexer_next(head);
}

static void read_prepare(struct walk *walk, struct lexer *head)
{
	if (head->token.id == KW_TRANSACTION && lexer_peek(head) == TOKEN_STRING) {
		walk->statement->kind = SQL_PREPARE_TRANSACTION;
		return;
	}
	walk->statement->kind = SQL_PREPARE;
	read_name(walk, head);
	skip_parentheses(head, walk->nesting == 0);
	walk->statement->body = head->token.start;
	if (lexer_take(head, KW_AS) && !token_is_terminator(head->token.id))
		walk->statement->body = head->token.start;
	else
		walk_flag(walk, SQL_UNSURE);
}

static void read_deallocate(struct walk *walk, struct lexer *head)
{
	if (head->token.id == KW_PREPARE && token_is_name(lexer_peek(head)))
		lexer_next(head);
	walk->statement->kind = head->token.id == KW_ALL ? SQL_DEALLOCATE_ALL : SQL_DEALLOCATE;
	if (head->token.id != KW_ALL)
		read_name(walk, head);
}

static void read_declare(struct walk *walk, struct lexer *head)
{
	enum {
		MAX_WORDS_BEFORE_HOLD = 16
	};
	for (int i = 0; token_is_name(head->token.id) && head->token.id != KW_FOR; i++) {
		if (i == MAX_WORDS_BEFORE_HOLD) {
			walk_flag(walk, SQL_CURSORS);
			return;
		}
		if (head->token.id == KW_WITH && lexer_peek(head) == KW_HOLD)
			walk_flag(walk, SQL_CURSORS | SQL_WANTS_PIN);
		lexer_next(head);
	}
}

/* Notes the database that must have no connections. Its name may be written as a string. */
static void note_database_to_vacate(struct walk *walk, const struct lexer *at)
{
	if (!token_is_name(at->token.id) && at->token.id != TOKEN_STRING)
		return;
	unquote_name(at, &at->token, walk->statement->name);
	walk_mark(walk, SQL_VACATES);
}

/* `head` is past DATABASE. */
static void read_database(struct walk *walk, struct lexer *head, unsigned verb)
{
	if (walk->nesting > 0)
		return;
	if (verb == KW_DROP && head->token.id == KW_IF && lexer_peek(head) == KW_EXISTS) {
		lexer_next(head);
		lexer_next(head);
	}

	struct lexer name = *head;
	lexer_next(head);
	if (verb == KW_CREATE) {
		strcpy(walk->statement->name, "template1");
		walk_mark(walk, SQL_VACATES);
		while (!token_is_terminator(head->token.id) && head->token.id != KW_TEMPLATE)
			lexer_next(head);
		lexer_next(head);
		lexer_take(head, '=');
		if (head->token.id != KW_DEFAULT)
			note_database_to_vacate(walk, head);
	} else if (verb == KW_DROP || head->token.id == KW_RENAME ||
	           head->token.id == KW_TABLESPACE || lexer_peek(head) == KW_TABLESPACE) {
		note_database_to_vacate(walk, &name);
	}
}

static void read_definition(struct walk *walk, struct lexer *head, unsigned verb)
{
	walk->command = verb == KW_CREATE ? COMMAND_CREATE : COMMAND_ALTER;
	walk->inert = verb == KW_DROP;
	if (lexer_take(head, KW_OR))
		lexer_take(head, KW_REPLACE);
	if (!lexer_take(head, KW_GLOBAL) && !lexer_take(head, KW_LOCAL) &&
	    !lexer_take(head, KW_UNLOGGED))
		lexer_take(head, KW_UNIQUE);

	bool is_temporary = lexer_take(head, KW_TEMP) || lexer_take(head, KW_TEMPORARY);
	unsigned object = head->token.id;
	bool defines = verb != KW_DROP && !(is_temporary && object == KW_TABLE);

	walk->makes_temp |= is_temporary;
	walk->may_be_filled =
		verb == KW_CREATE && (object == KW_TABLE || object == KW_MATERIALIZED);
	walk_flag(walk, SQL_TEMP | (defines ? SQL_DEFINES : 0));
	walk_mark(walk, (object == KW_EVENT || object == KW_EXTENSION ? 0 : SQL_STORES) |
	                        (verb == KW_DROP ? SQL_DROPS : 0));
	lexer_next(head);
	switch (object) {
	case KW_INDEX:
		if (verb == KW_CREATE)
			walk->command = COMMAND_CREATE_INDEX;
		break;
	case KW_FUNCTION:
	case KW_PROCEDURE:
	case KW_ROUTINE:
	case KW_AGGREGATE:
		if (verb == KW_CREATE && object != KW_AGGREGATE)
			walk->command = COMMAND_CREATE_ROUTINE;
		walk_mark(walk, SQL_OF_ROUTINE);
		walk->inert = true;
		break;
	case KW_EXTENSION:
		walk_flag(walk, verb == KW_DROP ? 0 : SQL_OPAQUE);
		break;
	case KW_SYSTEM:
		walk_flag(walk, SQL_OUTLIVES_ROLLBACK);
		break;
	case KW_DATABASE:
		read_database(walk, head, verb);
		break;
	default:
		break;
	}
}

/* The statements that evaluate no expression. `head` is past the verb. */
static bool read_inert_command(struct walk *walk, struct lexer *head, unsigned verb)
{
	switch (verb) {
	case KW_SET:
		settings_read_set(walk, head);
		return true;
	case KW_RESET:
		settings_read_reset(walk, head);
		return true;
	case KW_DISCARD:
		if (head->token.id == KW_ALL)
			walk->statement->kind = SQL_DISCARD_ALL;
		if (head->token.id == KW_TEMP || head->token.id == KW_TEMPORARY) {
			walk_flag(walk, SQL_TEMP);
			walk_mark(walk, SQL_DROPS);
		}
		return true;
	case KW_PREPARE:
		read_prepare(walk, head);
		return true;
	case KW_DEALLOCATE:
		read_deallocate(walk, head);
		return true;
	case KW_VACUUM:
	case KW_ANALYZE:
	case KW_ANALYSE:
	case KW_GRANT:
	case KW_REVOKE:
	case KW_COMMENT:
		return true;
	default:
		return false;
	}
}

static uint32_t flags_of_verb(unsigned verb)
{
	switch (verb) {
	case KW_LISTEN:
		return SQL_LISTENS | SQL_WANTS_PIN;
	case KW_UNLISTEN:
		return SQL_LISTENS;
	case KW_LOAD:
		return SQL_LOADS | SQL_WANTS_PIN;
	case KW_LOCK:
		return SQL_HOLDS;
	case KW_FETCH:
	case KW_MOVE:
		return SQL_MOVES_CURSOR;
	case KW_CLOSE:
		return SQL_MOVES_CURSOR | SQL_CURSORS;
	case KW_CALL:
		return SQL_CALLS;
	case KW_DO:
		return SQL_OPAQUE;
	case KW_EXECUTE:
		return SQL_RUNS_PREPARED;
	default:
		return 0;
	}
}

/* The second word tells a command from a PL/pgSQL variable that has its name. */
static bool fires_event_triggers(unsigned verb, unsigned second)
{
	switch (verb) {
	case KW_CREATE:
	case KW_ALTER:
	case KW_DROP:
	case KW_GRANT:
	case KW_REVOKE:
	case KW_REINDEX:
		return true;
	case KW_COMMENT:
		return second == KW_ON;
	case KW_IMPORT:
		return second == KW_FOREIGN;
	case KW_REFRESH:
		return second == KW_MATERIALIZED;
	case KW_SECURITY:
		return second == KW_LABEL;
	default:
		return false;
	}
}

static void read_utility(struct walk *walk, struct lexer *head)
{
	unsigned verb = head->token.id;
	walk_flag(walk, flags_of_verb(verb));
	lexer_next(head);
	if (fires_event_triggers(verb, head->token.id))
		names_report_ddl(walk);
	switch (verb) {
	case KW_IMPORT:
		walk_flag(walk, head->token.id == KW_FOREIGN ? SQL_DEFINES : 0);
		break;
	case KW_EXECUTE:
		walk->statement->kind = SQL_EXECUTE;
		read_name(walk, head);
		break;
	case KW_SHOW:
		walk_mark(walk, SQL_SHOWS);
		break;
	case KW_TRUNCATE:
		walk->truncates = true;
		break;
	case KW_COPY:
		walk->statement->kind = SQL_COPY;
		walk->command = COMMAND_COPY;
		walk->copy_has_direction = false;
		break;
	case KW_DO:
		walk->command = COMMAND_DO;
		break;
	case KW_DECLARE:
		read_declare(walk, head);
		break;
	case KW_CREATE:
	case KW_ALTER:
	case KW_DROP:
		read_definition(walk, head, verb);
		break;
	default:
		if (verb == KW_COMMENT || verb == KW_GRANT || verb == KW_REVOKE)
			walk_mark(walk, SQL_STORES);
		walk->inert = read_inert_command(walk, head, verb);
	}
}

static void read_explain(struct walk *walk, struct lexer *head)
{
	lexer_next(head);
	skip_parentheses(head, false);
	if (!lexer_take(head, KW_ANALYZE))
		lexer_take(head, KW_ANALYSE);
	lexer_take(head, KW_VERBOSE);
	unsigned verb = head->token.id;
	if (verb == KW_EXECUTE || verb == KW_CREATE || verb == KW_DECLARE)
		read_utility(walk, head);
	walk->statement->kind = SQL_OTHER;
}

void command_read(struct walk *walk)
{
	struct lexer head;
	switch (walk->lexer.token.id) {
	case '(':
	case KW_SELECT:
	case KW_INSERT:
	case KW_UPDATE:
	case KW_DELETE:
	case KW_MERGE:
	case KW_WITH:
	case KW_VALUES:
	case KW_TABLE:
		walk->statement->kind = SQL_DATA;
		break;
	case KW_BEGIN:
	case KW_START:
	case KW_COMMIT:
	case KW_END:
	case KW_ROLLBACK:
	case KW_ABORT:
	case KW_SAVEPOINT:
	case KW_RELEASE:
		head = walk->lexer;
		transaction_read(walk->statement, &head);
		break;
	case KW_EXPLAIN:
		head = walk->lexer;
		read_explain(walk, &head);
		break;
	default:
		head = walk->lexer;
		read_utility(walk, &head);
	}
}
