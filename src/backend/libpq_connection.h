/*
 * A libpq connection for the pooler's own queries, driven by a worker's event loop. It connects at
 * the first query, and again when the kept connection turns out to be dead.
 *
 * Connecting reads files and derives keys, so those steps run off the worker. The connection
 * follows server_tls_*, and ignores PG* variables and files in the home directory.
 */
#pragma once

#include <libpq-fe.h>

#include "net/address.h"
#include "runtime/runtime.h"

struct libpq_target {
	const char *purpose; /* sent as application_name; a static string */
	const char *host;    /* what the certificate must name, or a socket's directory */
	int port;
	struct address address;
	const char *database, *user;
	const char *password; /* may be NULL */
	bool needs_primary;
};

enum libpq_outcome {
	LIBPQ_ANSWERED,
	LIBPQ_QUERY_FAILED,
	LIBPQ_LOGIN_REFUSED, /* the server got as far as asking for a password */
	LIBPQ_UNREACHABLE,
	LIBPQ_TIMED_OUT, /* server_connect_timeout covers connecting and the query together */
};

/* A query's result, valid until the callback returns. The rows are then wiped. */
struct libpq_result {
	enum libpq_outcome outcome;
	const PGresult *rows; /* set for LIBPQ_ANSWERED */
	const char *error;    /* set for every other outcome */
	bool was_connecting;
};

struct libpq_connection;

/* Copies the target and retains the current runtime. `done` may query again or free the object. */
struct libpq_connection *libpq_new(const struct libpq_target *target,
                                   void (*done)(void *owner, const struct libpq_result *result),
                                   void *owner);
/* Closes and frees the connection, even during a query. Accepts NULL. */
void libpq_free(struct libpq_connection *pq);

/* Runs one query at a time, and calls `done`, never inside this call. `parameter` may be NULL. */
void libpq_query(struct libpq_connection *pq, const char *sql, const char *parameter);

/* Returns false after a reload, or once the host's name no longer resolves to the address. */
bool libpq_is_current(const struct libpq_connection *pq);

/*
 * Returns the user's plain password from the entry or auth_file, or NULL. libpq cannot use a hash.
 */
const char *libpq_password(const struct runtime *runtime, const struct config_database *entry,
                           const char *user);
