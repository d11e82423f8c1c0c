/* The body of a DO block or a routine, and the dynamic SQL that it executes. */
#include "sql/unquote.h"
#include "sql/walk.h"

enum {
	MAX_NESTING = 5,
	PASSED_UP = ~(SQL_PLAIN | SQL_SPELT_START | SQL_CHAINS | SQL_FROM_CLIENT |
	              SQL_RUNS_PREPARED | SQL_ENDS_BACKUP),
};

/* A variable, or a column behind the THEN of a CASE, may have the name of a command. */
static bool is_variable(const struct walk *walk)
{
	unsigned next = lexer_peek(&walk->lexer);
	if (walk->lexer.token.id == KW_LOAD)
		return next != TOKEN_STRING;
	if (token_is_name(next))
		return next == KW_END || next == KW_ELSE;
	return next != '(' && next != '*' && next != TOKEN_STRING;
}

static bool starts_statement(const struct walk *walk)
{
	unsigned last = walk->last;
	bool opens = last == KW_BEGIN || last == KW_LOOP || last == KW_THEN || last == KW_ELSE;
	if (walk->depth > 0 || !(last == TOKEN_END || last == ';' || (opens && walk->in_plpgsql)))
		return false;
	return !walk->in_plpgsql || (walk->lexer.token.id != KW_EXECUTE && !is_variable(walk));
}

/* Not so in GRANT EXECUTE, or in a trigger's EXECUTE FUNCTION. */
static bool is_at_dynamic_sql(const struct walk *walk)
{
	if (!walk->in_plpgsql || walk->lexer.token.id != KW_EXECUTE || walk->last == '.')
		return false;
	unsigned next = lexer_peek(&walk->lexer);
	return next != KW_ON && next != ',' && next != KW_FUNCTION && next != KW_PROCEDURE;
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
	walk->updates = walk->truncates = walk->makes_temp = walk->drops_on_commit = false;
	walk->levels[0] = (struct level){ 0 };
}

static void search_dynamic_sql(struct walk *outer);

/* `walk` has its scanner, its nesting and its language. */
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
		if (starts_statement(walk))
			command_read(walk);
		/* What looked like a command may be a variable of that name. */
		walk->inert = false;
		if (is_at_dynamic_sql(walk))
			search_dynamic_sql(walk);
		clauses_step(walk);
	}
	end_statement(walk);
	walk->statement = NULL;
	return (struct sql_statement){
		.flags = (found.flags & PASSED_UP) | (walk->lexer.odd ? SQL_UNSURE : 0),
		.marks = found.marks & (SQL_USES_PREPARED | SQL_LISTS_SETTINGS),
	};
}

static void search_inside(struct walk *outer, struct span text, bool is_plpgsql)
{
	struct walk walk = { .scanner = outer->scanner,
		             .nesting = outer->nesting + 1,
		             .in_plpgsql = is_plpgsql,
		             .in_template = outer->in_template || !is_plpgsql };
	struct sql_statement found = search(&walk, text, outer->lexer.dialect);

	/* Only the pins that a statement's own words ask for are refused ahead of it. */
	walk_flag(outer, outer->nesting ? found.flags : found.flags & ~SQL_WANTS_PIN);
	walk_mark(outer, found.marks);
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
