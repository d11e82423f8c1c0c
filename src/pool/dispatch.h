/*
 * Hands backends to clients. A worker uses its own subpool with no lock, and learns from the other
 * subpools' counters when a backend should move.
 *
 * A waiter is announced before the idle counts are read, and an idle backend before the waiting
 * counts are, so at least one side always sees the other.
 */
#pragma once

#include "pool/reservation.h"
#include "pool/waiters.h"

/*
 * Takes an idle backend of this worker's: the one with id `wanted`, or else one with these
 * settings, or else any. Returns NULL if the client must wait.
 */
struct member *subpool_take(struct subpool *subpool, const struct settings *settings,
                            uint64_t wanted);
/* Queues a client. Its wait ends in the `grant` or the `refuse` hook, never inside this call. */
void subpool_wait(struct subpool *subpool, struct waiter *waiter);

/* Gives back a backend that is ready for anyone. It may be granted, moved or closed at once. */
void subpool_put(struct member *member);
/* Takes in a backend that the `move` hook has brought, with the same outcomes as subpool_put(). */
void subpool_receive(struct member *member);
/* Takes a member off the reserved list, and makes it free for any client. */
void subpool_end_reservation(struct member *member);

/* Gives idle backends to waiters, and opens backends for the waiters that remain. */
void subpool_serve(struct subpool *subpool);
