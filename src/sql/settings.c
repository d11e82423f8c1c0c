/* SET and RESET, in all their spellings. */
#include <stdio.h>

#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

void settings_mention(struct walk *walk, struct sql_mention mention)
{
	struct span name = span_of(mention.name.text ? mention.name.text : "");
	if (span_is(name, "sort_mem"))
		mention.name.text = "work_mem";
	else if (span_is(name, "vacuum_mem"))
		mention.name.text = "maintenance_work_mem";
	else if (span_is(name, "ssl_ecdh_curve"))
		mention.name.text = "ssl_groups";
	else if (span_is(name, "seed"))
		walk_flag(walk, SQL_LOADS | SQL_WANTS_PIN | SQL_OUTLIVES_ROLLBACK);
	else if (span_is(name, "temp_buffers"))
		walk_mark(walk, SQL_TEMP_BUFFERS);
	else if (span_is(name, "role") || span_is(name, "session_authorization"))
		walk_mark(walk, SQL_SETS_ROLE);
	else if (walk_is_computed(walk, mention.name.text))
		mention.name.text = NULL;
	mention.kind = SQL_MENTION_SETTING;
	walk_flag(walk, SQL_SETS);
	walk_mention(walk, &mention);
}

bool sql_setting_shapes_plans(const char *name)
{
	static const char *const names[] = {
		"array_nulls",
		"backslash_quote",
		"client_encoding",
		"datestyle",
		"default_text_search_config",
		"intervalstyle",
		"lc_monetary",
		/* The planner checks some privileges, and nothing checks them again. */
		"role",
		"session_authorization",
		"standard_conforming_strings",
		"timezone",
		"timezone_abbreviations",
		"transform_null_equals",
		"xmloption",
	};
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (strcmp(name, names[i]) == 0)
			return true;
	}
	return false;
}

/* Reads a setting's dotted name. NULL if the name is missing or too long. */
static const char *read_name(struct lexer *head, char out[SQL_VALUE_SIZE])
{
	size_t len = 0;
	do {
		char part[SQL_NAME_SIZE];
		if (!token_is_name(head->token.id))
			return NULL;
		unquote_name(head, &head->token, part);
		lexer_next(head);
		if (len < SQL_VALUE_SIZE)
			len += snprintf(out + len, SQL_VALUE_SIZE - len, "%s%s", len ? "." : "",
			                part);
	} while (lexer_take(head, '.'));
	unquote_fold(out, head->dialect.encoding);
	return len < SQL_VALUE_SIZE ? out : NULL;
}

/* SET rewrites 010 and 1_0 as 10, which set_config() would not. */
static bool is_canonical_number(const char *text)
{
	return !strchr(text, '_') && (text[0] != '0' || text[1] == '\0' || text[1] == '.');
}

/* SET quotes the items of some list settings, so the text given may not be the value. */
static bool gets_quoted(const char *name, const char *value)
{
	bool is_list = name &&
	               (strcmp(name, "search_path") == 0 || strcmp(name, "temp_tablespaces") == 0 ||
	                strstr(name, "_preload_libraries"));
	return is_list && (!char_is(value[0], CHAR_LETTER) ||
	                   value[strspn(value, "abcdefghijklmnopqrstuvwxyz0123456789_")]);
}

/* NULL unless the rest of the statement is one short constant. */
static const char *read_value(struct lexer *head, char out[SQL_VALUE_SIZE])
{
	bool negative = lexer_take(head, '-');
	unsigned id = head->token.id;
	char *text = out + negative;
	out[0] = '-';
	if (id != TOKEN_NUMBER && (negative || (id != TOKEN_STRING && !token_is_name(id))))
		return NULL;
	if (!unquote(head, &head->token, text,
	             token_is_name(id) ? SQL_NAME_SIZE : SQL_VALUE_SIZE - negative))
		return NULL;
	if (id == TOKEN_NUMBER && !is_canonical_number(text))
		return NULL;
	return token_is_terminator(lexer_peek(head)) ? out : NULL;
}

/* Whether the current word is a setting's name, or the start of one, and not a keyword. */
static bool starts_name(const struct lexer *head)
{
	unsigned next = lexer_peek(head);
	return next == '.' || next == '=' || next == KW_TO || next == KW_FROM;
}

static bool take_pair(struct lexer *head, unsigned first, unsigned second)
{
	if (head->token.id != first || lexer_peek(head) != second)
		return false;
	lexer_next(head);
	lexer_next(head);
	return true;
}

/* The name of a setting that has a syntax of its own, such as TIME ZONE. NULL for any other. */
static const char *read_special_name(struct lexer *head)
{
	if (take_pair(head, KW_TIME, KW_ZONE))
		return "timezone";
	if (take_pair(head, KW_SESSION, KW_AUTHORIZATION))
		return "session_authorization";
	if (take_pair(head, KW_XML, KW_OPTION))
		return "xmloption";
	if (take_pair(head, KW_TRANSACTION, KW_ISOLATION))
		return "transaction_isolation";
	if (starts_name(head))
		return NULL;
	if (lexer_take(head, KW_ROLE))
		return "role";
	if (lexer_take(head, KW_SCHEMA))
		return "search_path";
	return lexer_take(head, KW_NAMES) ? "client_encoding" : NULL;
}

static void mention_default(struct walk *walk, struct sql_mention mention, const char *name,
                            const char *value)
{
	mention.name.text = name;
	mention.value.text = value;
	if (value)
		settings_mention(walk, mention);
}

static void read_characteristics(struct walk *walk, struct lexer *head, struct sql_mention mention)
{
	static const char *const levels[] = { NULL, "read uncommitted", "read committed",
		                              "repeatable read", "serializable" };
	static const char *const choices[] = { NULL, "on", "off" };
	struct sql_modes modes = { 0 };
	take_pair(head, KW_AS, KW_TRANSACTION);
	transaction_read_modes(&modes, head);
	mention_default(walk, mention, "default_transaction_isolation", levels[modes.isolation]);
	mention_default(walk, mention, "default_transaction_read_only", choices[modes.read_only]);
	mention_default(walk, mention, "default_transaction_deferrable", choices[modes.deferrable]);
}

static void read_set_transaction(struct sql_statement *statement, struct lexer *head)
{
	if (head->token.id == KW_SNAPSHOT) {
		statement->flags |= SQL_HOLDS;
		return;
	}
	statement->kind = SQL_SET_TRANSACTION;
	if (transaction_read_modes(&statement->modes, head))
		statement->flags |= SQL_PLAIN;
}

static bool at_session_phrase(struct lexer head)
{
	return lexer_take(&head, KW_SESSION) &&
	       (head.token.id == KW_AUTHORIZATION ||
	        (head.token.id == KW_CHARACTERISTICS && lexer_peek(&head) == KW_AS));
}

/* Takes LOCAL or SESSION. True for LOCAL. */
static bool read_scope(struct lexer *head)
{
	if (starts_name(head) || at_session_phrase(*head) || lexer_take(head, KW_SESSION))
		return false;
	return lexer_take(head, KW_LOCAL);
}

void settings_read_set(struct walk *walk, struct lexer *head)
{
	char name[SQL_VALUE_SIZE], value[SQL_VALUE_SIZE];
	struct sql_mention mention = { .local.text = read_scope(head) ? "true" : "false" };
	if (!starts_name(head) && lexer_take(head, KW_TRANSACTION)) {
		read_set_transaction(walk->statement, head);
		return;
	}
	if (take_pair(head, KW_SESSION, KW_CHARACTERISTICS)) {
		walk->statement->kind = SQL_SET;
		read_characteristics(walk, head, mention);
		return;
	}

	bool is_zone = head->token.id == KW_TIME;
	mention.name.text = read_special_name(head);
	if (mention.name.text) {
		mention.resets = token_is_terminator(head->token.id) ||
		                 (is_zone && head->token.id == KW_LOCAL);
	} else if (starts_name(head)) {
		mention.name.text = read_name(head, name);
		if (!lexer_take(head, KW_TO))
			lexer_take(head, '=');
	} else if (!walk->in_template || head->token.id != TOKEN_WORD ||
	           !span_starts_with(lexer_span(head, &head->token), COMPUTED_PART)) {
		return; /* SET CONSTRAINTS */
	}
	mention.resets |= head->token.id == KW_DEFAULT;
	if (!mention.resets && read_value(head, value) && !gets_quoted(mention.name.text, value))
		mention.value.text = value;
	walk->statement->kind = SQL_SET;
	settings_mention(walk, mention);
}

void settings_read_reset(struct walk *walk, struct lexer *head)
{
	char name[SQL_VALUE_SIZE];
	struct sql_mention mention = { .local.text = "false", .resets = true };
	if (head->token.id == KW_ALL) {
		walk->statement->kind = SQL_RESET_ALL;
		/* A body has no kind to report, so its RESET ALL counts as an unnamed setting. */
		if (walk->nesting > 0)
			settings_mention(walk, mention);
		return;
	}
	mention.name.text = read_special_name(head);
	if (!mention.name.text)
		mention.name.text = read_name(head, name);
	walk->statement->kind = SQL_SET;
	settings_mention(walk, mention);
}
