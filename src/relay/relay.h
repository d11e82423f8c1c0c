/*
 * Moves bytes between a client and its backend. What the bytes mean is the business of forward/
 * and retry/; this decides when a client needs a backend, and when it gives it back.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* Returns how much it took. */
size_t relay_from_client(struct client *client, struct span input);
void relay_client_drained(struct client *client);

/* Joins a client to the backend that its pool has given it. */
void relay_link(struct client *client, struct backend *backend);

/* Whether the client has asked for something that it has not had the answer to. */
bool relay_has_request(struct client *client);
/* Cancels what a pool's client has asked for. True if its backend must be told as well. */
bool relay_cancel(struct client *client);

/* Readies the client's output for a last error. False if it is in the middle of a message. */
bool relay_can_interrupt(struct client *client);
void relay_client_gone(struct client *client);
