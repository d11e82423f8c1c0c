/* Keeps a backend for a moment for the client that may ask it for currval() or lastval() next. */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* For a backend that its client is about to give back. */
void lastval_hold_begin(struct client *client, struct backend *backend);
/* The client's reserved backend, off its subpool, if a request with these flags may have it.
 */
struct member *lastval_hold_claim(struct client *client, uint32_t flags);
/* For a client that is closing. */
void lastval_hold_end(struct client *client);
