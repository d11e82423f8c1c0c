/*
 * Hands backends to clients. A worker uses its own subpool with no lock, and learns from the other
 * subpools' counters when a backend should move.
 *
 * A waiter is announced before the idle counts are read, and an idle backend before the waiting
 * counts are, so at least one side always sees the other.
 *
 * A backend on which a client has just drawn from a sequence is reserved for a moment, since that
 * client may ask for lastval() next. Others get it only if the pool has no other and cannot open
 * one (a soft reservation), or not at all (a firm one).
 */
#pragma once

#include "pool/pool.h"

void subpool_init(struct subpool *subpool, struct pool *pool, struct worker *worker,
                  const struct config *config);
/* Also closes the idle backends that the change has made unfit. */
void subpool_configure(struct subpool *subpool, const struct config *config);

/*
 * An idle backend of this worker's: the one with id `wanted`, or else one with these settings, or
 * else any. NULL if the client must wait.
 */
struct member *subpool_take(struct subpool *subpool, const struct settings *settings,
                            uint64_t wanted);
/* The backend with this id, if it is reserved here. */
struct member *subpool_find_reserved(struct subpool *subpool, uint64_t id);
/* Makes it free for anyone. */
void subpool_end_reservation(struct member *member);
/* Ends in the `grant` or the `refuse` hook, never inside this call. */
void subpool_wait(struct subpool *subpool, struct waiter *waiter);
/* Harmless on one that is not waiting. */
void subpool_stop_waiting(struct subpool *subpool, struct waiter *waiter);

/* Gives back a backend that is ready for anyone. It may be granted, moved or closed at once. */
void subpool_put(struct member *member);
/* The same, for one that the `move` hook has brought. */
void subpool_receive(struct member *member);
/* Takes a member off the idle list, if it is there. */
void subpool_withdraw(struct member *member);

/* Serves whom it can, and opens backends for the rest. */
void subpool_serve(struct subpool *subpool);

/* Why a member must not serve another client, or NULL. */
const char *member_unfitness(const struct member *member, usec_t now);

/* Whether a client that asked now would have to wait for another's backend, or for a resume. */
bool subpool_is_exhausted(const struct subpool *subpool);

/* Whether a limit keeps the pool from opening another backend. */
bool subpool_is_at_limit(const struct subpool *subpool);

/* From any thread. */
unsigned pool_idle_count(const struct pool *pool);
unsigned pool_unserved_count(const struct pool *pool);
/* Has every worker look at its subpool soon. */
void pool_kick_all(struct pool *pool);
