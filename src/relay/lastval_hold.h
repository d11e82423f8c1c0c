/* Keeps a backend for a moment for the client that may ask it for currval() or lastval() next. */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/*
 * Reserves a backend that its client is about to give back, if the client may read a value there.
 */
void lastval_hold_begin(struct client *client, struct backend *backend);
/*
 * Takes the client's reserved backend off its subpool. Returns NULL if there is none, or if a
 * request with these flags may not have it.
 */
struct member *lastval_hold_claim(struct client *client, uint32_t flags);
/* Ends the reservation of a client that is closing. */
void lastval_hold_end(struct client *client);
