/*
 * Replication connections. Each gets a backend of its own, outside the pool, and once both have
 * logged in the bytes are passed through unread until either side closes.
 */
#pragma once

#include "relay/client.h"

/*
 * Connects an authenticated replication client to the server, in place of admission_begin(). `mode`
 * is the value of its `replication` parameter. Ends by calling admission_finish() or failing the
 * client.
 */
void replication_begin(struct client *client, const char *mode);

/* Returns the client's kind of replication: "none", "physical" or "logical". */
const char *replication_kind(const struct client *client);
