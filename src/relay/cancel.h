/*
 * Takes clients' cancel requests to their targets. The requester's connection stays open until the
 * server has dealt with the request.
 */
#pragma once

#include "relay/client.h"

/* For each worker. */
void cancels_start(void);
void cancels_stop(void);

/* Takes a CancelRequest to its target's worker or peer, and closes `requester` when it is done. */
void cancel_route(struct client *requester, uint32_t pid, struct span key);
