#include "config/entry_parameters.h"

static const char BLANKS[] = " \t";

struct parser {
	const char *at;
	const struct field *previous;
	struct buf key, value;
};

static void skip_blanks(struct parser *parser)
{
	parser->at += strspn(parser->at, BLANKS);
}

static void take_until(struct parser *parser, const char *stops, struct buf *out)
{
	size_t len = strcspn(parser->at, stops);

	buf_append(out, parser->at, len);
	parser->at += len;
}

static char *read_quoted(struct parser *parser, const char *key)
{
	for (;;) {
		parser->at++;
		take_until(parser, "'", &parser->value);
		if (!*parser->at)
			return xasprintf("the value of %s has no closing quote", key);
		if (*++parser->at != '\'')
			break;
		buf_append_byte(&parser->value, '\'');
	}
	if (*parser->at && !strchr(BLANKS, *parser->at))
		return xasprintf("text follows the closing quote of %s; write '' for a quote", key);
	return NULL;
}

static char *read_value(struct parser *parser, const char *key)
{
	const char *start = ++parser->at;

	skip_blanks(parser);
	if (*parser->at == '\'')
		return read_quoted(parser, key);

	bool spaced = parser->at != start;
	take_until(parser, BLANKS, &parser->value);
	/* Without this check, `user= password=x` would name a user "password=x". */
	if (spaced && strchr(buf_string(&parser->value), '='))
		return xasprintf("%s has no value; write %s='' for an empty one", key, key);
	return NULL;
}

static char *not_a_parameter(struct parser *parser, const struct field *table)
{
	const char *key = buf_string(&parser->key);
	const char *previous = parser->previous ? parser->previous->key : NULL;

	if (*key == ';' || *key == '#')
		return xstrdup("a comment needs a line of its own");
	if (*key == '"' || *key == '\'')
		return xstrdup("only a parameter's value takes quotes, as in host=db dbname='a b'");
	if (strstr(key, "://"))
		return xstrdup("expected parameters such as host=... dbname=..., not a URL");
	if (*parser->at != '=' && !previous)
		return xstrdup("expected parameters of the form key=value");
	/* The message leaves the word out, because it may be the rest of a password. */
	if (previous && (*parser->at != '=' ||
	                 (strcmp(previous, "password") == 0 && !field_suggest(table, key))))
		return xasprintf("what follows %s is no known key=value; a value with spaces "
		                 "needs single quotes",
		                 previous);
	return field_unknown(table, "parameter", key);
}

static char *read_parameter(struct parser *parser, const struct field *table, void *entry)
{
	buf_clear(&parser->key);
	buf_clear(&parser->value);
	take_until(parser, " \t=", &parser->key);
	skip_blanks(parser);

	const struct field *field = field_find(table, buf_string(&parser->key));
	if (!field || *parser->at != '=')
		return not_a_parameter(parser, table);
	parser->previous = field;

	char *cause = read_value(parser, field->key);
	if (!cause)
		cause = field_set(field, entry, buf_string(&parser->value));
	return cause ? cause : field_refusal(field, entry);
}

char *parameters_parse(const struct field *table, void *entry, const char *text)
{
	struct parser parser = { .at = text };
	char *cause = NULL;

	for (const struct field *field = table; field->key; field++)
		field_set_default(field, entry, false);
	for (skip_blanks(&parser); *parser.at && !cause; skip_blanks(&parser))
		cause = read_parameter(&parser, table, entry);
	buf_wipe(&parser.key);
	buf_wipe(&parser.value);
	return cause;
}

void parameter_write(struct buf *out, const char *key, const char *value)
{
	buf_printf(out, " %s='", key);
	for (; *value; value++) {
		if (*value == '\'')
			buf_append_byte(out, '\'');
		buf_append_byte(out, *value);
	}
	buf_append_byte(out, '\'');
}
