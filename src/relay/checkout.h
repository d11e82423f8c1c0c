/* Finds a backend for a client: past its lane, through its pool's queue, and into a link. */
#pragma once

#include "relay/client.h"

/* Links the client, or queues it, for its login or for the first request of its transaction. */
void checkout_begin(struct client *client);
/* For a client whose turn in its lane has come. */
void checkout_after_lane(struct client *client);
/* Fails the request of a client that is queued. The client stays connected. */
void checkout_fail(struct client *client, const char *sqlstate, const char *message);

/*
 * For a subpool that has just been paused: answers the queued requests that need no backend after
 * all. A program that waits for one may have a transaction open on another connection.
 */
void checkout_reconsider(struct subpool *subpool);

/* The pool's hooks. */
void checkout_granted(struct waiter *waiter, struct member *member);
void checkout_refused(struct waiter *waiter, const char *sqlstate, const char *message);
void checkout_notify(struct waiter *waiter);
