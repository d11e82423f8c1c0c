/* The arguments of a call, and those of set_config(name, value, is_local) in particular. */
#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

enum {
	MAX_NESTED_CALLS = 8,
	/* Keeps the rereading of calls that lie within one another linear. */
	MAX_SKIPPED_TOKENS = 64
};

static bool take_lossless_type(struct lexer *lexer)
{
	if (lexer->token.word->roles & WORD_CATALOG) {
		lexer_next(lexer);
		if (!lexer_take(lexer, '.'))
			return false;
	}
	if (!(lexer->token.word->roles & WORD_LOSSLESS_TYPE) && lexer_peek(lexer) != KW_VARYING)
		return false;
	lexer_next(lexer);
	lexer_take(lexer, KW_VARYING);
	return true;
}

/* Takes an operand. True if the operand is one `token`, apart from parentheses and one cast. */
static bool read_simple_operand(struct lexer *lexer, struct token *token)
{
	size_t open = 0;
	bool cast = false;
	for (lexer_take(lexer, KW_CAST); lexer_take(lexer, '('); lexer_take(lexer, KW_CAST))
		open++;
	if (lexer->token.word->roles & WORD_LOSSLESS_TYPE && lexer_peek(lexer) == TOKEN_STRING)
		cast = take_lossless_type(lexer);
	*token = lexer->token;
	lexer_next(lexer);
	for (;;) {
		if (!cast && (lexer_take(lexer, TOKEN_CAST) || lexer_take(lexer, KW_AS))) {
			if (!take_lossless_type(lexer))
				return false;
			cast = true;
		} else if (open > 0 && lexer_take(lexer, ')')) {
			open--;
		} else {
			return open == 0;
		}
	}
}

static uint16_t parameter_number(struct span token)
{
	uint32_t number = 0;
	for (size_t i = 1; i < token.len; i++) {
		number = number * 10 + char_digit_value(token.data[i]);
		if (number > UINT16_MAX || !char_is(token.data[i], CHAR_DIGIT))
			return 0;
	}
	return number;
}

static bool take_concatenation(struct lexer *lexer)
{
	return span_is(lexer_span(lexer, &lexer->token), "||") && lexer_take(lexer, TOKEN_OPERATOR);
}

/* Knows constants joined by ||, with a parameter or a variable as the last part. */
static void read_argument(struct lexer lexer, struct sql_value *value)
{
	struct sql_argument known = { 0 };
	struct token token;
	size_t len = 0;
	do {
		if (known.parameter || known.variable || !read_simple_operand(&lexer, &token))
			return;
		if (token.id == TOKEN_PARAMETER) {
			known.parameter = parameter_number(lexer_span(&lexer, &token));
			if (!known.parameter)
				return;
		} else if (token_is_value(token.id) || token.id == KW_TRUE ||
		           token.id == KW_FALSE) {
			if (!unquote(&lexer, &token, value->text + len, sizeof(value->text) - len))
				return;
			len += strlen(value->text + len);
		} else if (token_is_name(token.id)) {
			unquote_name(&lexer, &token, value->variable);
			known.variable = value->variable;
		} else {
			return;
		}
	} while (take_concatenation(&lexer));
	if (lexer.token.id != ',' && lexer.token.id != ')')
		return;
	if (len > 0 && strstr(value->text, COMPUTED_PART))
		return;

	value->start = token.start;
	value->end = token.end;
	value->is_null = token.id == KW_NULL;
	if (!known.parameter && !known.variable)
		known.text = value->text;
	else if (len > 0)
		known.prefix = value->text;
	if (!value->is_null)
		value->known = known;
}

/* Moves to the comma or parenthesis that ends an argument. False for a named or broken one. */
static bool skip_argument(struct lexer *lexer, size_t most)
{
	for (size_t depth = 0; !token_is_terminator(lexer->token.id) && most-- > 0;
	     lexer_next(lexer)) {
		unsigned id = lexer->token.id;
		if (depth == 0 && (id == ',' || id == ')' || id == TOKEN_ARROW))
			return id != TOKEN_ARROW;
		if (id == '(' || id == '[')
			depth++;
		else if (depth > 0 && (id == ')' || id == ']'))
			depth--;
	}
	return false;
}

void sql_read_arguments(const struct sql_mention *call, struct sql_value *values, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		values[i].known = (struct sql_argument){ 0 };
		values[i].is_null = false;
	}
	if (!call->opening)
		return;

	struct lexer lexer = *call->opening;
	for (unsigned i = 0; i < count; i++) {
		lexer_next(&lexer);
		read_argument(lexer, &values[i]);
		if (!skip_argument(&lexer, MAX_SKIPPED_TOKENS) || lexer.token.id != ',')
			return;
	}
}

static bool read_arguments(struct walk *walk, struct sql_value arguments[3])
{
	struct lexer lexer = walk->lexer;
	if (lexer.token.start >= walk->arguments_end)
		walk->arguments_nested = 0;
	else if (++walk->arguments_nested > MAX_NESTED_CALLS)
		return false;

	bool positional = true;
	for (int i = 0; i < 3 && positional; i++) {
		lexer_next(&lexer);
		read_argument(lexer, &arguments[i]);
		positional =
			skip_argument(&lexer, SIZE_MAX) && lexer.token.id == (i < 2 ? ',' : ')');
	}
	if (lexer.token.end > walk->arguments_end)
		walk->arguments_end = lexer.token.end;
	return positional;
}

/* "true", "false" or NULL. The server takes any unambiguous prefix of a spelling. */
static const char *canonical_boolean(char *text)
{
	static const char *const spellings[] = {
		"true", "false", "yes", "no", "on", "off", "1", "0"
	};
	unquote_fold(text, SQL_ENCODING_SAFE);
	struct span given = span_of(text + strspn(text, " \t\n\r"));
	while (given.len > 0 && char_is(given.data[given.len - 1], CHAR_SPACE))
		given.len--;
	if (given.len == 0 || span_is(given, "o"))
		return NULL;
	for (size_t i = 0; i < sizeof(spellings) / sizeof(spellings[0]); i++)
		if (span_equals(given, span_head(span_of(spellings[i]), given.len)))
			return spellings[i % 2];
	return NULL;
}

void set_config_read(struct walk *walk)
{
	struct sql_value arguments[3] = { 0 };
	struct sql_value *name = &arguments[0], *value = &arguments[1], *local = &arguments[2];
	struct sql_mention mention = { 0 };
	if (read_arguments(walk, arguments)) {
		unquote_fold(name->text, walk->lexer.dialect.encoding);
		mention.name = name->known;
		mention.value = value->known;
		mention.resets = value->is_null;
		mention.local = local->known;
		if (local->is_null)
			mention.local.text = "false";
		else if (local->known.text)
			mention.local.text = canonical_boolean(local->text);
	}
	settings_mention(walk, mention);
}
