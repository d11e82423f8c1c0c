/*
 * Moves bytes between a client and its backend. What the bytes mean is the business of session/
 * and retry/; this decides when a client needs a backend, and when it gives it back.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

/* Each returns how much it took. */
size_t relay_from_client(struct client *client, struct span input);
size_t relay_from_backend(struct backend *backend, struct span input);

/* Goes on after something that a linked backend was waiting for. */
void relay_resume(struct backend *backend);
void relay_client_drained(struct client *client);

/* Set before the workers start. relay_cancel() calls it for a client that has a service. */
extern void (*relay_cancel_service)(struct client *client);
/* Cancels what the client has asked for. True if its backend must be told as well. */
bool relay_cancel(struct client *client);

/* Readies the client's output for a last error. False if it is in the middle of a message. */
bool relay_can_interrupt(struct client *client);
void relay_client_gone(struct client *client);
void relay_backend_gone(struct backend *backend, const char *reason);
