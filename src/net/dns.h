/*
 * Host names to addresses (A and AAAA) without blocking, through a cache that all workers share.
 * A name has one query in flight at most. Once a name has resolved, its last good addresses are
 * served at once, while an expired entry is refreshed behind them; only an answer that the name
 * does not exist takes them away. Numeric addresses and the hosts file need no query.
 */
#pragma once

#include <stddef.h>

#include "base/clock.h"
#include "net/address.h"

struct dns_options {
	/* NULL or empty for the system's files. Both are read when the first name is resolved. */
	const char *resolv_conf, *hosts_file;
	/* How long addresses are fresh, and how long a name that does not exist is remembered. */
	usec_t max_ttl, nxdomain_ttl;
	/* How long one resolution may take, repeats included. 0 for 10 seconds. */
	usec_t timeout;
};

/* Before the first dns_resolve(), and again from any thread to change the times. */
void dns_configure(const struct dns_options *options);
/* Empties the cache and forgets the options. After workers_stop(). */
void dns_free(void);

/* At least one address and no error, or none and a reason. Valid until the callback returns. */
struct dns_answer {
	const struct address *addresses;
	size_t count;
	const char *error;
};

struct dns_request;

/* Calls `done` once on the calling worker, never inside this call. The request ends with it. */
struct dns_request *dns_resolve(const char *name, uint16_t port,
                                void (*done)(void *arg, const struct dns_answer *answer),
                                void *arg);
/* On the same worker, before `done` has run: it will not run. */
void dns_cancel(struct dns_request *request);

/*
 * False only if `name` has addresses and this is not among them. Ports are ignored. Refreshes an
 * expired entry, so asking from time to time is enough to notice a move. For workers.
 */
bool dns_is_current(const char *name, const struct address *address);

struct dns_host {
	const char *name;
	/* The time left until it expires, or 0. */
	usec_t ttl;
	const struct address *addresses;
	size_t count;
};

/* Visits each cached name with the cache locked, so `visit` calls nothing in this file. */
void dns_each_host(void (*visit)(void *arg, const struct dns_host *host), void *arg);
