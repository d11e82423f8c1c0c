/* The body of a DO block or a routine, and the dynamic SQL that it executes. */
#include "sql/unquote.h"
#include "sql/walk.h"

enum {
	MAX_NESTING = 5,
	PASSED_UP = ~(SQL_PLAIN | SQL_SPELT_START | SQL_CHAINS | SQL_FROM_CLIENT |
	              SQL_RUNS_PREPARED | SQL_ENDS_BACKUP),
};

/* A variable, a column behind the THEN of a CASE, or MERGE's DO NOTHING can look like a command. */
static bool is_command_word(const struct walk *walk)
{
	unsigned id = walk->lexer.token.id, next = lexer_peek(&walk->lexer);
	if (id == KW_LOAD || id == KW_DO)
		return next == TOKEN_STRING || (id == KW_DO && next == KW_LANGUAGE);
	if (token_is_name(next))
		return next != KW_END && next != KW_ELSE && next != KW_WHEN;
	return next == '(' || next == '*' || next == TOKEN_STRING;
}

static bool follows_statement_boundary(const struct walk *walk)
{
	unsigned last = walk->last;
	bool opens = last == KW_BEGIN || last == KW_LOOP || last == KW_THEN || last == KW_ELSE;
	return last == TOKEN_END || last == ';' || (opens && walk->in_plpgsql);
}

static bool starts_statement(const struct walk *walk)
{
	if (walk->depth > 0 || !follows_statement_boundary(walk))
		return false;
	return !walk->in_plpgsql || (walk->lexer.token.id != KW_EXECUTE && is_command_word(walk));
}

/* Whether a statement starts here that names routines and certainly calls none. */
static bool only_names_routines(const struct lexer *lexer)
{
	unsigned next = lexer_peek(lexer);
	switch (lexer->token.id) {
	case KW_GRANT:
		return true;
	case KW_REVOKE:
		return next == KW_ALL || next == KW_EXECUTE || next == KW_GRANT;
	case KW_COMMENT:
		return next == KW_ON;
	case KW_ALTER:
	case KW_DROP:
		return next == KW_FUNCTION || next == KW_PROCEDURE || next == KW_ROUTINE;
	default:
		return false;
	}
}

/* EXECUTE is also a privilege, a part of CREATE TRIGGER, and a possible name for a column. */
static bool is_at_dynamic_sql(const struct walk *walk)
{
	if (!walk->in_plpgsql || walk->lexer.token.id != KW_EXECUTE)
		return false;
	unsigned next = lexer_peek(&walk->lexer);
	if (next == ',' || next == ')' || next == KW_ON || next == KW_FROM || next == KW_INTO ||
	    next == KW_WHEN || next == KW_ELSE || next == KW_END)
		return false;
	switch (walk->last) {
	case KW_QUERY: /* RETURN QUERY */
	case KW_FOR:   /* OPEN c FOR */
	case KW_IN:    /* FOR r IN */
	case KW_AS:    /* the rest run a prepared statement, whose text is just as unknown */
	case KW_EXPLAIN:
	case KW_ANALYZE:
	case KW_ANALYSE:
	case KW_VERBOSE:
		return true;
	case ')':
		return next != KW_FUNCTION && next != KW_PROCEDURE;
	default:
		return follows_statement_boundary(walk);
	}
}

/* PL/pgSQL cuts "INTO a, b.c" out of a statement, wherever it stands, before that is parsed. */
static void skip_into_clause(struct walk *walk)
{
	struct lexer *lexer = &walk->lexer;
	if (!walk->in_plpgsql || walk->last == KW_INSERT || walk->last == KW_MERGE ||
	    walk->last == '.' || !lexer_take(lexer, KW_INTO))
		return;
	lexer_take(lexer, KW_STRICT);
	while (token_is_name(lexer->token.id) || lexer->token.id == TOKEN_PARAMETER) {
		lexer_next(lexer);
		if (!lexer_take(lexer, ',') && !lexer_take(lexer, '.'))
			return;
	}
}

static void end_statement(struct walk *walk)
{
	enum sql_kind kind = walk->statement->kind;
	if (walk->makes_temp && !walk->drops_on_commit)
		walk_flag(walk, SQL_WANTS_PIN);
	if (kind == SQL_PREPARE || kind == SQL_DEALLOCATE || kind == SQL_DEALLOCATE_ALL ||
	    walk->statement->flags & SQL_RUNS_PREPARED)
		walk_mark(walk, SQL_USES_PREPARED);
	walk->command = COMMAND_GENERAL;
	walk->inert = false;
	walk->updates = walk->truncates = walk->makes_temp = walk->drops_on_commit = false;
	walk->levels[0] = (struct level){ 0 };
}

static void search_dynamic_sql(struct walk *outer);

/* The caller has set the scanner, the nesting and the language in `walk`. */
static struct sql_statement search(struct walk *walk, struct span body, struct sql_dialect dialect)
{
	struct sql_statement found = { 0 };
	if (walk->nesting > MAX_NESTING)
		return (struct sql_statement){ .flags = SQL_UNSURE };

	walk->statement = &found;
	lexer_start(&walk->lexer, body, dialect, 0);
	for (; walk->lexer.token.id != TOKEN_END; lexer_next(&walk->lexer)) {
		if (walk->last == ';' && walk->depth == 0)
			end_statement(walk);
		skip_into_clause(walk);
		if (starts_statement(walk)) {
			command_read(walk);
			/* What looked like a command may be a variable of that name. */
			walk->inert = only_names_routines(&walk->lexer);
		}
		/* COPY is inert from its direction on, but a variable may be named copy too. */
		walk->inert &= walk->command != COMMAND_COPY;
		if (is_at_dynamic_sql(walk))
			search_dynamic_sql(walk);
		clauses_step(walk);
	}
	end_statement(walk);
	walk->statement = NULL;
	found.flags = (found.flags & PASSED_UP) | (walk->lexer.odd ? SQL_UNSURE : 0);
	found.marks &= SQL_USES_PREPARED | SQL_LISTS_SETTINGS;
	return found;
}

static void search_inside(struct walk *outer, struct span text, bool is_plpgsql)
{
	struct walk walk = { .scanner = outer->scanner,
		             .nesting = outer->nesting + 1,
		             .in_plpgsql = is_plpgsql,
		             .in_template = outer->in_template || !is_plpgsql };
	struct sql_statement found = search(&walk, text, outer->lexer.dialect);

	/* A statement is refused for a pin that it asks for itself, but not for one in its body. */
	walk_flag(outer, outer->nesting ? found.flags : found.flags & ~SQL_WANTS_PIN);
	walk_mark(outer, found.marks);
	for (size_t i = 0; i < SQL_NOTED_CALLS && found.calls[i]; i++)
		calls_note(outer, found.calls[i]);
}

static void search_dynamic_sql(struct walk *outer)
{
	struct buf sql = { 0 };
	if (!template_read(outer->lexer, &sql))
		walk_flag(outer, SQL_OPAQUE | SQL_COMPUTED);
	search_inside(outer, buf_span(&sql), false);
	buf_release(&sql);
}

void body_search(struct walk *outer)
{
	struct buf body = { 0 };
	unquote_append(&outer->lexer, &outer->lexer.token, &body);
	search_inside(outer, buf_span(&body), true);
	buf_release(&body);
}

struct sql_statement sql_read_body(const struct sql_scanner *scanner, bool is_plpgsql)
{
	struct walk walk = { .scanner = scanner, .nesting = 1, .in_plpgsql = is_plpgsql };
	return search(&walk, scanner->text, scanner->dialect);
}
