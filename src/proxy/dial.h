/*
 * Takes a new backend from its host's name to its first ReadyForQuery. Each address of each host is
 * tried in turn, for server_connect_timeout. It ends in backend_logged_in() or backend_drop().
 */
#pragma once

#include "proxy/backend.h"

void dial_start(struct backend *backend);
void dial_tick(struct backend *backend);
/* Stops whatever is under way. Harmless afterwards. */
void dial_free(struct backend *backend);
