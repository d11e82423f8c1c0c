/*
 * The pools: one for each database and user, shared by all workers.
 *
 * What changes with each transaction is on a subpool, which only its worker touches (subpool.h).
 * What changes when a connection opens or closes is counted under one lock (registry.h), so every
 * limit is exact. A pool sees a backend only as a member and a client only as a waiter, and acts
 * on them through the hooks that the registry was given.
 */
#pragma once

#include "auth/secret.h"
#include "loop/worker.h"
#include "pool/meter.h"
#include "pool/startups.h"
#include "pool/tally.h"

/* How strongly a free backend is kept for the client that last used it. See reservation.h. */
enum reservation {
	RESERVED_NOT,
	RESERVED_SOFTLY,
	RESERVED_FIRMLY
};

/* The pool's view of a backend, embedded in that backend. */
struct member {
	struct subpool *subpool;
	struct list idle; /* its node on the subpool's `idle` or `reserved` list */
	const struct mirror *mirror;
	usec_t born, idle_since;
	usec_t request_at, pinned_at; /* for the statistics; 0 with no request, or no pin */
	usec_t reserved_until;
	enum reservation reservation;
	bool is_on_reserved_list;
	unsigned generation; /* of the database, when the backend was opened */
	enum {
		MEMBER_OPENING,
		MEMBER_LIVE,
		MEMBER_CLOSING
	} standing;
};

/* The pool's view of a client, embedded in that client. */
struct waiter {
	struct list queue;
	usec_t since;
	/* When the client asked for a backend, which may be before a wait in a lane; else 0. */
	usec_t asked_at;
	/* A client that is logging in has no session to keep, so it hears of an outage at once. */
	bool is_logging_in;
	bool notified;
};

/* One worker's part of a pool. */
struct subpool {
	_Alignas(64) struct pool *pool;
	struct worker *worker;

	struct list idle;     /* the most recently used first */
	struct list reserved; /* the most recently used first */
	struct list waiters;  /* the oldest first */
	bool is_serving;      /* while set, subpool_serve() does nothing */
	usec_t outdated_at;   /* the value of pool->shared.outdated_at last acted on */

	/* This worker's copy of the configuration. A removed pool keeps its last `entry`. */
	const struct config *config;
	const struct config_database *entry;
	bool is_removed, is_paused;
	usec_t resumed_at;
	unsigned generation; /* of the database, when `entry` was taken */
	struct pool_options options;
	struct session_options sessions[POOL_STATEMENT + 1]; /* a client keeps its mode for life */
	struct retry_context retries;
	struct meter meter;

	/* Other workers read the fields from here on. */
	_Alignas(64) atomic_uint idle_count;
	atomic_uint reserved_counts[RESERVED_FIRMLY + 1];
	atomic_uint waiting;
	atomic_uint incoming; /* backends on their way here */
	_Atomic usec_t oldest_wait;
	/* A kick is a mail that wakes the worker to serve this subpool. */
	atomic_bool is_kicked;
	struct mail kick;
	void (*on_kick)(struct mail *kick);
};

struct pool {
	struct map_node node;
	struct list all;
	const struct pool_hooks *hooks;
	struct database *database;
	struct tally *user; /* the user that its backends log in as */
	atomic_uint refs;

	struct shared_state shared;
	struct startups startups;

	/* These are written under the registry's lock. `size` counts members of any standing. */
	atomic_uint size, opening, closing, clients;
	atomic_uint slots_granted;  /* slots that count as opening, but have no backend yet */
	atomic_uint evictions_owed; /* backends to close for a pool that shares a limit */
	_Atomic usec_t vacated_at;  /* when a statement last needed the database to be unused */
	_Atomic usec_t failed_at, next_attempt; /* 0 while the last opening succeeded */

	/* These are read and written under the registry's lock. */
	struct pool_options limits;
	struct list starved; /* its node among the pools that wait for a slot; see slots.c */
	usec_t eviction_asked_at, unused_since, back_off;
	char failure_sqlstate[6], *failure_message;
	bool has_served; /* a backend has logged in at least once */
	struct secret *secret;

	char *key;
	unsigned subpool_count;
	struct subpool subpools[];
};

/* How a pool acts on backends and clients. Each hook is called on the subpool's worker. */
struct pool_hooks {
	/* Starts a backend, and calls pool_member_init(). */
	void (*open)(struct subpool *subpool);
	/* Gives the member to a waiter that has left the queue. */
	void (*grant)(struct waiter *waiter, struct member *member);
	/* Takes the member to its new subpool's worker, and calls subpool_receive() there. */
	void (*move)(struct member *member);
	void (*close)(struct member *member, const char *reason);
	/* Does the periodic work of an idle member, at every tick. May call subpool_withdraw(). */
	void (*tend)(struct member *member);
	/* Reports an error to a waiter that has left the queue with no backend. */
	void (*refuse)(struct waiter *waiter, const char *sqlstate, const char *message);
	/* Tells a waiter that it has waited for as long as query_wait_notify. */
	void (*notify)(struct waiter *waiter);
};

/* The error for a client that a pool turns away. */
struct refusal {
	const char *sqlstate;
	char *message; /* for the caller to free */
};

/* Any thread may call the functions below. */

struct pool *pool_retain(struct pool *pool);
/* The caller must not hold the registry's lock. */
void pool_release(struct pool *pool);

/* Has the subpool's worker serve it soon. Kicks that arrive before then count as one. */
void subpool_kick(struct subpool *subpool);
void pool_kick_all(struct pool *pool);

/* Sets the secret that backends log in with. An equal one is kept for the keys it has learnt. */
void pool_offer_secret(struct pool *pool, struct secret *secret);
/* Returns a new reference, or NULL. */
struct secret *pool_secret(struct pool *pool);

bool pool_is_paused(const struct pool *pool);
/* Counts the free backends of all workers, including the reserved ones. */
unsigned pool_idle_count(const struct pool *pool);

/* The subpool of the calling thread, which must be a worker. */
static inline struct subpool *pool_subpool(struct pool *pool)
{
	return &pool->subpools[worker_index(worker_current())];
}

static inline const char *pool_database_name(const struct pool *pool)
{
	return pool->database->tally.name;
}

/* The name by which the server knows the pool's database. */
static inline const char *pool_dbname(const struct pool *pool, const struct config_database *entry)
{
	return *entry->dbname ? entry->dbname : pool_database_name(pool);
}

static inline const char *pool_user_name(const struct pool *pool)
{
	return pool->user->name;
}

/*
 * Whether a statement such as DROP DATABASE may still be waiting for the pool's backends to close.
 * The server waits five seconds for a database's connections to go.
 */
static inline bool pool_is_vacated(const struct pool *pool, usec_t now)
{
	return pool->vacated_at && now - pool->vacated_at < SECONDS(5);
}

/* Counts the backends that have logged in and are not being closed. */
static inline unsigned pool_live_count(const struct pool *pool)
{
	int live = (int)pool->size - (int)pool->opening - (int)pool->closing;

	return live > 0 ? (unsigned)live : 0;
}

static inline bool pool_is_all_pinned(const struct pool *pool)
{
	return pool->shared.pinned > 0 && pool->shared.pinned >= pool->size;
}

/* Counts the waiters for whom no backend is on its way from another worker. */
static inline unsigned subpool_unserved_count(const struct subpool *subpool)
{
	unsigned incoming = subpool->incoming, waiting = subpool->waiting;

	return waiting > incoming ? waiting - incoming : 0;
}

static inline unsigned pool_unserved_count(const struct pool *pool)
{
	unsigned count = 0;

	for (unsigned i = 0; i < pool->subpool_count; i++)
		count += subpool_unserved_count(&pool->subpools[i]);
	return count;
}
