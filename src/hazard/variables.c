#include "hazard/variables.h"

#include "sql/unquote.h"

enum {
	NO_VARIABLE = VARIABLES
};

static void read_parameters(struct variables *variables, struct span names)
{
	for (unsigned i = 0; names.data && i < HAZARD_ARGUMENTS; i++) {
		const char *end = memchr(names.data, '\n', names.len);
		struct span name = span_head(names, end ? (size_t)(end - names.data) : names.len);

		memcpy(variables->all[i].name, name.data, span_head(name, SQL_NAME_SIZE - 1).len);
		variables->all[i].is_fixed = true;
		names = span_after(names, name.len + 1);
	}
}

static unsigned find_name(const struct variables *variables, const char *name)
{
	for (unsigned i = 0; *name && i < variables->count; i++) {
		if (strcmp(variables->all[i].name, name) == 0)
			return i;
	}
	return NO_VARIABLE;
}

static unsigned find_parameter(unsigned number)
{
	return number >= 1 && number <= HAZARD_ARGUMENTS ? number - 1 : NO_VARIABLE;
}

static unsigned find_token(const struct variables *variables, const struct lexer *lexer)
{
	char name[SQL_NAME_SIZE];

	if (lexer->token.id == TOKEN_PARAMETER)
		return find_parameter((unsigned)lexer_span(lexer, &lexer->token).data[1] - '0');
	if (!token_is_name(lexer->token.id))
		return NO_VARIABLE;
	unquote_name(lexer, &lexer->token, name);
	return find_name(variables, name);
}

/* Knows only the declaration "name CONSTANT text := 'value';". */
static void read_constant(struct variables *variables, struct lexer lexer)
{
	struct variable constant = { .is_fixed = true };

	if (variables->count == VARIABLES || !token_is_name(lexer.token.id))
		return;
	unquote_name(&lexer, &lexer.token, constant.name);
	lexer_next(&lexer);
	if (!lexer_is_at(&lexer, "constant"))
		return;
	lexer_next(&lexer);
	if (!lexer_is_at(&lexer, "text") && !lexer_is_at(&lexer, "varchar"))
		return;
	lexer_next(&lexer);
	if (!lexer_take(&lexer, TOKEN_ARROW) && !lexer_take(&lexer, '=') &&
	    !lexer_take(&lexer, KW_DEFAULT))
		return;
	if (lexer.token.id != TOKEN_STRING || lexer_peek(&lexer) != ';' ||
	    !unquote(&lexer, &lexer.token, constant.value, sizeof(constant.value)))
		return;
	unquote_fold(constant.value, SQL_ENCODING_SAFE);
	/* Setting the seed pins, which only the lexer's own reading of the name brings about. */
	if (strcmp(constant.value, "seed") != 0)
		variables->all[variables->count++] = constant;
}

/* Where a token stands in PL/pgSQL. */
struct position {
	bool starts_statement; /* or is behind the label that qualifies a statement's first name */
	bool in_targets;       /* of INTO, FOR or FOREACH */
	bool in_diagnostics, in_call;
	bool has_begun, has_looped;
};

static void advance(struct position *at, const struct lexer *lexer)
{
	unsigned id = lexer->token.id;
	bool qualifies =
		id == '.' || ((at->starts_statement || at->in_targets) && lexer_peek(lexer) == '.');

	at->in_diagnostics = id != ';' && (at->in_diagnostics || lexer_is_at(lexer, "diagnostics"));
	at->in_call = id != ';' && (at->in_call || (at->starts_statement && id == KW_CALL));
	at->has_begun |= id == KW_BEGIN;
	at->has_looped |= id == KW_LOOP;
	if (qualifies)
		return;
	at->starts_statement = id == ';' || id == KW_BEGIN || id == KW_THEN || id == KW_ELSE ||
	                       id == KW_LOOP || id == KW_DECLARE;
	at->in_targets =
		id == KW_INTO || id == KW_FOR || id == KW_FOREACH ||
		(at->in_targets && (id == ',' || id == KW_STRICT || lexer_peek(lexer) == ','));
}

/* CALL may assign to an INOUT argument, which matters if the variable is used afterwards. */
static void note_use(struct variable *variable, const struct position *at)
{
	if (at->starts_statement || at->in_targets || at->in_diagnostics ||
	    variable->is_passed_to_call || (at->in_call && at->has_looped))
		variable->is_fixed = false;
	variable->is_passed_to_call |= at->in_call;
}

static void find_assignments(struct variables *variables, struct lexer lexer)
{
	struct position at = { 0 };

	for (; lexer.token.id != TOKEN_END; advance(&at, &lexer), lexer_next(&lexer)) {
		unsigned index = find_token(variables, &lexer);

		if (index != NO_VARIABLE)
			note_use(&variables->all[index], &at);
		else if (at.starts_statement && !at.has_begun)
			read_constant(variables, lexer);
	}
}

/* In SQL a column hides a parameter. PL/pgSQL raises an error, unless it is told otherwise. */
static bool may_see_columns(struct lexer lexer, bool is_plpgsql)
{
	bool prefers_columns = !is_plpgsql;

	for (unsigned id; (id = lexer.token.id) != TOKEN_END; lexer_next(&lexer)) {
		prefers_columns |= lexer_is_at(&lexer, "use_column");
		if (!prefers_columns && id == KW_BEGIN)
			return false;
		if (prefers_columns && (id == KW_FROM || id == KW_UPDATE || id == KW_INTO))
			return true;
	}
	return false;
}

void variables_read(struct variables *variables, struct span parameters, struct span source,
                    bool is_plpgsql)
{
	struct lexer lexer;

	lexer_start(&lexer, source, (struct sql_dialect){ 0 }, 0);
	*variables = (struct variables){ .count = HAZARD_ARGUMENTS,
		                         .may_be_columns = may_see_columns(lexer, is_plpgsql) };
	read_parameters(variables, parameters);
	if (is_plpgsql)
		find_assignments(variables, lexer);
}

struct sql_argument variables_resolve(const struct variables *variables,
                                      struct sql_argument argument, bool is_nested)
{
	unsigned index = find_parameter(argument.parameter);

	if (argument.variable && !variables->may_be_columns)
		index = find_name(variables, argument.variable);
	argument.parameter = 0;
	if (is_nested || index == NO_VARIABLE || !variables->all[index].is_fixed)
		return argument;
	if (index < HAZARD_ARGUMENTS)
		argument.parameter = (uint16_t)(index + 1);
	else if (!argument.prefix)
		return (struct sql_argument){ .text = variables->all[index].value };
	return argument;
}
