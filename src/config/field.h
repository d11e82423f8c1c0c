/*
 * A field describes one key: where its value lives in a struct, and how it is read and shown.
 * A table is an array of fields that ends in one with no key.
 */
#pragma once

#include "base/buf.h"
#include "base/clock.h"

enum key_class {
	WORKS,
	/* The key is accepted, with one line in the log. */
	NOT_NEEDED,
	/* The key is refused, unless its value is the default. */
	NOT_BUILT
};

enum field_type {
	FIELD_BOOL,
	FIELD_INT,
	/* An int of permission bits. */
	FIELD_MODE,
	/* Each is a usec_t. A number without a unit counts seconds or milliseconds. */
	FIELD_SECONDS,
	FIELD_MILLISECONDS,
	FIELD_SIZE,
	FIELD_ENUM,
	FIELD_TEXT
};

/* One word that an enum accepts. A list of choices ends in one with no name. */
struct choice {
	const char *name;
	int value;
	enum key_class class;
};

struct field {
	const char *key;
	size_t offset;
	enum field_type type;
	enum key_class class;
	/* A NULL default means "" for a text, and INHERIT for a number or an enum. */
	const char *default_value;
	const char *description;

	/* PgBouncer's default, where it differs from `default_value`. */
	const char *pgbouncer_default;
	const char *alias;
	/* The value is fixed at start, and a reload does not change it. */
	bool fixed;
	/* A `max` of 0 means the largest value of the type. */
	int64_t min, max;
	const struct choice *choices;
	/* Returns what is wrong with a text that is not empty, or NULL. */
	char *(*check)(const char *text);
};

/* Finds a field by its key or alias, in any letter case. Returns NULL if there is none. */
const struct field *field_find(const struct field *table, const char *key);
/* Returns the key that a misspelt one may have meant, or NULL. */
const char *field_suggest(const struct field *table, const char *key);
/* Returns the message `unknown WHAT "key"`, with a suggestion where there is one. */
NEVER_NULL char *field_unknown(const struct field *table, const char *what, const char *key);

/* Returns what is wrong with the text, for the caller to free, or NULL once it is stored. */
char *field_set(const struct field *field, void *owner, const char *text);
const char *field_default(const struct field *field, bool pgbouncer);
void field_set_default(const struct field *field, void *owner, bool pgbouncer);
/* Returns the value as field_set() would take it, for the caller to free. */
NEVER_NULL char *field_show(const struct field *field, const void *owner);
/* Returns a refusal, for the caller to free, if the value asks for what is not built. */
char *field_refusal(const struct field *field, const void *owner);

void field_copy(const struct field *field, void *to, const void *from);
void fields_free(const struct field *table, void *owner);

/* Returns NULL for a value that is not in the list. */
const struct choice *choice_of(const struct choice *choices, int value);
