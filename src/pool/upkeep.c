#include "pool/upkeep.h"

#include <limits.h>

#include "base/log.h"
#include "pool/dispatch.h"
#include "pool/registry.h"
#include "pool/slots.h"

static _Thread_local bool has_orphans;

/* As in PgBouncer, min_pool_size applies only while the pool has a client or a fixed user. */
static unsigned minimum_size(const struct subpool *subpool)
{
	bool is_wanted = subpool->pool->clients > 0 ||
	                 (*subpool->entry->user && !subpool->entry->is_fallback);

	return is_wanted ? (unsigned)subpool->options.min_pool_size : 0;
}

static const char *idle_reason_to_close(struct member *member, usec_t now)
{
	const struct subpool *subpool = member->subpool;
	const struct pool *pool = subpool->pool;
	const struct config *config = subpool->config;
	const char *reason = member_reason_to_close(member, now);
	usec_t idle = now - member->idle_since;

	if (reason)
		return reason;
	if (pool_retire_if_surplus(member, subpool->options.pool_size > 0
	                                           ? (unsigned)subpool->options.pool_size
	                                           : UINT_MAX))
		return "its pool is above a limit";
	if (subpool->entry->is_fallback && pool->clients == 0 && config->autodb_idle_timeout &&
	    idle >= config->autodb_idle_timeout)
		return "autodb_idle_timeout";
	if (config->server_idle_timeout && idle >= config->server_idle_timeout &&
	    pool_retire_if_surplus(member, minimum_size(subpool)))
		return "server_idle_timeout";
	return NULL;
}

static void tend_idle(struct subpool *subpool, usec_t now)
{
	/* No hook may serve a client during this loop, because that would change the list. */
	subpool->is_serving = true;
	list_each(node, &subpool->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);
		const char *reason = idle_reason_to_close(member, now);

		if (reason)
			subpool->pool->hooks->close(member, reason);
		else
			subpool->pool->hooks->tend(member);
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
	if (oldest && now - oldest > SECONDS(1) && pool_is_all_pinned(pool))
		log_limited(LEVEL_WARNING,
		            "clients of %s/%s are waiting because all %u backends are pinned; see "
		            "max_pinned_backends",
		            pool_database_name(pool), pool_user_name(pool), pool->size);
	waiters_check_timeouts(subpool);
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
