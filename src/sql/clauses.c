/* Follows a statement token by token: its parentheses, its clauses and its names. */
#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

static bool is_creating(const struct walk *walk)
{
	return walk->command == COMMAND_CREATE || walk->command == COMMAND_CREATE_ROUTINE;
}

static void note_copy_direction(struct walk *walk, unsigned direction)
{
	/* The server takes both STDIN and STDOUT to mean the client, in either direction. */
	unsigned other_end = lexer_peek(&walk->lexer);
	bool is_client = other_end == KW_STDIN || other_end == KW_STDOUT;
	if (!is_client)
		walk_flag(walk, SQL_OUTLIVES_ROLLBACK);
	if (direction == KW_FROM)
		walk_flag(walk, SQL_MAY_NEXTVAL | (is_client ? SQL_FROM_CLIENT : 0));
	walk->copy_has_direction = true;
	walk->inert = true; /* options look like calls */
}

static void note_into(struct walk *walk, struct level *level)
{
	/* In PL/pgSQL, SELECT INTO makes no table. */
	if (level->selects && !walk->in_plpgsql) {
		unsigned next = lexer_peek(&walk->lexer);
		walk->makes_temp |= next == KW_TEMP || next == KW_TEMPORARY || next == KW_LOCAL ||
		                    next == KW_GLOBAL;
		walk_flag(walk, SQL_TEMP | (walk->makes_temp ? 0 : SQL_DEFINES));
		names_report_ddl(walk);
	}
	if (walk->last == KW_INSERT) {
		level->inserts = true;
		walk_flag(walk, SQL_MAY_NEXTVAL | SQL_NEXTVAL);
	} else if (walk->last == KW_MERGE) {
		level->merges = true;
		walk_flag(walk, SQL_MAY_NEXTVAL);
	}
}

static void note_create_as_execute(struct walk *walk)
{
	struct lexer ahead = walk->lexer;
	lexer_next(&ahead);
	if (!token_is_name(ahead.token.id))
		return;
	walk_flag(walk, SQL_RUNS_PREPARED);
	unquote_name(&ahead, &ahead.token, walk->statement->name);
}

/* Notes the keywords that give a flag or a mark wherever they stand. */
static void note_fact(struct walk *walk, struct level *level, unsigned id)
{
	switch (id) {
	case KW_INTO:
		note_into(walk, level);
		break;
	case KW_INSERT:
		if (level->merges && walk->last == KW_THEN)
			walk_flag(walk, SQL_NEXTVAL);
		break;
	case KW_UPDATE:
		walk->updates = true;
		break;
	case KW_DEFAULT:
		if (!is_creating(walk) && walk->command != COMMAND_ALTER) {
			walk_flag(walk, SQL_MAY_NEXTVAL);
			names_report_defaults(walk);
		}
		break;
	case KW_LOCKED:
		if (walk->last == KW_SKIP) {
			walk_flag(walk, SQL_HOLDS);
			walk_mark(walk, SQL_NEVER_WAITS);
		}
		break;
	case KW_NOWAIT:
		walk_mark(walk, SQL_NEVER_WAITS);
		break;
	case KW_AS:
		if (walk->may_be_filled && walk->depth == 0)
			walk->statement->marks &= ~SQL_STORES;
		break;
	case KW_DROP:
		walk->drops_on_commit |= walk->last == KW_COMMIT && walk->second_last == KW_ON;
		break;
	case KW_EXECUTE:
		if (is_creating(walk) && walk->last == KW_AS && walk->depth == 0 && !level->selects)
			note_create_as_execute(walk);
		break;
	case KW_FROM:
	case KW_TO:
		if (walk->command == COMMAND_COPY && walk->depth == 0 && !walk->copy_has_direction)
			note_copy_direction(walk, id);
		break;
	default:
		break;
	}
}

static void note_clause(struct walk *walk, struct level *level, unsigned id)
{
	switch (id) {
	case KW_SELECT:
		level->selects = true;
		level->clause = CLAUSE_OTHER;
		break;
	case KW_WITH:
		level->clause = CLAUSE_WITH;
		break;
	case KW_BY:
		level->clause = walk->last == KW_GROUP ? CLAUSE_GROUP_BY : CLAUSE_OTHER;
		break;
	case KW_RETURNING:
		level->merges = false;
		level->clause = CLAUSE_OTHER;
		break;
	case KW_FROM:
	case KW_ORDINALITY:
		level->clause = CLAUSE_OTHER;
		break;
	case KW_JOIN:
		level->open_joins += walk->last != KW_CROSS;
		break;
	case KW_USING:
		level->clause = CLAUSE_OTHER;
		level->open_joins -= level->open_joins > 0;
		break;
	case KW_ON:
		if (level->open_joins > 0)
			level->open_joins--;
		else if (level->inserts)
			walk->expects_operand = false; /* ON CONFLICT */
		break;
	case KW_CASE:
		level->open_cases++;
		break;
	case KW_END:
		level->open_cases -= level->open_cases > 0;
		break;
	default:
		break;
	}
}

static bool leads_operand(const struct walk *walk, const struct token *token)
{
	uint16_t roles = token->word->roles;
	if (token->id == TOKEN_QUOTED)
		return false;
	if (token->id == KW_NOT)
		return walk->expects_operand; /* no operand follows in `a NOT LIKE (b)` */
	if (roles & WORD_MAY_LEAD)
		return walk->last != KW_FROM && walk->last != KW_JOIN && walk->last != KW_WHERE &&
		       walk->last != KW_AND && walk->last != KW_OR;
	return roles & (walk->in_plpgsql ? WORD_LEADS | WORD_LEADS_IN_BLOCK : WORD_LEADS);
}

/* (1).f is another way to write f(1). A computed f is left to SQL_MENTION_ANY_TABLE. */
static bool is_call_by_attribute(const struct walk *walk)
{
	const struct word *word = walk->lexer.token.word;
	if (!word->call_flags && !(walk->scanner->wants_names && walk->second_last == ')'))
		return false;
	return !(word->roles & WORD_NEVER_UNARY) && !walk_is_at_computed(walk) &&
	       lexer_peek(&walk->lexer) != '(';
}

/* Returns the id by which the token is remembered. */
static unsigned step_name(struct walk *walk)
{
	const struct token *token = &walk->lexer.token;
	bool qualified = walk->last == '.';
	if (!qualified) {
		walk->name.is_operand = walk->expects_operand;
		walk->name.names_cte = walk->after_cte && walk->last == ',';
		walk->name.before = walk->last;
		walk->name.second_before = walk->second_last;
	}
	walk->name.qualified = qualified;
	walk->name.token = *token;
	walk->expects_operand = !qualified && leads_operand(walk, token);
	if (walk->command == COMMAND_COPY && token->id == KW_WHERE)
		walk->inert = false;
	if (walk->inert)
		return qualified ? TOKEN_WORD : token->id;

	if (token->word->roles & WORD_PREPARED_VIEW)
		walk_flag(walk, SQL_LISTS_PREPARED);
	if (token->word->roles & WORD_SETTINGS_VIEW) {
		walk_flag(walk, walk->updates ? SQL_OPAQUE : 0);
		walk_mark(walk, SQL_LISTS_SETTINGS);
	}
	/* A temporary table is not SQL_DEFINES, so copied defaults count as if written out. */
	if (walk->makes_temp && names_is_model_table(walk))
		walk_flag(walk, SQL_CALLS);
	if (walk->scanner->wants_names)
		names_report(walk);
	if (qualified) {
		if (is_call_by_attribute(walk))
			calls_report(walk);
		return TOKEN_WORD;
	}
	if (token->id > KEYWORD_BASE) {
		struct level *level = walk_level(walk);
		note_fact(walk, level, token->id);
		note_clause(walk, level, token->id);
	}
	return token->id;
}

/* The current token is the dot after a name, which may be pg_temp or pg_temp_N. */
static void note_schema(struct walk *walk)
{
	const struct token *schema = &walk->name.token;
	size_t first = schema->id == TOKEN_QUOTED ? schema->inner_start : schema->start;
	bool escaped = schema->id == TOKEN_QUOTED && schema->quoting == QUOTING_UNICODE;
	if (!escaped && char_at(walk->lexer.text, first + 2) != '_')
		return;
	char name[SQL_NAME_SIZE];
	unquote_name(&walk->lexer, schema, name);
	if (!span_is(span_of(name), "pg_temp") && !span_starts_with(span_of(name), "pg_temp_"))
		return;
	walk_flag(walk, SQL_TEMP);
	walk->makes_temp |=
		is_creating(walk) || (walk->name.before == KW_INTO && walk_level(walk)->selects);
}

static void open_parenthesis(struct walk *walk)
{
	unsigned last = walk->last;
	if (token_is_name(last) && !walk->inert)
		calls_check(walk);
	if (walk->command == COMMAND_CREATE_INDEX)
		walk->command = COMMAND_CREATE;
	enum clause clause = last == KW_INHERITS ? CLAUSE_INHERITS : CLAUSE_OTHER;
	if (last == KW_SETS && walk_level(walk)->clause == CLAUSE_GROUP_BY)
		clause = CLAUSE_GROUP_BY;
	bool leads = last == KW_OPERATOR || (last == KW_ON && walk->second_last == KW_DISTINCT) ||
	             (last == KW_WITH && walk->second_last == KW_RETURNING);
	walk->depth++;
	*walk_level(walk) = (struct level){
		.clause = clause,
		.is_operand = !leads,
		.follows_as = last == KW_AS || last == KW_MATERIALIZED,
	};
	walk->expects_operand = true;
}

static void close_parenthesis(struct walk *walk)
{
	if (walk->depth == 0) {
		walk_flag(walk, SQL_UNSURE);
		return;
	}
	struct level inner = *walk_level(walk);
	walk->depth--;
	walk->expects_operand = !inner.is_operand;
	walk->after_cte = inner.follows_as && walk_level(walk)->clause == CLAUSE_WITH;
}

static bool is_at_body(const struct walk *walk)
{
	if (walk->command == COMMAND_DO)
		return walk->last != KW_LANGUAGE;
	return walk->command == COMMAND_CREATE_ROUTINE && walk->last == KW_AS &&
	       walk->scanner->reads_definitions;
}

static void note_language(struct walk *walk)
{
	char name[sizeof("plpgsql")];
	if (!unquote(&walk->lexer, &walk->lexer.token, name, sizeof(name)) ||
	    strcmp(name, "plpgsql") != 0)
		walk_flag(walk, SQL_COMPUTED);
}

void clauses_step(struct walk *walk)
{
	unsigned id = walk->lexer.token.id;
	if (walk->command == COMMAND_DO && walk->last == KW_LANGUAGE)
		note_language(walk);
	if (token_is_name(id)) {
		id = step_name(walk);
	} else if (id == '(') {
		open_parenthesis(walk);
	} else if (id == ')') {
		close_parenthesis(walk);
	} else {
		if (id == '.' && token_is_name(walk->last))
			note_schema(walk);
		else if (id == TOKEN_STRING && is_at_body(walk))
			body_search(walk);
		walk->expects_operand = !token_is_value(id) && id != TOKEN_CAST && id != ']';
	}
	walk->after_cte &= id == ')' || id == ',';
	walk->second_last = walk->last;
	walk->last = id;
}
