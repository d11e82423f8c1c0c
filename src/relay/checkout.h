/* Finds a backend for a client: waits in its lane, then in its pool's queue, and links the two. */
#pragma once

#include "relay/client.h"

/* Links the client, or queues it, for its login or for the first request of its transaction. */
void checkout_begin(struct client *client);
/* Continues the checkout of a client that its lane has admitted. */
void checkout_after_lane(struct client *client);
/* Fails the request of a client that is queued. The client stays connected. */
void checkout_fail(struct client *client, const char *sqlstate, const char *message);

/*
 * Answers the queued requests that need no backend, in a subpool that has just been paused. A
 * program that waits for such a request may have a transaction open on another connection.
 */
void checkout_reconsider(struct subpool *subpool);

/* The `grant`, `refuse` and `notify` hooks of struct pool_hooks. */
void checkout_granted(struct waiter *waiter, struct member *member);
void checkout_refused(struct waiter *waiter, const char *sqlstate, const char *message);
void checkout_notify(struct waiter *waiter);
