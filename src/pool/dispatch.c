#include "pool/dispatch.h"

#include <limits.h>

#include "pool/slots.h"

/* How much longer another worker's client must have waited for a backend to be moved to it. */
#define LOCAL_HEAD_START MILLISECONDS(3)

/* How many idle backends are looked at for one whose settings match. */
enum {
	MATCH_DEPTH = 8
};

/*
 * Closes the idle backends that logged in before the defaults of their role or database changed.
 * No new client may get such a backend, so the check cannot wait for a tick.
 */
static void close_outdated(struct subpool *subpool)
{
	usec_t outdated_at = subpool->pool->shared.outdated_at;

	if (outdated_at == subpool->outdated_at)
		return;
	subpool->outdated_at = outdated_at;
	members_close_unfit(&subpool->idle);
}

static struct member *choose_idle(struct subpool *subpool, const struct settings *settings)
{
	unsigned depth = 0;

	if (subpool->config->server_round_robin)
		return CONTAINER_OF(subpool->idle.prev, struct member, idle);
	list_each(node, &subpool->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (settings_equal(member->mirror->settings, settings))
			return member;
		if (++depth == MATCH_DEPTH)
			break;
	}
	return CONTAINER_OF(subpool->idle.next, struct member, idle);
}

struct member *subpool_take(struct subpool *subpool, const struct settings *settings,
                            uint64_t wanted)
{
	close_outdated(subpool);
	if (list_is_empty(&subpool->idle) || !list_is_empty(&subpool->waiters))
		return NULL;

	struct member *member = wanted ? members_find(&subpool->idle, wanted) : NULL;
	if (!member)
		member = choose_idle(subpool, settings);
	subpool_withdraw(member);
	return member;
}

/* Asks other workers for their idle backends, and opens more if those are not enough. */
static void request_backends(struct subpool *subpool)
{
	struct pool *pool = subpool->pool;
	unsigned wanted = pool_unserved_count(pool), spare = 0;

	for (unsigned i = 0; i < pool->subpool_count && spare < wanted; i++) {
		struct subpool *other = &pool->subpools[i];
		unsigned idle = other->idle_count;

		if (idle > 0)
			subpool_kick(other);
		spare += idle;
	}
	if (wanted <= spare)
		return;

	usec_t oldest = subpool->oldest_wait, reserve_after = subpool->config->reserve_pool_timeout;
	pool_grow(subpool, wanted - spare,
	          oldest && reserve_after && worker_now() - oldest >= reserve_after);
	reservations_reclaim_soft(pool);
}

void subpool_wait(struct subpool *subpool, struct waiter *waiter)
{
	waiters_append(subpool, waiter);
	request_backends(subpool);
}

/* Returns the subpool whose client should get the next backend, or NULL. */
static struct subpool *next_to_serve(struct subpool *subpool)
{
	struct pool *pool = subpool->pool;
	bool has_own = !list_is_empty(&subpool->waiters);
	struct subpool *best = has_own ? subpool : NULL;
	usec_t earliest = has_own ? subpool->oldest_wait - LOCAL_HEAD_START : INT64_MAX;

	for (unsigned i = 0; i < pool->subpool_count; i++) {
		struct subpool *other = &pool->subpools[i];

		/* A backend that is on its way to a subpool will serve its oldest waiter. */
		if (other == subpool || subpool_unserved_count(other) == 0 ||
		    (has_own && other->incoming > 0))
			continue;

		usec_t since = other->oldest_wait;
		if (since && since < earliest) {
			earliest = since;
			best = other;
		}
	}
	return best;
}

/* Closes the longest idle backend and returns true, if another pool has asked for a slot. */
static bool evict_if_owed(struct subpool *subpool)
{
	if (subpool->pool->evictions_owed == 0 ||
	    atomic_exchange(&subpool->pool->evictions_owed, 0) == 0)
		return false;
	subpool->pool->hooks->close(CONTAINER_OF(subpool->idle.prev, struct member, idle),
	                            "another pool needs its slot");
	return true;
}

static bool serve_one(struct subpool *subpool)
{
	struct subpool *target = next_to_serve(subpool);
	struct member *member;

	if (!target)
		return false;
	if (target == subpool) {
		struct waiter *waiter = CONTAINER_OF(subpool->waiters.next, struct waiter, queue);

		member = choose_idle(subpool, NULL);
		subpool_withdraw(member);
		subpool_stop_waiting(subpool, waiter);
		subpool->pool->hooks->grant(waiter, member);
	} else {
		member = CONTAINER_OF(subpool->idle.prev, struct member, idle);
		meter_count(&subpool->meter, COUNT_HANDOVERS, 1);
		target->incoming++;
		subpool_withdraw(member);
		member->subpool = target;
		subpool->pool->hooks->move(member);
	}
	return true;
}

void subpool_serve(struct subpool *subpool)
{
	/* A hook may give a backend back at once. The loop below finds it without recursion. */
	if (subpool->is_serving)
		return;
	subpool->is_serving = true;
	reservations_expire(subpool);
	close_outdated(subpool);
	while (!list_is_empty(&subpool->idle)) {
		/*
		 * A new backend serves one client before it can be evicted. Otherwise pools could
		 * pass a slot back and forth and serve nobody.
		 */
		const struct member *oldest = CONTAINER_OF(subpool->idle.prev, struct member, idle);

		if (!(oldest->mirror->last_session && evict_if_owed(subpool)) &&
		    !serve_one(subpool) && !evict_if_owed(subpool))
			break;
	}
	subpool->is_serving = false;
	if (list_is_empty(&subpool->idle))
		request_backends(subpool);
}

void subpool_put(struct member *member)
{
	struct subpool *subpool = member->subpool;
	const struct pool_options *options = &subpool->options;
	const char *reason = member_reason_to_close(member, worker_now());

	if (!reason &&
	    pool_retire_if_surplus(
		    member, options->pool_size > 0
				    ? (unsigned)(options->pool_size + options->reserve_pool_size)
				    : UINT_MAX))
		reason = "its pool has been made smaller";
	if (reason) {
		subpool->pool->hooks->close(member, reason);
		return;
	}
	if (member->reservation && worker_now() < member->reserved_until)
		member_set_aside(member);
	else
		member_make_idle(member);
	subpool_serve(subpool);
}

void subpool_receive(struct member *member)
{
	struct subpool *subpool = member->subpool;
	struct waiter *waiter = list_first(&subpool->waiters, struct waiter, queue);

	/* The backend was sent for this waiter. Choosing again could pass it round for ever. */
	if (waiter && !member_reason_to_close(member, worker_now())) {
		subpool_stop_waiting(subpool, waiter);
		subpool->incoming--;
		subpool->pool->hooks->grant(waiter, member);
	} else {
		subpool->incoming--;
		subpool_put(member);
	}
}

void subpool_end_reservation(struct member *member)
{
	subpool_withdraw(member);
	member_cancel_reservation(member);
	subpool_put(member);
}
