/*
 * A census counts what each pool's clients and backends are doing. The main thread takes it, and
 * each worker counts its own. Only the main thread ends pools, so they outlast a census.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

struct pool_census {
	struct pool *pool;
	struct retry_counters retries;
	enum pool_mode mode;
	unsigned pool_size;
	unsigned clients_active, clients_waiting, clients_in_lane; /* the last is part of waiting */
	unsigned active, idle, tested, opening, being_canceled;    /* backends */
	unsigned cancel_requests, cancel_connections;
	unsigned pinned, pins[PIN_KINDS];
	usec_t longest_wait;
};

struct census {
	struct pool_census *pools; /* in order of database and user */
	size_t pool_count;
	unsigned clients, logins, backends;
};

/* Only lists the pools with their `retries`, and asks no worker. */
struct census census_of_pools(void);
struct census census_take(void);
void census_free(struct census *census);

/* Returns whether the pool at `index` is the first of its database. */
bool census_starts_database(const struct census *census, size_t index);

/* The functions below are for the worker that has the client or the backend. */

/* Returns how long the client has been waiting for a backend, or 0. */
usec_t client_wait(const struct client *client);

static inline bool client_is_waiting(const struct client *client)
{
	return client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE;
}

/*
 * Gives the column `close_needed`: the backend's target has changed, so it will be closed as soon
 * as it is free.
 */
static inline bool is_outdated(const struct backend *backend)
{
	const struct subpool *subpool = backend->member.subpool;

	return backend->retired_for || subpool->is_removed ||
	       backend->member.generation != subpool->pool->database->generation;
}

/* Shortens an id to fit the console's int4 column. */
static inline int64_t shown_id(uint64_t id)
{
	return (int64_t)(id & INT32_MAX);
}
