/*
 * Enforces the timeouts of clients that have logged in. Each tick checks them, so that no timer is
 * set for each query.
 */
#pragma once

#include "relay/client.h"

/*
 * Checks the timeouts of this worker's clients. With `draining`, also ends every client that is
 * between transactions.
 */
void timeouts_tick(bool draining);

/*
 * Ends a client that is between transactions if it may begin no other, and returns true if so. The
 * relay calls this too, since a tick would seldom find a busy client between transactions.
 */
bool timeouts_dismiss(struct client *client);
