/* Finds, makes and ends pools, and counts their clients. Any thread may call these. */
#pragma once

#include "pool/pool.h"

void registry_start(const struct pool_hooks *hooks);
/* After the workers have stopped. */
void registry_stop(void);

/*
 * Takes a new configuration, and makes the pools that min_pool_size asks for. The workers are
 * running, and each then calls subpool_configure() for its own subpools.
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
/* Ends the pools that have been unused for too long, and shows each to `on_end` first. */
void registry_expire(usec_t now, void (*on_end)(const struct pool *pool));

/*
 * Each acts on one database, or on all for NULL, and takes effect when the workers have called
 * subpool_configure(). A pause of all is apart from those of single databases.
 */
void registry_hold(const char *database, enum hold hold, bool is_on);
void registry_outdate_backends(const char *database);

/* Has every pool of the database that servers call `dbname` close its backends as they are free. */
void registry_vacate(const char *dbname);
/* When that was last asked for. */
usec_t registry_vacated_at(void);

enum tally_kind {
	TALLY_DATABASE,
	TALLY_USER
};

struct usage {
	unsigned clients, backends, holds;
};

/* All zero for a name that is not in use. A NULL database gives the holds that are on all. */
struct usage registry_usage(enum tally_kind kind, const char *name);
/* Visits the names that are in use, under the lock. */
void registry_each_name(enum tally_kind kind, void (*visit)(void *context, const char *name),
                        void *context);
/* How often a thread has had to wait for the lock. */
uint64_t registry_lock_waits(void);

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
bool pool_is_paused(const struct pool *pool);
