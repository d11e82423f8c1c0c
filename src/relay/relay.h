/*
 * Moves bytes between a client and its backend. What the bytes mean is the business of forward/ and
 * retry/; this decides when a client needs a backend, and when it gives it back.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* Takes what it can of the client's input, and returns how many bytes that was. */
size_t relay_from_client(struct client *client, struct span input);
/* Resumes the work that was held back while the client's output was full. */
void relay_client_drained(struct client *client);

/* Joins a client to the backend that its pool has given it. */
void relay_link(struct client *client, struct backend *backend);

/* Whether the client has asked for something that it has not had the answer to. */
bool relay_has_request(struct client *client);
/* Cancels what a pool's client has asked for. Returns true if its backend must be told as well. */
bool relay_cancel(struct client *client);

/*
 * Readies the client's output for a last error. Returns false if the output is in the middle of a
 * message.
 */
bool relay_can_interrupt(struct client *client);
/* Parts a client from its backend, if it has one, and has the backend cleaned or closed. */
void relay_client_gone(struct client *client);
