/* Finds, makes and ends pools, and counts their clients. Any thread may call these. */
#pragma once

#include "pool/pool.h"
#include "pool/registry_lock.h"

/* Every pool gets these hooks, which must outlive the registry. */
void registry_start(const struct pool_hooks *hooks);
/* Ends all pools. The workers must have stopped. */
void registry_stop(void);

/*
 * Takes a new configuration, and makes the pools that min_pool_size asks for. The workers must
 * be running, and each then calls subpool_configure() for its own subpools.
 */
void registry_configure(const struct config *config);

/* A client's place in a pool. */
struct seat {
	struct pool *pool;
	struct tally *user; /* the user that the client logged in as */
};

/* Counts a client against the limits of its database and user. */
bool registry_join(const char *database, const char *user, struct seat *seat,
                   struct refusal *refusal);
/* Gives up the seat. Does nothing if the seat is empty. */
void registry_leave(struct seat *seat);

/* Visits each pool, outside the lock. */
void registry_each_pool(void (*visit)(struct pool *pool, void *context), void *context);
/* Ends the pools that have been unused for too long, and shows each to `on_end` first. */
void registry_expire(usec_t now, void (*on_end)(const struct pool *pool));

/*
 * These two act on one database, or on all for NULL, and take effect when the workers have called
 * subpool_configure(). A pause of all databases is independent of the pauses of single ones.
 */
void registry_hold(const char *database, enum hold hold, bool is_on);
void registry_outdate_backends(const char *database);

/* Has every pool of the database that servers call `dbname` close its backends as they are free. */
void registry_vacate(const char *dbname);
/* When registry_vacate() was last called. */
usec_t registry_vacated_at(void);

struct usage {
	unsigned clients, backends, holds;
};

/* Returns zeros for a name that is not in use. A NULL name gives the holds on all databases. */
struct usage registry_usage(enum tally_kind kind, const char *name);
/* Visits the names that are in use, under the lock. */
void registry_each_name(enum tally_kind kind, void (*visit)(void *context, const char *name),
                        void *context);
