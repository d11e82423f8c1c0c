/*
 * Resolves host names to addresses (A and AAAA) without blocking, through a cache that all workers
 * share. A name has one query in flight at most. Once a name has resolved, its last good addresses
 * are served at once, while an expired entry is refreshed behind them; only an answer that the name
 * does not exist takes them away. Numeric addresses and the hosts file need no query.
 */
#pragma once

#include <stddef.h>

#include "base/clock.h"
#include "net/address.h"

struct dns_options {
	/*
	 * Each path is NULL or empty for the system's file. Both files are read when the first name
	 * is resolved.
	 */
	const char *resolv_conf, *hosts_file;
	/* How long addresses are fresh, and how long a name that does not exist is remembered. */
	usec_t max_ttl, nxdomain_ttl;
	/* How long one resolution may take, repeats included. 0 means 10 seconds. */
	usec_t timeout;
};

/* Call this before the first dns_resolve(), and again from any thread to change the times. */
void dns_configure(const struct dns_options *options);
/* Empties the cache and forgets the options. Call it after workers_stop(). */
void dns_free(void);

/*
 * An answer has at least one address and no error, or no address and an error. It is valid until
 * the callback returns.
 */
struct dns_answer {
	const struct address *addresses;
	size_t count;
	const char *error;
};

struct dns_request;

/*
 * Calls `done` once on the calling worker, never inside this call. The request is freed after that
 * call.
 */
struct dns_request *dns_resolve(const char *name, uint16_t port,
                                void (*done)(void *arg, const struct dns_answer *answer),
                                void *arg);
/* Keeps `done` from running. Call it on the requesting worker, before `done` has run. */
void dns_cancel(struct dns_request *request);

/*
 * Returns false only if `name` has addresses and `address` is not among them. Ports are ignored. An
 * expired entry is refreshed, so a worker that asks from time to time learns when a host has moved.
 */
bool dns_is_current(const char *name, const struct address *address);

struct dns_host {
	const char *name;
	/* The time left until the entry expires, or 0. */
	usec_t ttl;
	const struct address *addresses;
	size_t count;
};

/* Visits each cached name with the cache locked, so `visit` must not call any dns_* function. */
void dns_each_host(void (*visit)(void *arg, const struct dns_host *host), void *arg);
