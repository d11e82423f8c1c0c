/* A client of the console: its login, and the simple and extended protocols. On its worker. */
#pragma once

#include "relay/client.h"

/* The PgBouncer whose console this one matches. */
#define PGBOUNCER_VERSION "1.25.0"

/* Ends the login of a client that asked for the console: admits it, or refuses it. */
void console_admit(struct client *client);

/* NULL unless it is a client of the console. */
const char *console_user(const struct client *client);
unsigned console_client_count(void);
