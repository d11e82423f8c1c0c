/* Finds, makes and ends pools, and counts their clients. Any thread may call these. */
#pragma once

#include "pool/pool.h"

void registry_start(const struct pool_hooks *hooks);
/* After the workers have stopped. */
void registry_stop(void);

/*
 * Takes a new configuration, and makes the pools that min_pool_size asks for. The workers are
 * running, and each then calls shelf_configure() for its own shelves.
 */
void registry_configure(const struct config *config);

struct refusal {
	const char *sqlstate;
	char *message; /* for the caller to free */
};

/* A client's place in a pool. */
struct seat {
	struct pool *pool;
	struct tally *user; /* as whom it logged in */
};

/* Counts a client against the limits of its database and user. */
bool registry_join(const char *database, const char *user, struct seat *seat,
                   struct refusal *refusal);
/* Harmless on an empty seat. */
void registry_leave(struct seat *seat);

/* Visits each pool, outside the lock. */
void registry_each_pool(void (*visit)(struct pool *pool, void *context), void *context);
/* Ends the pools that have been unused for too long. */
void registry_expire(usec_t now);

struct pool *pool_retain(struct pool *pool);
void pool_release(struct pool *pool);

/* Keeps the pool's own copy if it is equal, for the keys that it has learnt. */
void pool_offer_secret(struct pool *pool, struct secret *secret);
/* A new reference, or NULL. */
struct secret *pool_secret(struct pool *pool);

/* For the rest of pool/. */
void registry_lock(void);
void registry_unlock(void);
struct list *registry_pools(void);
