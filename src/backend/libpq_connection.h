/*
 * One of the pooler's own connections to a server, through libpq on a worker's loop. It connects
 * when it is first asked something, and again when the kept connection turns out to be dead.
 *
 * Connecting reads files and derives keys, so those steps run off the worker. It follows
 * server_tls_*, and neither PG* variables nor files in the home directory have any say.
 */
#pragma once

#include <libpq-fe.h>

#include "net/address.h"
#include "runtime/runtime.h"

struct pq_target {
	const char *purpose; /* its application_name; a static string */
	const char *host;    /* what the certificate must name, or a socket's directory */
	int port;
	struct address address;
	const char *database, *user;
	const char *password; /* may be NULL */
	bool needs_primary;
};

enum pq_outcome {
	PQ_ANSWERED,
	PQ_QUERY_FAILED,
	PQ_LOGIN_REFUSED, /* the server got as far as asking for a password */
	PQ_UNREACHABLE,
	PQ_TIMED_OUT, /* server_connect_timeout covers connecting and the query together */
};

/* Valid until the callback returns. The rows are wiped then. */
struct pq_result {
	enum pq_outcome outcome;
	const PGresult *rows; /* for PQ_ANSWERED */
	const char *error;    /* otherwise */
	bool was_connecting;
};

struct pq;

/* Copies the target, and keeps the worker's current runtime. `done` may ask again, or free it. */
struct pq *pq_new(const struct pq_target *target,
                  void (*done)(void *owner, const struct pq_result *result), void *owner);
/* At any point. Takes NULL. */
void pq_free(struct pq *pq);

/* One at a time. `parameter` may be NULL. Ends in `done`, never inside this call. */
void pq_ask(struct pq *pq, const char *sql, const char *parameter);

/* False once a reload has come since it was made, or its host has lost the address. */
bool pq_is_current(const struct pq *pq);

/* The user's plain password, from the entry or auth_file, or NULL. libpq has no use for a hash. */
const char *pq_password(const struct runtime *runtime, const struct config_database *entry,
                        const char *user);
