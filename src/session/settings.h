/*
 * An immutable, reference-counted set of names with values, shared freely between threads. NULL is
 * the empty set.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "base/span.h"

struct settings {
	atomic_uint refs;
	uint32_t len, count;
	/* Hashes the settings that could change what a prepared statement means, or its plan. */
	uint64_t context;
	char pairs[]; /* name, value, name, value..., each terminated, in order of name */
};

struct setting {
	const char *name, *value;
};

/* The value of a custom setting that has been reset. It exists, unlike one that was never used. */
#define SETTING_WAS_RESET "\1"

/* Makes a set from `pairs`, which are laid out as in struct settings. */
struct settings *settings_from_pairs(struct span pairs);

struct settings *settings_retain(struct settings *set);
void settings_release(struct settings *set);
/* Makes `*holder` refer to `set` instead of what it held. */
void settings_assign(struct settings **holder, struct settings *set);

/* Replaces `*holder` with a set in which `name` has `value`, or is absent if that is NULL. */
void settings_put(struct settings **holder, const char *name, const char *value);
void settings_put_all(struct settings **holder, const struct settings *from);

/* Returns the value of `name`, or NULL if the set does not have it. */
const char *settings_get(const struct settings *set, const char *name);
/* Steps through the set. Start with a zeroed `setting`. */
bool settings_next(const struct settings *set, struct setting *setting);

static inline struct span settings_bytes(const struct settings *set)
{
	return set ? (struct span){ set->pairs, set->len } : span_of("");
}

static inline uint32_t settings_count(const struct settings *set)
{
	return set ? set->count : 0;
}

static inline bool settings_equal(const struct settings *a, const struct settings *b)
{
	return a == b || span_equals(settings_bytes(a), settings_bytes(b));
}

/* Compares two results of settings_get(), either of which may be NULL. */
static inline bool setting_values_equal(const char *a, const char *b)
{
	return a && b ? strcmp(a, b) == 0 : a == b;
}

static inline bool setting_is_custom(const char *name)
{
	return strchr(name, '.') != NULL;
}

/*
 * Whether the setting says who the session is. RESET ALL leaves these two settings alone, and
 * pg_settings hides them.
 */
static inline bool setting_is_identity(const char *name)
{
	return strcmp(name, "role") == 0 || strcmp(name, "session_authorization") == 0;
}

/*
 * Whether a probe can tell from pg_settings that the setting is set. It cannot for
 * statement_timeout, which the probe sets itself.
 */
static inline bool setting_is_listed(const char *name)
{
	return !setting_is_custom(name) && !setting_is_identity(name) &&
	       strcmp(name, "statement_timeout") != 0;
}

/*
 * Whether the setting never follows a client, because it ends with each transaction or cannot be
 * set at all.
 */
bool setting_never_follows(const char *name);

/* Returns `name` in lower case, as the server compares it. The caller frees the copy. */
char *setting_fold_name(struct span name);
