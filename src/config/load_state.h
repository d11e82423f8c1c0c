/*
 * The state that the steps of a load share: a snapshot that nobody else sees yet. A function that
 * returns `char *` returns what went wrong, for the caller to free, or NULL.
 */
#pragma once

#include "config/keys.h"

struct config_note {
	enum log_level level;
	char *text;
};

struct loader {
	struct config *config;
	/* Where each of main_keys was last set, or NULL if it has not been. */
	char **origins;
};

/* Takes over `text`. */
void config_add_note(struct config *config, enum log_level level, char *text);
/* Puts `origin: ` before a cause, which it frees. NULL stays NULL. */
char *with_origin(const char *origin, char *cause);

char *loader_set(struct loader *loader, const struct field *key, const char *value,
                 const char *origin);
/* Adds a note that the key has no effect, if its class is NOT_NEEDED. */
void config_note_unneeded(struct config *config, const struct field *key, const char *origin);
