/*
 * The pools: one for each database and user, shared by all workers.
 *
 * What changes with each transaction is on a subpool, which only its worker touches (subpool.h).
 * What changes when a connection opens or closes is counted under one lock (registry.h), so every
 * limit is exact. A pool sees a backend only as a member and a client only as a waiter.
 */
#pragma once

#include "auth/secret.h"
#include "loop/worker.h"
#include "pool/meter.h"
#include "pool/startups.h"
#include "retry/retry.h"

/* Connections counted against a database's or a user's limits. Under the registry's lock. */
struct tally {
	struct map_node node;
	char *name;
	unsigned refs;
	unsigned clients;
	atomic_uint backends, closing; /* also read without the lock */
};

/* What an operator has put on a database. */
enum hold {
	HOLD_PAUSED = 1,   /* it keeps no backend, and its clients wait */
	HOLD_DISABLED = 2, /* it takes no new client */
};

struct database {
	struct tally tally;
	atomic_uint holds; /* written under the registry's lock; they keep a reference */
	bool is_automatic; /* it stands for the `*` entry */
	/* A backend of an older generation is closed as soon as it is free. */
	atomic_uint generation;
	atomic_uint next_host;
	struct lanes lanes;
	struct futility futility;
};

/* Embedded in a backend. */
struct member {
	struct subpool *subpool;
	struct list idle;
	const struct mirror *mirror;
	usec_t born, idle_since;
	usec_t request_at, pinned_at; /* for the statistics; 0 while there is none */
	/* Until then it is reserved for the client whose sequence values it has. See subpool.h. */
	usec_t reserved_until;
	enum reservation {
		RESERVED_NOT,
		RESERVED_SOFTLY,
		RESERVED_FIRMLY
	} reservation;
	bool is_set_aside; /* it is on its subpool's `reserved` list */
	unsigned generation;
	enum {
		MEMBER_OPENING,
		MEMBER_LIVE,
		MEMBER_CLOSING
	} standing;
};

/* Embedded in a client. */
struct waiter {
	struct list queue;
	usec_t since;
	usec_t asked_at; /* for a backend, which may be before a wait in a lane; else 0 */
	bool logs_in; /* it has no session to keep, so it hears of an unreachable server at once */
	bool notified;
};

/* One worker's part of a pool. */
struct subpool {
	_Alignas(64) struct pool *pool;
	struct worker *worker;

	struct list idle;     /* the most recently used first */
	struct list reserved; /* likewise */
	struct list waiters;  /* the oldest first */
	bool is_serving;
	usec_t outdated_at; /* that of the shared, when it was last acted on */

	/* The configuration as this worker has it. `entry` is the last one if it has been removed.
	 */
	const struct config *config;
	const struct config_database *entry;
	bool is_removed, is_paused;
	usec_t resumed_at;
	unsigned generation; /* of the database, when `entry` was taken */
	struct pool_options options;
	struct session_options sessions[POOL_STATEMENT + 1]; /* a client keeps its mode for life */
	struct retry_context retries;
	struct meter meter;

	/* What other workers read. */
	_Alignas(64) atomic_uint idle_count;
	atomic_uint reserved_counts[RESERVED_FIRMLY + 1];
	atomic_uint waiting;
	atomic_uint incoming; /* backends on their way here */
	_Atomic usec_t oldest_wait;
	atomic_bool is_kicked;
	struct mail kick;
};

struct pool {
	struct map_node node;
	struct list all;
	struct database *database;
	struct tally *user; /* as whom its backends log in */
	atomic_uint refs;

	struct shared_state shared;
	struct startups startups;

	/* Written under the registry's lock. `size` counts members of any standing. */
	atomic_uint size, opening, closing, clients;
	atomic_uint slots_granted;  /* counted as opening, and not yet begun */
	atomic_uint evictions_owed; /* to a pool that shares a limit */
	_Atomic usec_t vacated_at;  /* a statement then needed its database to have no connection */
	_Atomic usec_t failed_at, next_attempt; /* 0 while the last opening succeeded */

	/* Under the registry's lock. */
	struct pool_options limits;
	struct list starved;
	usec_t eviction_asked_at, unused_since, back_off;
	char failure_sqlstate[6], *failure_message;
	bool has_served;
	struct secret *secret;

	char *key;
	unsigned subpool_count;
	struct subpool subpools[];
};

/* How a pool acts on backends and clients. Each is called on the subpool's worker. */
struct pool_hooks {
	/* Start a backend, and call pool_member_init(). */
	void (*open)(struct subpool *subpool);
	/* The waiter has left the queue, and the member is its own. */
	void (*grant)(struct waiter *waiter, struct member *member);
	/* Take the member to the worker of its new `subpool`, and call subpool_receive() there. */
	void (*move)(struct member *member);
	void (*close)(struct member *member, const char *reason);
	/* Called every tick for each idle member. It may call subpool_withdraw(). */
	void (*tend)(struct member *member);
	/* The waiter has left the queue with no backend. */
	void (*refuse)(struct waiter *waiter, const char *sqlstate, const char *message);
	/* It has waited for query_wait_notify. */
	void (*notify)(struct waiter *waiter);
};

extern const struct pool_hooks *pool_hooks;

static inline struct subpool *pool_subpool(struct pool *pool)
{
	return &pool->subpools[worker_index(worker_current())];
}

static inline const char *pool_database_name(const struct pool *pool)
{
	return pool->database->tally.name;
}

/* The name that the server knows it by. */
static inline const char *pool_dbname(const struct pool *pool, const struct config_database *entry)
{
	return *entry->dbname ? entry->dbname : pool_database_name(pool);
}

static inline const char *pool_user_name(const struct pool *pool)
{
	return pool->user->name;
}

/* The server waits five seconds for a database's connections to go. */
static inline bool pool_is_vacated(const struct pool *pool, usec_t now)
{
	return pool->vacated_at && now - pool->vacated_at < SECONDS(5);
}

/* Backends that have logged in and are not being closed. */
static inline unsigned pool_live_count(const struct pool *pool)
{
	int live = (int)pool->size - (int)pool->opening - (int)pool->closing;

	return live > 0 ? (unsigned)live : 0;
}
