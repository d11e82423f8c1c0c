#include "pool/upkeep.h"

#include <limits.h>

#include "base/log.h"
#include "pool/slots.h"
#include "pool/subpool.h"

/* Long enough to hide a restart of the server, and short enough to report an outage soon. */
#define OUTAGE_GRACE SECONDS(3)
/* An attempt that is this near is waited for. */
#define NEXT_ATTEMPT_GRACE SECONDS(1)

static _Thread_local bool has_orphans;

static bool is_all_pinned(const struct subpool *subpool)
{
	const struct pool *pool = subpool->pool;

	return pool->shared.pinned > 0 && pool->shared.pinned >= pool->size;
}

static usec_t outage_grace(const struct subpool *subpool, const struct waiter *waiter)
{
	const struct config_database *entry = subpool->entry;

	if (waiter->logs_in)
		return 0;
	/* Another host may be about to take over. */
	if (entry->host_count > 1 || entry->target_session_attrs != ATTRS_ANY)
		return subpool->config->server_connect_timeout + OUTAGE_GRACE;
	return OUTAGE_GRACE;
}

static bool is_hopeless(const struct subpool *subpool, const struct waiter *waiter, usec_t now)
{
	const struct pool *pool = subpool->pool;
	usec_t since = waiter->since > subpool->resumed_at ? waiter->since : subpool->resumed_at;
	usec_t failed_at = pool->failed_at, limit = since + outage_grace(subpool, waiter);

	if (!failed_at || subpool->is_paused || pool_live_count(pool) > 0 || now < limit)
		return false;
	return failed_at >= limit || !waiter->logs_in ||
	       pool->next_attempt > now + NEXT_ATTEMPT_GRACE;
}

static void refuse(struct subpool *subpool, struct waiter *waiter, struct refusal refusal)
{
	subpool_stop_waiting(subpool, waiter);
	pool_hooks->refuse(waiter, refusal.sqlstate, refusal.message);
	free(refusal.message);
}

static const char *shortage(const struct subpool *subpool)
{
	if (subpool->is_paused)
		return ", as the database is paused";
	return is_all_pinned(subpool) ? ", as all of them are pinned" : "";
}

/* False if this one, and so each younger one that is logged in, has nothing due. */
static bool tend_waiter(struct subpool *subpool, struct waiter *waiter, usec_t now)
{
	usec_t timeout = subpool->config->query_wait_timeout,
	       notify = subpool->config->query_wait_notify;
	char sqlstate[6];

	if (subpool->is_removed) {
		refuse(subpool, waiter,
		       (struct refusal){
			       SQLSTATE_SHUTDOWN,
			       xstrdup("the database is no longer configured for this user") });
	} else if (is_hopeless(subpool, waiter, now)) {
		refuse(subpool, waiter, pool_failure(subpool->pool, sqlstate));
	} else if (timeout && now - waiter->since >= timeout) {
		refuse(subpool, waiter,
		       (struct refusal){ SQLSTATE_CANCELED,
		                         xasprintf("query_wait_timeout: no backend became free%s",
		                                   shortage(subpool)) });
	} else if (notify && now - waiter->since >= notify) {
		if (!waiter->notified)
			pool_hooks->notify(waiter);
		waiter->notified = true;
	} else {
		return false;
	}
	return true;
}

void upkeep_waiters(struct subpool *subpool)
{
	usec_t now = worker_now();
	/* A refused client may queue again at once with its next request, at the back. */
	unsigned left = subpool->waiting;

	list_each(node, &subpool->waiters) {
		if (left-- == 0 ||
		    (!tend_waiter(subpool, CONTAINER_OF(node, struct waiter, queue), now) &&
		     !subpool->pool->failed_at))
			return;
	}
}

/* As in PgBouncer, it holds only while the pool has a client or a fixed user. */
static unsigned minimum_size(const struct subpool *subpool)
{
	bool is_wanted = subpool->pool->clients > 0 ||
	                 (*subpool->entry->user && !subpool->entry->is_fallback);

	return is_wanted ? (unsigned)subpool->options.min_pool_size : 0;
}

static const char *idle_unfitness(struct member *member, usec_t now)
{
	const struct subpool *subpool = member->subpool;
	const struct pool *pool = subpool->pool;
	const struct config *config = subpool->config;
	const char *unfitness = member_unfitness(member, now);
	usec_t idle = now - member->idle_since;

	if (unfitness)
		return unfitness;
	if (pool_sheds(member, subpool->options.pool_size > 0 ? (unsigned)subpool->options.pool_size
	                                                      : UINT_MAX))
		return "its pool is above a limit";
	if (subpool->entry->is_fallback && pool->clients == 0 && config->autodb_idle_timeout &&
	    idle >= config->autodb_idle_timeout)
		return "autodb_idle_timeout";
	if (config->server_idle_timeout && idle >= config->server_idle_timeout &&
	    pool_sheds(member, minimum_size(subpool)))
		return "server_idle_timeout";
	return NULL;
}

static void tend_idle(struct subpool *subpool, usec_t now)
{
	/* So that no hook serves a client, which would change the list. */
	subpool->is_serving = true;
	list_each(node, &subpool->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);
		const char *unfitness = idle_unfitness(member, now);

		if (unfitness)
			pool_hooks->close(member, unfitness);
		else
			pool_hooks->tend(member);
	}
	subpool->is_serving = false;
}

static void keep_minimum(struct subpool *subpool)
{
	unsigned minimum = minimum_size(subpool), live = pool_live_count(subpool->pool);

	if (live < minimum && !pool_is_vacated(subpool->pool, worker_now()))
		pool_grow(subpool, minimum - live, false);
}

static void tend_pool(struct pool *pool, void *context)
{
	struct subpool *subpool = pool_subpool(pool);
	usec_t now = worker_now(), oldest = subpool->oldest_wait;

	(void)context;
	has_orphans |= subpool->is_removed && pool->clients > 0;
	tend_idle(subpool, now);
	subpool_serve(subpool);
	if (oldest && now - oldest > SECONDS(1) && is_all_pinned(subpool))
		log_limited(LEVEL_WARNING,
		            "clients of %s/%s are waiting because all %u backends are pinned; see "
		            "max_pinned_backends",
		            pool_database_name(pool), pool_user_name(pool), pool->size);
	upkeep_waiters(subpool);
	if (worker_index(subpool->worker) == 0)
		keep_minimum(subpool);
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
