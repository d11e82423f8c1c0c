/*
 * Routes a client's cancel request to its target. The requester's connection stays open until the
 * server has dealt with the request.
 */
#pragma once

#include "relay/client.h"

/* Start and stop the sending and forwarding of cancel requests on the calling worker. */
void cancels_start(void);
void cancels_stop(void);

/* Takes a CancelRequest to its target's worker or peer, and closes `requester` when it is done. */
void cancel_route(struct client *requester, uint32_t pid, struct span key);
