#include "pool/upkeep.h"

#include <limits.h>

#include "base/log.h"
#include "pool/shelf.h"
#include "pool/slots.h"

/* Long enough to hide a restart of the server, and short enough to report an outage soon. */
#define OUTAGE_GRACE SECONDS(3)
/* An attempt that is this near is waited for. */
#define NEXT_ATTEMPT_GRACE SECONDS(1)

static _Thread_local bool has_orphans;

static bool is_all_pinned(const struct shelf *shelf)
{
	const struct pool *pool = shelf->pool;

	return pool->commons.pinned > 0 && pool->commons.pinned >= pool->size;
}

static usec_t outage_grace(const struct shelf *shelf, const struct waiter *waiter)
{
	const struct config_database *entry = shelf->entry;

	if (waiter->logs_in)
		return 0;
	/* Another host may be about to take over. */
	if (entry->host_count > 1 || entry->target_session_attrs != ATTRS_ANY)
		return shelf->config->server_connect_timeout + OUTAGE_GRACE;
	return OUTAGE_GRACE;
}

static bool is_hopeless(const struct shelf *shelf, const struct waiter *waiter, usec_t now)
{
	const struct pool *pool = shelf->pool;
	usec_t since = waiter->since > shelf->resumed_at ? waiter->since : shelf->resumed_at;
	usec_t failed_at = pool->failed_at, limit = since + outage_grace(shelf, waiter);

	if (!failed_at || shelf->is_paused || pool_live_count(pool) > 0 || now < limit)
		return false;
	return failed_at >= limit || !waiter->logs_in ||
	       pool->next_attempt > now + NEXT_ATTEMPT_GRACE;
}

static void refuse(struct shelf *shelf, struct waiter *waiter, struct refusal refusal)
{
	shelf_stop_waiting(shelf, waiter);
	pool_hooks->refuse(waiter, refusal.sqlstate, refusal.message);
	free(refusal.message);
}

static const char *shortage(const struct shelf *shelf)
{
	if (shelf->is_paused)
		return ", as the database is paused";
	return is_all_pinned(shelf) ? ", as all of them are pinned" : "";
}

/* False if this one, and so each younger one that is logged in, has nothing due. */
static bool tend_waiter(struct shelf *shelf, struct waiter *waiter, usec_t now)
{
	usec_t timeout = shelf->config->query_wait_timeout,
	       notify = shelf->config->query_wait_notify;
	char sqlstate[6];

	if (shelf->is_removed) {
		refuse(shelf, waiter,
		       (struct refusal){
			       SQLSTATE_SHUTDOWN,
			       xstrdup("the database is no longer configured for this user") });
	} else if (is_hopeless(shelf, waiter, now)) {
		refuse(shelf, waiter, pool_failure(shelf->pool, sqlstate));
	} else if (timeout && now - waiter->since >= timeout) {
		refuse(shelf, waiter,
		       (struct refusal){ SQLSTATE_CANCELED,
		                         xasprintf("query_wait_timeout: no backend became free%s",
		                                   shortage(shelf)) });
	} else if (notify && now - waiter->since >= notify) {
		if (!waiter->notified)
			pool_hooks->notify(waiter);
		waiter->notified = true;
	} else {
		return false;
	}
	return true;
}

void upkeep_waiters(struct shelf *shelf)
{
	usec_t now = worker_now();
	/* A refused client may queue again at once with its next request, at the back. */
	unsigned left = shelf->waiting;

	list_each(node, &shelf->waiters) {
		if (left-- == 0 ||
		    (!tend_waiter(shelf, CONTAINER_OF(node, struct waiter, queue), now) &&
		     !shelf->pool->failed_at))
			return;
	}
}

/* As in PgBouncer, it holds only while the pool has a client or a fixed user. */
static unsigned minimum_size(const struct shelf *shelf)
{
	bool is_wanted =
		shelf->pool->clients > 0 || (*shelf->entry->user && !shelf->entry->is_fallback);

	return is_wanted ? (unsigned)shelf->options.min_pool_size : 0;
}

static const char *idle_unfitness(struct member *member, usec_t now)
{
	const struct shelf *shelf = member->shelf;
	const struct pool *pool = shelf->pool;
	const struct config *config = shelf->config;
	const char *unfitness = member_unfitness(member, now);
	usec_t idle = now - member->idle_since;

	if (unfitness)
		return unfitness;
	if (pool_sheds(member, shelf->options.pool_size > 0 ? (unsigned)shelf->options.pool_size
	                                                    : UINT_MAX))
		return "its pool is above a limit";
	if (shelf->entry->is_fallback && pool->clients == 0 && config->autodb_idle_timeout &&
	    idle >= config->autodb_idle_timeout)
		return "autodb_idle_timeout";
	if (config->server_idle_timeout && idle >= config->server_idle_timeout &&
	    pool_sheds(member, minimum_size(shelf)))
		return "server_idle_timeout";
	return NULL;
}

static void tend_idle(struct shelf *shelf, usec_t now)
{
	/* So that no hook serves a client, which would change the list. */
	shelf->is_serving = true;
	list_each(node, &shelf->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);
		const char *unfitness = idle_unfitness(member, now);

		if (unfitness)
			pool_hooks->close(member, unfitness);
		else
			pool_hooks->tend(member);
	}
	shelf->is_serving = false;
}

static void keep_minimum(struct shelf *shelf)
{
	unsigned minimum = minimum_size(shelf), live = pool_live_count(shelf->pool);

	if (live < minimum && !pool_is_vacated(shelf->pool, worker_now()))
		pool_grow(shelf, minimum - live, false);
}

static void tend_pool(struct pool *pool, void *context)
{
	struct shelf *shelf = pool_shelf(pool);
	usec_t now = worker_now(), oldest = shelf->oldest_wait;

	(void)context;
	has_orphans |= shelf->is_removed && pool->clients > 0;
	tend_idle(shelf, now);
	shelf_serve(shelf);
	if (oldest && now - oldest > SECONDS(1) && is_all_pinned(shelf))
		log_limited(LEVEL_WARNING,
		            "clients of %s/%s are waiting because all %u backends are pinned; see "
		            "max_pinned_backends",
		            pool_database_name(pool), pool_user_name(pool), pool->size);
	upkeep_waiters(shelf);
	if (worker_index(shelf->worker) == 0)
		keep_minimum(shelf);
}

void upkeep_tick(void)
{
	has_orphans = false;
	registry_each_pool(tend_pool, NULL);
}

bool upkeep_found_orphans(void)
{
	return has_orphans;
}
