#include "backend/host_order.h"

#include <stdio.h>

#include "loop/timer.h"
#include "net/dns.h"
#include "wire/error.h"

enum {
	MAX_ADDRESSES = 16, /* for each host name */
	MAX_FAILURE_LEN = 800
};

enum rank {
	RANK_PROMISING,
	RANK_DOUBTFUL,
	RANK_SECOND_BEST,
	RANK_SILENT,
	RANK_TRIED
};

struct option {
	struct candidate candidate;
	enum rank rank;
};

struct host_order {
	struct host_order_plan plan;
	size_t hosts_begun;
	struct dns_request *resolving;
	struct timer timer;

	struct option *options;
	size_t count, current;
	bool met_wrong_role;

	char sqlstate[6];
	struct buf failure;
};

static void advance(struct timer *timer);

static size_t host_index(const struct host_order *order)
{
	return (order->plan.rotation + order->hosts_begun - 1) % order->plan.entry->host_count;
}

/* A SQLSTATE from a server replaces that of a failure to connect, because it says more. */
void host_order_add_failure(struct host_order *order, const char *sqlstate, const char *message)
{
	if (!*order->sqlstate || strcmp(order->sqlstate, SQLSTATE_CONNECTION_FAILURE) == 0)
		snprintf(order->sqlstate, sizeof(order->sqlstate), "%s", sqlstate);
	if (buf_len(&order->failure) < MAX_FAILURE_LEN &&
	    !strstr(buf_string(&order->failure), message))
		buf_printf(&order->failure, "%s%s", buf_len(&order->failure) ? "; " : "", message);
}

static char *describe(const struct config_host *host, const char *cause)
{
	return xasprintf("cannot connect to the server at \"%s\", port %d: %s", host->name,
	                 host->port, cause);
}

static void fail_host(struct host_order *order, const char *cause)
{
	char *message = describe(&order->plan.entry->hosts[host_index(order)], cause);

	host_order_add_failure(order, SQLSTATE_CONNECTION_FAILURE, message);
	free(message);
}

static enum rank rank_of(enum host_state state, enum session_attrs attrs)
{
	if (state == HOST_SILENT)
		return RANK_SILENT;
	if (state == HOST_DOWN || (host_has_role(state) && !host_role_suits(state, attrs)))
		return RANK_DOUBTFUL;
	return RANK_PROMISING;
}

static void add_option(struct host_order *order, const struct address *address)
{
	const struct host_order_plan *plan = &order->plan;
	enum session_attrs attrs = plan->entry->target_session_attrs;
	struct candidate candidate = {
		.host = plan->entry->hosts[host_index(order)].name,
		.host_index = host_index(order),
		.address = *address,
		.key = host_key(attrs, plan->database, plan->user, address),
	};

	order->options = xreallocarray(order->options, order->count + 1, sizeof(struct option));
	order->options[order->count++] =
		(struct option){ candidate, rank_of(host_states_find(candidate.key), attrs) };
}

static void on_resolved(void *arg, const struct dns_answer *answer)
{
	struct host_order *order = arg;
	const struct config_database *entry = order->plan.entry;
	size_t first = entry->load_balance_hosts == BALANCE_ROUND_ROBIN
	                       ? order->plan.rotation / entry->host_count
	                       : 0;

	order->resolving = NULL;
	timer_stop(&order->timer);
	if (answer->error)
		fail_host(order, answer->error);
	for (size_t i = 0; i < answer->count && i < MAX_ADDRESSES; i++)
		add_option(order, &answer->addresses[(first + i) % answer->count]);
	advance(&order->timer);
}

static void on_resolving_too_long(struct timer *timer)
{
	struct host_order *order = CONTAINER_OF(timer, struct host_order, timer);

	dns_cancel(order->resolving);
	on_resolved(order,
	            &(struct dns_answer){
			    .error = "its name did not resolve within server_connect_timeout",
		    });
}

static void begin_host(struct host_order *order)
{
	order->hosts_begun++;

	const struct config_host *host = &order->plan.entry->hosts[host_index(order)];
	usec_t timeout = order->plan.config->server_connect_timeout;
	struct address address;

	if (!host_is_socket_dir(host->name)) {
		order->resolving =
			dns_resolve(host->name, (uint16_t)host->port, on_resolved, order);
		if (timeout)
			timer_start(&order->timer, timeout, on_resolving_too_long);
	} else if (address_from_socket_dir(&address, host->name, (uint16_t)host->port)) {
		add_option(order, &address);
	} else {
		fail_host(order, "the socket's path is too long");
	}
}

/* Makes the best-ranked option current. Returns false if none ranks `worst` or better. */
static bool choose(struct host_order *order, enum rank worst)
{
	for (enum rank rank = RANK_PROMISING; rank <= worst; rank++) {
		for (order->current = 0; order->current < order->count; order->current++) {
			if (order->options[order->current].rank == rank)
				return true;
		}
	}
	return false;
}

static void advance(struct timer *timer)
{
	struct host_order *order = CONTAINER_OF(timer, struct host_order, timer);
	struct option *option = NULL;

	while (!choose(order, RANK_PROMISING) &&
	       order->hosts_begun < order->plan.entry->host_count) {
		begin_host(order);
		if (order->resolving)
			return;
	}
	/* Skip silent hosts once a server has answered: it may be promoted at any moment. */
	if (choose(order, order->met_wrong_role ? RANK_SECOND_BEST : RANK_SILENT)) {
		option = &order->options[order->current];
		option->rank = RANK_TRIED;
	}
	order->plan.attempt(order->plan.owner, option ? &option->candidate : NULL);
}

struct host_order *host_order_start(const struct host_order_plan *plan)
{
	struct host_order *order = xcalloc(1, sizeof(*order));

	order->plan = *plan;
	timer_start(&order->timer, 0, advance);
	return order;
}

void host_order_free(struct host_order *order)
{
	if (!order)
		return;
	if (order->resolving)
		dns_cancel(order->resolving);
	timer_stop(&order->timer);
	for (size_t i = 0; i < order->count; i++)
		free(order->options[i].candidate.key);
	free(order->options);
	buf_release(&order->failure);
	free(order);
}

void host_order_reject(struct host_order *order, enum host_state found, const char *sqlstate,
                       const char *message)
{
	struct option *option = &order->options[order->current];

	host_order_add_failure(order, sqlstate, message);
	if (found != HOST_UNKNOWN)
		host_states_record(order->plan.config, option->candidate.key, found);
	order->met_wrong_role |= host_has_role(found);
	if (host_has_role(found) && !option->candidate.any_role_suits &&
	    order->plan.entry->target_session_attrs == ATTRS_PREFER_STANDBY) {
		option->candidate.any_role_suits = true;
		option->rank = RANK_SECOND_BEST;
	}
	timer_start(&order->timer, 0, advance);
}

void host_order_reject_for(struct host_order *order, enum host_state found, const char *cause)
{
	size_t index = order->options[order->current].candidate.host_index;
	char *message = describe(&order->plan.entry->hosts[index], cause);

	host_order_reject(order, found, SQLSTATE_CONNECTION_FAILURE, message);
	free(message);
}

const char *host_order_sqlstate(const struct host_order *order)
{
	return order->sqlstate;
}

const char *host_order_failure(struct host_order *order)
{
	return buf_string(&order->failure);
}

bool host_order_met_wrong_role(const struct host_order *order)
{
	return order->met_wrong_role;
}
