/* Finds a field by its key, spelt right or nearly so. */
#include <ctype.h>
#include <strings.h>

#include "config/field.h"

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

/* Levenshtein's, with one row of the matrix. */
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
		/* As `port` for listen_port. */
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
