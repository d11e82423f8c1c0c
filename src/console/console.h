/* Admits clients to the console, and serves each on its own worker. */
#pragma once

#include "relay/client.h"

/* The version of PgBouncer whose console this one matches. */
#define PGBOUNCER_VERSION "1.25.0"

/* Call this before the workers start. */
void console_install(void);

/* Returns the user of a console client, or NULL for any other client. */
const char *console_user(const struct client *client);
unsigned console_client_count(void);
