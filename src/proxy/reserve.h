/* Keeps a backend for a moment for the client that may ask it for currval() or lastval() next. */
#pragma once

#include "proxy/backend.h"
#include "proxy/client.h"

/* For a backend that its client is about to give back. */
void reserve_backend(struct client *client, struct backend *backend);
/* The client's reserved backend, off its shelf, if the request that starts `input` may have it. */
struct member *reserve_claim(struct client *client, struct span input);
/* For a client that is closing. */
void reserve_forget(struct client *client);
