#include "net/dns.h"

#include <pthread.h>

#include "base/list.h"
#include "base/log.h"
#include "base/map.h"
#include "loop/worker.h"
#include "net/dns_query.h"

/* How soon a resolution that failed is tried again, unless dns_max_ttl is shorter. */
#define RETRY_DELAY SECONDS(1)

/*
 * A cached host name. Names come from the configuration, so they are few, and are kept until the
 * process ends.
 */
struct host {
	struct map_node node;
	char *name;
	struct address *addresses;
	size_t count;
	/* Why there are no addresses. */
	const char *error;
	usec_t expires;
	struct list waiters;
	struct mail start;
	bool querying;
};

struct dns_request {
	struct list node;
	struct mail mail;
	struct worker *worker;
	/*
	 * `done` is NULL once the request is cancelled. Only the request's own worker touches it.
	 */
	void (*done)(void *arg, const struct dns_answer *answer);
	void *arg;
	struct address *addresses;
	size_t count;
	const char *error;
	uint16_t port;
};

/* This lock guards the variables below, and every host. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map hosts;
static struct dns_options settings;
static bool configured;

static char *copy_path(const char *path)
{
	return path && *path ? xstrdup(path) : NULL;
}

void dns_configure(const struct dns_options *options)
{
	pthread_mutex_lock(&lock);
	if (!configured) {
		settings.resolv_conf = copy_path(options->resolv_conf);
		settings.hosts_file = copy_path(options->hosts_file);
		configured = true;
	}
	settings.max_ttl = options->max_ttl;
	settings.nxdomain_ttl = options->nxdomain_ttl;
	settings.timeout = options->timeout;
	pthread_mutex_unlock(&lock);
}

void dns_free(void)
{
	map_each(node, &hosts) {
		struct host *host = CONTAINER_OF(node, struct host, node);

		map_remove(&hosts, node);
		free(host->addresses);
		free(host->name);
		free(host);
	}
	free((char *)settings.resolv_conf);
	free((char *)settings.hosts_file);
	settings = (struct dns_options){ 0 };
	configured = false;
}

static struct address *copy_addresses(const struct address *addresses, size_t count)
{
	return count ? memcpy(xcalloc(count, sizeof(*addresses)), addresses,
	                      count * sizeof(*addresses))
	             : NULL;
}

static void finish_request(struct mail *mail)
{
	struct dns_request *request = CONTAINER_OF(mail, struct dns_request, mail);

	for (size_t index = 0; index < request->count; index++)
		address_set_port(&request->addresses[index], request->port);
	if (request->done)
		request->done(request->arg, &(struct dns_answer){ request->addresses,
		                                                  request->count, request->error });
	free(request->addresses);
	free(request);
}

static void answer_request(struct dns_request *request, const struct address *addresses,
                           size_t count, const char *error)
{
	request->addresses = copy_addresses(addresses, count);
	request->count = count;
	request->error = count ? NULL : error;
	worker_post(request->worker, &request->mail, finish_request);
}

static usec_t time_to_keep(const struct dns_answer *answer, bool missing)
{
	if (missing)
		return settings.nxdomain_ttl;
	return answer->count || settings.max_ttl < RETRY_DELAY ? settings.max_ttl : RETRY_DELAY;
}

static void store_answer(void *arg, const struct dns_answer *answer, bool missing)
{
	struct host *host = arg;

	if (answer->error)
		log_limited(LEVEL_WARNING, "cannot resolve \"%s\": %s", host->name, answer->error);
	pthread_mutex_lock(&lock);
	if (answer->count || missing) {
		free(host->addresses);
		host->addresses = copy_addresses(answer->addresses, answer->count);
		host->count = answer->count;
	}
	host->error = answer->error;
	host->expires = worker_now() + time_to_keep(answer, missing);
	host->querying = false;
	list_each(node, &host->waiters) {
		list_remove(node);
		answer_request(CONTAINER_OF(node, struct dns_request, node), host->addresses,
		               host->count, host->error);
	}
	pthread_mutex_unlock(&lock);
}

static void start_query(struct mail *mail)
{
	struct host *host = CONTAINER_OF(mail, struct host, start);

	pthread_mutex_lock(&lock);
	struct dns_options options = settings;
	pthread_mutex_unlock(&lock);
	dns_query(host->name, &options, store_answer, host);
}

static void refresh_if_expired(struct host *host)
{
	if (host->querying || worker_now() < host->expires)
		return;
	host->querying = true;
	worker_post(worker_at(0), &host->start, start_query);
}

static struct host *find_or_add(const char *name)
{
	struct host *host = map_get(&hosts, span_of(name), struct host, node);

	if (!host) {
		host = xcalloc(1, sizeof(*host));
		host->name = xstrdup(name);
		list_init(&host->waiters);
		map_insert(&hosts, &host->node, span_of(host->name));
	}
	return host;
}

struct dns_request *dns_resolve(const char *name, uint16_t port,
                                void (*done)(void *arg, const struct dns_answer *answer), void *arg)
{
	struct dns_request *request = xmalloc(sizeof(*request));
	struct address numeric;

	*request = (struct dns_request){
		.worker = worker_current(), .done = done, .arg = arg, .port = port
	};
	if (address_from_ip(&numeric, name, port)) {
		answer_request(request, &numeric, 1, NULL);
		return request;
	}

	pthread_mutex_lock(&lock);
	struct host *host = find_or_add(name);
	refresh_if_expired(host);
	if (host->querying && host->count == 0)
		list_append(&host->waiters, &request->node);
	else
		answer_request(request, host->addresses, host->count, host->error);
	pthread_mutex_unlock(&lock);
	return request;
}

void dns_cancel(struct dns_request *request)
{
	request->done = NULL;
}

bool dns_is_current(const char *name, const struct address *address)
{
	struct address numeric;

	if (address_from_ip(&numeric, name, 0))
		return address_same_host(&numeric, address);

	pthread_mutex_lock(&lock);
	struct host *host = map_get(&hosts, span_of(name), struct host, node);
	bool current = !host || host->count == 0;
	for (size_t index = 0; !current && index < host->count; index++)
		current = address_same_host(&host->addresses[index], address);
	if (host)
		refresh_if_expired(host);
	pthread_mutex_unlock(&lock);
	return current;
}

void dns_each_host(void (*visit)(void *arg, const struct dns_host *host), void *arg)
{
	usec_t now = worker_now();

	pthread_mutex_lock(&lock);
	map_each(node, &hosts) {
		const struct host *host = CONTAINER_OF(node, struct host, node);
		usec_t ttl = host->expires > now ? host->expires - now : 0;

		visit(arg, &(struct dns_host){ host->name, ttl, host->addresses, host->count });
	}
	pthread_mutex_unlock(&lock);
}
