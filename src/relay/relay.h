/*
 * Moves bytes between a client and its backend. What the bytes mean is the business of forward/
 * and retry/; this decides when a client needs a backend, and when it gives it back.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* Handles input from a client that has logged in. Returns the number of bytes consumed. */
size_t relay_from_client(struct client *client, struct span input);
/* Continues the client's work, now that its output has been sent. */
void relay_client_drained(struct client *client);

/* Joins a client to the backend that its pool has given it. */
void relay_link(struct client *client, struct backend *backend);

/* Whether the client has a request that has not been answered yet. */
bool relay_has_request(struct client *client);
/* Cancels a pooled client's request. Returns true if the caller must also cancel its backend. */
bool relay_cancel(struct client *client);

/* Delivers held replies ahead of a last error. Returns false if a message is only half sent. */
bool relay_can_interrupt(struct client *client);
/* Unlinks the client's backend, if it has one, and tidies or closes that backend. */
void relay_client_gone(struct client *client);
