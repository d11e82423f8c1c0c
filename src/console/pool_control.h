/*
 * Pauses pools and replaces their backends, for the console and for signals. Only the main thread
 * calls these functions, and a change has reached every worker when its function returns.
 * A NULL `database` means every database.
 */
#pragma once

#include <stdbool.h>

void pools_set_paused(const char *database, bool is_paused);
void pools_reconnect(const char *database);
