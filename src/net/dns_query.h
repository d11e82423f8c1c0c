/*
 * Resolves one name through evdns, with a deadline and no cache. Only dns.c uses this module, on
 * the first worker.
 */
#pragma once

#include "net/dns.h"

/* `missing` tells a name that does not exist from a failure to find out. */
typedef void dns_query_done(void *arg, const struct dns_answer *answer, bool missing);

/* Calls `done` once, perhaps inside this call. The answer's error is a constant string. */
void dns_query(const char *name, const struct dns_options *options, dns_query_done *done,
               void *arg);
