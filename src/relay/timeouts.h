/* The timeouts of clients that have logged in. They are looked for at each tick, not set per query.
 */
#pragma once

#include "relay/client.h"

/* With `draining`, also ends every client that is between transactions. */
void timeouts_tick(bool draining);

/*
 * Ends a client that is between transactions if it may begin no other. A busy client would seldom
 * be found so by a tick.
 */
bool timeouts_dismiss(struct client *client);
