/*
 * Builds the entries of [databases], [users] and [peers]. A later entry replaces an earlier one of
 * the same name. A function that returns `char *` returns a cause, to be freed, or NULL.
 */
#pragma once

#include "config/config.h"
#include "config/ini_file.h"

char *add_database(struct config *config, const struct ini_item *line);
char *add_user(struct config *config, const struct ini_item *line);
char *add_peer(struct config *config, const struct ini_item *line);

/* Gives a socket directory to each entry without a host, once the main keys are known. */
void entries_finish(struct config *config);
void entries_free(struct config *config);
