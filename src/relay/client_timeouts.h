/* Enforces the timeouts of clients that have logged in, at each tick, with no timer per query. */
#pragma once

#include "relay/client.h"

/* Checks the worker's clients. With `draining`, also closes those that are between transactions. */
void client_timeouts_tick(bool draining);

/*
 * Closes a client that is between transactions if the pooler is draining or its database has been
 * removed, and returns whether it did. The relay calls this too, because a tick would seldom find a
 * busy client between transactions.
 */
bool client_timeouts_dismiss(struct client *client);
