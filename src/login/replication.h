/*
 * Replication connections. Each gets a backend of its own, outside the pool, and once both have
 * logged in the bytes are passed through unread until either side closes.
 */
#pragma once

#include "relay/client.h"

/*
 * In place of admission_begin(), for a client that has proved who it is. `mode` is the value of its
 * `replication` parameter. It seats the client, reads the user, database, secret and parameters of
 * `client->login`, and ends in admission_finish() or in failing the client.
 */
void replication_begin(struct client *client, const char *mode);

/* "none", "physical" or "logical". */
const char *replication_kind(const struct client *client);

