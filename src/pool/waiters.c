#include "pool/waiters.h"

#include "pool/slots.h"

/* This wait is long enough to hide a restart of the server, yet reports an outage soon. */
#define OUTAGE_GRACE SECONDS(3)
/* A client that is logging in waits for the next attempt to connect, if that is due this soon. */
#define NEXT_ATTEMPT_GRACE SECONDS(1)

static void publish_oldest_wait(struct subpool *subpool)
{
	const struct waiter *oldest = list_first(&subpool->waiters, struct waiter, queue);

	atomic_store_explicit(&subpool->oldest_wait, oldest ? oldest->since : 0,
	                      memory_order_relaxed);
}

void waiters_append(struct subpool *subpool, struct waiter *waiter)
{
	waiter->since = worker_now();
	waiter->notified = false;
	list_append(&subpool->waiters, &waiter->queue);
	publish_oldest_wait(subpool);
	subpool->waiting++;
}

void subpool_stop_waiting(struct subpool *subpool, struct waiter *waiter)
{
	if (list_is_empty(&waiter->queue))
		return;
	list_remove(&waiter->queue);
	subpool->waiting--;
	publish_oldest_wait(subpool);
}

/* How long a waiter is kept waiting while no backend can be opened. */
static usec_t outage_grace(const struct subpool *subpool, const struct waiter *waiter)
{
	const struct config_database *entry = subpool->entry;

	if (waiter->is_logging_in)
		return 0;
	/* Another host may be about to take over. */
	if (entry->host_count > 1 || entry->target_session_attrs != ATTRS_ANY)
		return subpool->config->server_connect_timeout + OUTAGE_GRACE;
	return OUTAGE_GRACE;
}

static bool outage_has_outlasted(const struct subpool *subpool, const struct waiter *waiter,
                                 usec_t now)
{
	const struct pool *pool = subpool->pool;
	usec_t since = waiter->since > subpool->resumed_at ? waiter->since : subpool->resumed_at;
	usec_t failed_at = pool->failed_at, limit = since + outage_grace(subpool, waiter);

	if (!failed_at || subpool->is_paused || pool_live_count(pool) > 0 || now < limit)
		return false;
	return failed_at >= limit || !waiter->is_logging_in ||
	       pool->next_attempt > now + NEXT_ATTEMPT_GRACE;
}

static void refuse(struct subpool *subpool, struct waiter *waiter, struct refusal refusal)
{
	subpool_stop_waiting(subpool, waiter);
	subpool->pool->hooks->refuse(waiter, refusal.sqlstate, refusal.message);
	free(refusal.message);
}

static const char *timeout_cause(const struct subpool *subpool)
{
	if (subpool->is_paused)
		return ", as the database is paused";
	return pool_is_all_pinned(subpool->pool) ? ", as all of them are pinned" : "";
}

/* Returns false if nothing is due for this waiter, and so for no younger one that has logged in. */
static bool check_waiter(struct subpool *subpool, struct waiter *waiter, usec_t now)
{
	usec_t timeout = subpool->config->query_wait_timeout,
	       notify = subpool->config->query_wait_notify;
	char sqlstate[6];

	if (subpool->is_removed) {
		refuse(subpool, waiter,
		       (struct refusal){
			       SQLSTATE_SHUTDOWN,
			       xstrdup("the database is no longer configured for this user") });
	} else if (outage_has_outlasted(subpool, waiter, now)) {
		refuse(subpool, waiter, pool_last_failure(subpool->pool, sqlstate));
	} else if (timeout && now - waiter->since >= timeout) {
		refuse(subpool, waiter,
		       (struct refusal){ SQLSTATE_CANCELED,
		                         xasprintf("query_wait_timeout: no backend became free%s",
		                                   timeout_cause(subpool)) });
	} else if (notify && now - waiter->since >= notify) {
		if (!waiter->notified)
			subpool->pool->hooks->notify(waiter);
		waiter->notified = true;
	} else {
		return false;
	}
	return true;
}

void waiters_check_timeouts(struct subpool *subpool)
{
	usec_t now = worker_now();
	/* A refused client may queue again at once with its next request, at the back. */
	unsigned left = subpool->waiting;

	list_each(node, &subpool->waiters) {
		if (left-- == 0 ||
		    (!check_waiter(subpool, CONTAINER_OF(node, struct waiter, queue), now) &&
		     !subpool->pool->failed_at))
			return;
	}
}
