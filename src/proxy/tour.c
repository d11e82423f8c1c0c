#include "proxy/tour.h"

#include <stdio.h>

#include "net/dns.h"
#include "net/timer.h"
#include "wire/error.h"

enum {
	MAX_ADDRESSES = 16, /* of one name */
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

struct tour {
	struct tour_plan plan;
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

static size_t host_index(const struct tour *tour)
{
	return (tour->plan.turn + tour->hosts_begun - 1) % tour->plan.entry->host_count;
}

/* A server's own SQLSTATE says more than a failure to connect. */
void tour_add_failure(struct tour *tour, const char *sqlstate, const char *message)
{
	if (!*tour->sqlstate || strcmp(tour->sqlstate, SQLSTATE_CONNECTION_FAILURE) == 0)
		snprintf(tour->sqlstate, sizeof(tour->sqlstate), "%s", sqlstate);
	if (buf_len(&tour->failure) < MAX_FAILURE_LEN &&
	    !strstr(buf_string(&tour->failure), message))
		buf_printf(&tour->failure, "%s%s", buf_len(&tour->failure) ? "; " : "", message);
}

static char *describe(const struct config_host *host, const char *cause)
{
	return xasprintf("cannot connect to the server at \"%s\", port %d: %s", host->name,
	                 host->port, cause);
}

static void fail_host(struct tour *tour, const char *cause)
{
	char *message = describe(&tour->plan.entry->hosts[host_index(tour)], cause);

	tour_add_failure(tour, SQLSTATE_CONNECTION_FAILURE, message);
	free(message);
}

static enum rank rank_of(enum host_state state, enum session_attrs attrs)
{
	if (state == HOST_SILENT)
		return RANK_SILENT;
	if (state == HOST_DOWN || (host_has_role(state) && !role_suits(state, attrs)))
		return RANK_DOUBTFUL;
	return RANK_PROMISING;
}

static void add_option(struct tour *tour, const struct address *address)
{
	const struct tour_plan *plan = &tour->plan;
	enum session_attrs attrs = plan->entry->target_session_attrs;
	struct candidate candidate = {
		.host = plan->entry->hosts[host_index(tour)].name,
		.host_index = host_index(tour),
		.address = *address,
		.key = host_key(attrs, plan->database, plan->user, address),
	};

	tour->options = xreallocarray(tour->options, tour->count + 1, sizeof(struct option));
	tour->options[tour->count++] =
		(struct option){ candidate, rank_of(hosts_find(candidate.key), attrs) };
}

static void on_resolved(void *arg, const struct dns_answer *answer)
{
	struct tour *tour = arg;
	const struct config_database *entry = tour->plan.entry;
	size_t first = entry->load_balance_hosts == BALANCE_ROUND_ROBIN
	                       ? tour->plan.turn / entry->host_count
	                       : 0;

	tour->resolving = NULL;
	timer_stop(&tour->timer);
	if (answer->error)
		fail_host(tour, answer->error);
	for (size_t i = 0; i < answer->count && i < MAX_ADDRESSES; i++)
		add_option(tour, &answer->addresses[(first + i) % answer->count]);
	advance(&tour->timer);
}

static void on_resolving_too_long(struct timer *timer)
{
	struct tour *tour = CONTAINER_OF(timer, struct tour, timer);

	dns_cancel(tour->resolving);
	on_resolved(tour, &(struct dns_answer){
				  .error = "its name did not resolve within server_connect_timeout",
			  });
}

static void begin_host(struct tour *tour)
{
	tour->hosts_begun++;

	const struct config_host *host = &tour->plan.entry->hosts[host_index(tour)];
	usec_t timeout = tour->plan.config->server_connect_timeout;
	struct address address;

	if (!host_is_socket_dir(host->name)) {
		tour->resolving = dns_resolve(host->name, (uint16_t)host->port, on_resolved, tour);
		if (timeout)
			timer_start(&tour->timer, timeout, on_resolving_too_long);
	} else if (address_from_socket_dir(&address, host->name, (uint16_t)host->port)) {
		add_option(tour, &address);
	} else {
		fail_host(tour, "the socket's path is too long");
	}
}

/* Makes the best option the current one, unless it is worse than `worst`. */
static bool choose(struct tour *tour, enum rank worst)
{
	for (enum rank rank = RANK_PROMISING; rank <= worst; rank++) {
		for (tour->current = 0; tour->current < tour->count; tour->current++) {
			if (tour->options[tour->current].rank == rank)
				return true;
		}
	}
	return false;
}

static void advance(struct timer *timer)
{
	struct tour *tour = CONTAINER_OF(timer, struct tour, timer);
	struct option *option = NULL;

	while (!choose(tour, RANK_PROMISING) && tour->hosts_begun < tour->plan.entry->host_count) {
		begin_host(tour);
		if (tour->resolving)
			return;
	}
	/* A standby may be promoted at any moment, and must not wait behind a dead primary. */
	if (choose(tour, tour->met_wrong_role ? RANK_SECOND_BEST : RANK_SILENT)) {
		option = &tour->options[tour->current];
		option->rank = RANK_TRIED;
	}
	tour->plan.attempt(tour->plan.owner, option ? &option->candidate : NULL);
}

struct tour *tour_start(const struct tour_plan *plan)
{
	struct tour *tour = xcalloc(1, sizeof(*tour));

	tour->plan = *plan;
	timer_start(&tour->timer, 0, advance);
	return tour;
}

void tour_free(struct tour *tour)
{
	if (!tour)
		return;
	if (tour->resolving)
		dns_cancel(tour->resolving);
	timer_stop(&tour->timer);
	for (size_t i = 0; i < tour->count; i++)
		free(tour->options[i].candidate.key);
	free(tour->options);
	buf_release(&tour->failure);
	free(tour);
}

void tour_reject(struct tour *tour, enum host_state found, const char *sqlstate,
                 const char *message)
{
	struct option *option = &tour->options[tour->current];

	tour_add_failure(tour, sqlstate, message);
	if (found != HOST_UNKNOWN)
		hosts_note(tour->plan.config, option->candidate.key, found);
	tour->met_wrong_role |= host_has_role(found);
	if (host_has_role(found) && !option->candidate.any_role_suits &&
	    tour->plan.entry->target_session_attrs == ATTRS_PREFER_STANDBY) {
		option->candidate.any_role_suits = true;
		option->rank = RANK_SECOND_BEST;
	}
	timer_start(&tour->timer, 0, advance);
}

void tour_reject_for(struct tour *tour, enum host_state found, const char *cause)
{
	size_t index = tour->options[tour->current].candidate.host_index;
	char *message = describe(&tour->plan.entry->hosts[index], cause);

	tour_reject(tour, found, SQLSTATE_CONNECTION_FAILURE, message);
	free(message);
}

const char *tour_sqlstate(const struct tour *tour)
{
	return tour->sqlstate;
}

const char *tour_failure(struct tour *tour)
{
	return buf_string(&tour->failure);
}

bool tour_met_wrong_role(const struct tour *tour)
{
	return tour->met_wrong_role;
}
