/* Finds a backend for a client: past its lane, through its pool's queue, and into a link. */
#pragma once

#include "proxy/client.h"

/* Links the client, or queues it, for the request that starts `input`. */
void seek_backend(struct client *client, struct span input);
void seek_turn_came(struct client *client);
/* Fails the request of a client that is queued. It stays connected. */
void seek_fail(struct client *client, const char *sqlstate, const char *message);

/*
 * For a shelf that has just been paused: answers the queued requests that need no backend after
 * all. A program that waits for one may have a transaction open on another connection.
 */
void seek_reconsider(struct shelf *shelf);

/* The pool's hooks. */
void seek_granted(struct waiter *waiter, struct member *member);
void seek_refused(struct waiter *waiter, const char *sqlstate, const char *message);
void seek_notify(struct waiter *waiter);
