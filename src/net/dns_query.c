#include "net/dns_query.h"

#include <event2/dns.h>
#include <event2/util.h>
#include <stdio.h>

#include "base/list.h"
#include "base/log.h"
#include "loop/timer.h"
#include "loop/worker.h"

#define DEFAULT_TIMEOUT SECONDS(10)
/* A question is sent this many times within the deadline. */
#define SENDS 4

struct query {
	struct list node;
	struct evdns_getaddrinfo_request *request;
	struct timer deadline;
	dns_query_done *done;
	void *arg;
	bool starting, finished, cancelled;
};

static struct {
	struct evdns_base *base;
	struct list queries;
	struct mail at_stop, release;
	bool stopping;
} resolver;

static void release_resolver(struct mail *mail)
{
	(void)mail;
	evdns_base_free(resolver.base, 0);
	resolver.base = NULL;
	resolver.stopping = false;
}

/* evdns reports a cancellation later, and needs its base until then. */
static void release_if_stopped(void)
{
	if (resolver.stopping && list_is_empty(&resolver.queries))
		worker_defer(&resolver.release, release_resolver);
}

static void cancel(struct query *query)
{
	if (!query->cancelled)
		evdns_getaddrinfo_cancel(query->request);
	query->cancelled = true;
}

static void stop_resolver(struct mail *mail)
{
	(void)mail;
	resolver.stopping = true;
	list_each(node, &resolver.queries)
		cancel(CONTAINER_OF(node, struct query, node));
	release_if_stopped();
}

static void log_evdns(int is_warning, const char *message)
{
	if (is_warning)
		log_limited(LEVEL_WARNING, "DNS: %s", message);
}

static bool open_resolver(const struct dns_options *options)
{
	const int parts = DNS_OPTION_NAMESERVERS | DNS_OPTION_SEARCH | DNS_OPTION_MISC;
	const char *conf = options->resolv_conf;
	struct evdns_base *base = evdns_base_new(worker_base(), 0);

	if (!base)
		return false;
	evdns_set_log_fn(log_evdns);
	/*
	 * If the system's file is missing, evdns asks this machine, as libc does. A file that was
	 * named must work.
	 */
	if (evdns_base_resolv_conf_parse(base, parts, conf ? conf : "/etc/resolv.conf") != 0 &&
	    conf) {
		evdns_base_free(base, 0);
		return false;
	}
	evdns_base_load_hosts(base, options->hosts_file ? options->hosts_file : "/etc/hosts");
	resolver.base = base;
	list_init(&resolver.queries);
	worker_at_stop(&resolver.at_stop, stop_resolver);
	return true;
}

static void spread_sends_over(usec_t timeout)
{
	char text[32];

	snprintf(text, sizeof(text), "%.6f", (double)timeout / SENDS / SECONDS(1));
	evdns_base_set_option(resolver.base, "timeout:", text);
	/* There is one attempt to spare, so that the deadline is what ends an unanswered query. */
	snprintf(text, sizeof(text), "%d", SENDS + 1);
	evdns_base_set_option(resolver.base, "attempts:", text);
}

static const char *describe(int status)
{
	if (status == EVUTIL_EAI_NONAME)
		return "no such host";
	if (status == EVUTIL_EAI_CANCEL)
		return "no answer from the DNS server";
	return "the DNS server gave no address";
}

static void report(const struct query *query, int status, const struct evutil_addrinfo *list)
{
	struct address *addresses = NULL;
	size_t count = 0;

	for (const struct evutil_addrinfo *item = list; item; item = item->ai_next) {
		addresses = xreallocarray(addresses, count + 1, sizeof(*addresses));
		addresses[count++] = address_from_sockaddr(item->ai_addr, item->ai_addrlen);
	}
	query->done(query->arg,
	            &(struct dns_answer){ addresses, count, count ? NULL : describe(status) },
	            status == EVUTIL_EAI_NONAME);
	free(addresses);
}

static void on_result(int status, struct evutil_addrinfo *list, void *arg)
{
	struct query *query = arg;

	timer_stop(&query->deadline);
	list_remove(&query->node);
	report(query, status, list);
	if (list)
		evutil_freeaddrinfo(list);
	query->finished = true;
	if (!query->starting)
		free(query);
	release_if_stopped();
}

static void on_deadline(struct timer *timer)
{
	cancel(CONTAINER_OF(timer, struct query, deadline));
}

void dns_query(const char *name, const struct dns_options *options, dns_query_done *done, void *arg)
{
	const struct evutil_addrinfo hints = { .ai_socktype = SOCK_STREAM,
		                               .ai_protocol = IPPROTO_TCP };
	usec_t timeout = options->timeout ? options->timeout : DEFAULT_TIMEOUT;

	if (resolver.stopping) {
		done(arg, &(struct dns_answer){ .error = "shutting down" }, false);
		return;
	}
	if (!resolver.base && !open_resolver(options)) {
		done(arg,
		     &(struct dns_answer){ .error =
		                                   "resolv_conf is unreadable or names no server" },
		     false);
		return;
	}

	struct query *query = xmalloc(sizeof(*query));
	*query = (struct query){ .done = done, .arg = arg, .starting = true };
	list_append(&resolver.queries, &query->node);
	timer_start(&query->deadline, timeout, on_deadline);
	spread_sends_over(timeout);
	query->request = evdns_getaddrinfo(resolver.base, name, NULL, &hints, on_result, query);
	query->starting = false;
	if (query->finished)
		free(query);
}
