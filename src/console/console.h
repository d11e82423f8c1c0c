/* Admits clients to the console, and serves each on its own worker. */
#pragma once

#include "relay/client.h"

/* The version of PgBouncer whose console this one matches. */
#define PGBOUNCER_VERSION "1.25.0"

/* Ends the login of a client that asked for the console: admits it, or refuses it. */
void console_admit(struct client *client);

/* Returns the user of a console client, or NULL for any other client. */
const char *console_user(const struct client *client);
unsigned console_client_count(void);
