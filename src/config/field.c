#include "config/field.h"

#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <strings.h>

#include "config/config.h"
#include "config/number.h"

static void *place(const struct field *field, const void *owner)
{
	return (char *)owner + field->offset;
}

static char **text_at(const struct field *field, const void *owner)
{
	return place(field, owner);
}

static int64_t load(const struct field *field, const void *owner)
{
	switch (field->type) {
	case FIELD_BOOL:
		return *(bool *)place(field, owner);
	case FIELD_SECONDS:
	case FIELD_MILLISECONDS:
		return *(usec_t *)place(field, owner);
	case FIELD_SIZE:
		return (int64_t)(*(size_t *)place(field, owner));
	default:
		return *(int *)place(field, owner);
	}
}

static void store(const struct field *field, void *owner, int64_t number)
{
	switch (field->type) {
	case FIELD_BOOL:
		*(bool *)place(field, owner) = number != 0;
		break;
	case FIELD_SECONDS:
	case FIELD_MILLISECONDS:
		*(usec_t *)place(field, owner) = number;
		break;
	case FIELD_SIZE:
		*(size_t *)place(field, owner) = (size_t)number;
		break;
	default:
		*(int *)place(field, owner) = (int)number;
	}
}

static void store_text(const struct field *field, void *owner, const char *text)
{
	free_secret(*text_at(field, owner));
	*text_at(field, owner) = xstrdup(text);
}

static usec_t bare_unit(const struct field *field)
{
	return field->type == FIELD_SECONDS ? SECONDS(1) : MILLISECONDS(1);
}

static int64_t largest(const struct field *field)
{
	if (field->max)
		return field->max;
	if (field->type == FIELD_SECONDS || field->type == FIELD_MILLISECONDS)
		return bare_unit(field) * INT_MAX;
	return field->type == FIELD_MODE ? 0777 : INT_MAX;
}

/* In a choice's name, a space, `_` and `-` are alike, as are the letter cases. */
static int folded(char byte)
{
	return byte == ' ' || byte == '_' ? '-' : tolower((unsigned char)byte);
}

static bool parse_choice(const struct choice *choices, const char *text, int64_t *value)
{
	for (; choices->name; choices++) {
		size_t at = 0;

		while (text[at] && folded(text[at]) == folded(choices->name[at]))
			at++;
		if (!text[at] && !choices->name[at]) {
			*value = choices->value;
			return true;
		}
	}
	return false;
}

const struct choice *choice_of(const struct choice *choices, int value)
{
	for (; choices->name; choices++) {
		if (choices->value == value)
			return choices;
	}
	return NULL;
}

static bool parse(const struct field *field, const char *text, int64_t *number)
{
	switch (field->type) {
	case FIELD_BOOL:
		return parse_bool(text, number);
	case FIELD_MODE:
		return parse_mode(text, number);
	case FIELD_SECONDS:
	case FIELD_MILLISECONDS:
		return parse_duration(text, bare_unit(field), number);
	case FIELD_SIZE:
		return parse_size(text, number);
	case FIELD_ENUM:
		return parse_choice(field->choices, text, number);
	default:
		return parse_count(text, number);
	}
}

static void describe(const struct field *field, struct buf *out)
{
	switch (field->type) {
	case FIELD_BOOL:
		buf_append_text(out, "on or off");
		break;
	case FIELD_MODE:
		buf_append_text(out, "octal permissions with a leading zero, such as 0770");
		break;
	case FIELD_SECONDS:
	case FIELD_MILLISECONDS:
		buf_printf(out, "a duration%s, in %s or with a unit (us, ms, s, min, h, d)",
		           field->min ? " above zero" : "",
		           field->type == FIELD_SECONDS ? "seconds" : "milliseconds");
		break;
	case FIELD_SIZE:
		buf_printf(out, "%" PRId64 " to %" PRId64 " bytes, bare or in kB, MB or GB",
		           field->min, largest(field));
		break;
	case FIELD_ENUM:
		for (const struct choice *at = field->choices; at->name; at++)
			buf_printf(out, "%s%s", at == field->choices ? "one of " : ", ", at->name);
		break;
	default:
		buf_printf(out, "a whole number from %" PRId64 " to %" PRId64, field->min,
		           largest(field));
	}
}

static char *invalid_value_error(const struct field *field, const char *text)
{
	struct buf out = { 0 };

	buf_printf(&out, "invalid value \"%.80s\" for %s: expected ", text, field->key);
	describe(field, &out);
	if (strpbrk(text, ";#"))
		buf_append_text(&out, "; a comment needs a line of its own");
	else if (field->type == FIELD_INT && *text == '0' && text[1])
		buf_append_text(&out, ", with no leading zero");

	char *cause = xstrdup(buf_string(&out));
	buf_release(&out);
	return cause;
}

static char *set_text(const struct field *field, void *owner, const char *text)
{
	char *flaw = field->check && *text ? field->check(text) : NULL;

	if (flaw) {
		char *cause = xasprintf("invalid value for %s: %s", field->key, flaw);

		free(flaw);
		return cause;
	}
	store_text(field, owner, text);
	return NULL;
}

char *field_set(const struct field *field, void *owner, const char *text)
{
	int64_t number;

	if (field->type == FIELD_TEXT)
		return set_text(field, owner, text);
	if (!parse(field, text, &number) || number < field->min || number > largest(field))
		return invalid_value_error(field, text);
	store(field, owner, number);
	return NULL;
}

const char *field_default(const struct field *field, bool pgbouncer)
{
	if (pgbouncer && field->pgbouncer_default)
		return field->pgbouncer_default;
	return field->default_value ? field->default_value : "";
}

void field_set_default(const struct field *field, void *owner, bool pgbouncer)
{
	const char *text = field_default(field, pgbouncer);
	int64_t number;

	if (field->type == FIELD_TEXT)
		store_text(field, owner, text);
	else
		store(field, owner, parse(field, text, &number) ? number : INHERIT);
}

static char *show_duration(usec_t duration, usec_t unit)
{
	char *text = xasprintf("%" PRId64 ".%06" PRId64, duration / unit,
	                       duration % unit * (SECONDS(1) / unit));
	char *last = text + strlen(text) - 1;

	while (*last == '0')
		last--;
	last[*last == '.' ? 0 : 1] = '\0';
	return text;
}

char *field_show(const struct field *field, const void *owner)
{
	if (field->type == FIELD_TEXT)
		return xstrdup(*text_at(field, owner));

	int64_t number = load(field, owner);
	if (number == INHERIT)
		return xstrdup("");
	switch (field->type) {
	case FIELD_MODE:
		return xasprintf("%#o", (unsigned)number);
	case FIELD_SECONDS:
	case FIELD_MILLISECONDS:
		return show_duration(number, bare_unit(field));
	case FIELD_ENUM:
		return xstrdup(choice_of(field->choices, (int)number)->name);
	default:
		return xasprintf("%" PRId64, number);
	}
}

static bool holds(const struct field *field, const void *owner, const char *text)
{
	int64_t number;

	if (field->type == FIELD_TEXT)
		return strcmp(*text_at(field, owner), text) == 0;
	return load(field, owner) == (parse(field, text, &number) ? number : INHERIT);
}

char *field_refusal(const struct field *field, const void *owner)
{
	if (field->class == NOT_BUILT && !holds(field, owner, field_default(field, false)))
		return xasprintf("%s is not built yet; leave it out", field->key);
	if (field->type != FIELD_ENUM)
		return NULL;

	const struct choice *choice = choice_of(field->choices, (int)load(field, owner));
	if (choice && choice->class == NOT_BUILT)
		return xasprintf("%s = %s is not built yet", field->key, choice->name);
	return NULL;
}

void field_copy(const struct field *field, void *to, const void *from)
{
	if (field->type == FIELD_TEXT)
		store_text(field, to, *text_at(field, from));
	else
		store(field, to, load(field, from));
}

void fields_free(const struct field *table, void *owner)
{
	for (; table->key; table++) {
		if (table->type == FIELD_TEXT)
			free_secret(*text_at(table, owner));
	}
}

const struct field *field_find(const struct field *table, const char *key)
{
	for (; table->key; table++) {
		if (strcasecmp(table->key, key) == 0 ||
		    (table->alias && strcasecmp(table->alias, key) == 0))
			return table;
	}
	return NULL;
}

static size_t least(size_t a, size_t b)
{
	return a < b ? a : b;
}

/* Computes the Levenshtein distance, keeping one row of the matrix. */
static size_t edit_distance(const char *typed, const char *key)
{
	size_t len = strlen(key);
	size_t *row = xcalloc(len + 1, sizeof(*row));

	for (size_t at = 0; at <= len; at++)
		row[at] = at;
	for (; *typed; typed++) {
		size_t diagonal = row[0]++;

		for (size_t at = 1; at <= len; at++) {
			size_t replace = diagonal + (tolower((unsigned char)*typed) != key[at - 1]);

			diagonal = row[at];
			row[at] = least(replace, least(row[at], row[at - 1]) + 1);
		}
	}

	size_t distance = row[len];
	free(row);
	return distance;
}

const char *field_suggest(const struct field *table, const char *key)
{
	size_t len = strlen(key), best_distance = least(2 + len / 6, len / 2) + 1;
	const char *best = NULL, *longer = NULL;

	if (len > 64)
		return NULL;
	for (; table->key; table++) {
		size_t distance = edit_distance(key, table->key), key_len = strlen(table->key);

		if (distance < best_distance) {
			best = table->key;
			best_distance = distance;
		}
		/* The typed key may be the last part of a real one, as `port` is of listen_port. */
		if (!longer && key_len > len && table->key[key_len - len - 1] == '_' &&
		    strcasecmp(table->key + key_len - len, key) == 0)
			longer = table->key;
	}
	return longer ? longer : best;
}

char *field_unknown(const struct field *table, const char *what, const char *key)
{
	const char *meant = field_suggest(table, key);

	if (meant)
		return xasprintf("unknown %s \"%.80s\"; did you mean \"%s\"?", what, key, meant);
	return xasprintf("unknown %s \"%.80s\"", what, key);
}
