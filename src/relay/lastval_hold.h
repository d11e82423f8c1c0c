/* Reserves a backend briefly for a client that may ask it for currval() or lastval() next. */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* Reserves the backend that the client is about to release, if it has just used a sequence. */
void lastval_hold_begin(struct client *client, struct backend *backend);
/*
 * Withdraws and returns the client's reserved backend. Returns NULL if there is none, or if a
 * request with these SQL flags may not go ahead of the clients that wait.
 */
struct member *lastval_hold_claim(struct client *client, uint32_t flags);
/* Ends the reservation of a client that is closing. */
void lastval_hold_end(struct client *client);
