#include "pool/slots.h"

#include <stdio.h>

#include "pool/member.h"
#include "pool/registry_lock.h"

/* Opening more backends than this at once would only slow each of them down on the server. */
enum {
	MAX_OPENING = 16
};

#define FIRST_BACK_OFF MILLISECONDS(50)
#define EVICTION_INTERVAL MILLISECONDS(100)

/*
 * The pools that wait for a slot because of a database's or a user's limit, the longest waiting
 * first. The registry's lock guards the list.
 */
static struct list starved = { &starved, &starved };

static bool database_is_full(const struct pool *pool)
{
	return limit_is_reached(pool->database->tally.backends, pool->limits.max_db_connections);
}

static bool user_is_full(const struct pool *pool)
{
	return limit_is_reached(pool->user->backends, pool->limits.max_user_connections);
}

static int size_limit(const struct pool_options *options, bool with_reserve)
{
	if (options->pool_size == 0)
		return 0;
	return options->pool_size + (with_reserve ? options->reserve_pool_size : 0);
}

static void take_slot(struct pool *pool)
{
	pool->size++;
	pool->opening++;
	pool->database->tally.backends++;
	pool->user->backends++;
	pool->eviction_asked_at = 0;
	list_remove(&pool->starved);
}

static bool shares_full_limit(const struct pool *other, const struct pool *pool)
{
	if (other == pool)
		return false;
	return database_is_full(pool) ? other->database == pool->database
	                              : other->user == pool->user;
}

/*
 * Asks a pool that shares the full limit to close a backend. A pool with idle backends is asked
 * first. One with only busy backends is asked only if it has more than its share.
 */
static void ask_for_eviction(struct pool *pool, usec_t now)
{
	struct pool *victim = NULL;
	unsigned best = 0;

	if (now - pool->eviction_asked_at < EVICTION_INTERVAL)
		return;
	list_each(node, registry_pools()) {
		struct pool *other = CONTAINER_OF(node, struct pool, all);
		unsigned live = pool_live_count(other), idle = pool_idle_count(other);
		bool has_more = live > pool->size + 1 || (live > 0 && pool->size == 0);
		unsigned rank = idle ? UINT16_MAX + idle : has_more ? live : 0;

		if (shares_full_limit(other, pool) && rank > best) {
			best = rank;
			victim = other;
		}
	}
	if (!victim)
		return;
	pool->eviction_asked_at = now;
	victim->evictions_owed = 1;
	pool_kick_all(victim);
}

static bool try_take_slot(struct pool *pool, unsigned wanted, bool may_use_reserve, usec_t now)
{
	/* After a failure, one backend at a time finds out whether the server is back. */
	if (pool->failed_at && (pool->opening > 0 || now < pool->next_attempt))
		return false;
	if (pool_is_paused(pool) || pool->opening >= wanted ||
	    limit_is_reached(pool->size, size_limit(&pool->limits, may_use_reserve)))
		return false;
	if (!database_is_full(pool) && !user_is_full(pool)) {
		take_slot(pool);
		return true;
	}
	if (pool_unserved_count(pool) == 0)
		return false;
	if (list_is_empty(&pool->starved))
		list_append(&starved, &pool->starved);
	ask_for_eviction(pool, now);
	return false;
}

void pool_grow(struct subpool *subpool, unsigned wanted, bool may_use_reserve)
{
	struct pool *pool = subpool->pool;

	wanted = wanted < MAX_OPENING ? wanted : MAX_OPENING;
	/* A full pool is the usual case, so it is recognised without the lock. */
	while (pool->opening < wanted && !subpool->is_removed && !subpool->is_paused &&
	       !limit_is_reached(pool->size, size_limit(&subpool->options, may_use_reserve))) {
		registry_lock();
		bool has_slot = try_take_slot(pool, wanted, may_use_reserve, worker_now());
		registry_unlock();
		if (!has_slot)
			return;
		subpool->pool->hooks->open(subpool);
	}
}

void pool_open_granted_slots(struct subpool *subpool)
{
	if (subpool->pool->slots_granted == 0)
		return;
	for (unsigned count = atomic_exchange(&subpool->pool->slots_granted, 0); count > 0; count--)
		subpool->pool->hooks->open(subpool);
}

void pool_member_init(struct member *member, struct subpool *subpool, const struct mirror *mirror)
{
	*member = (struct member){
		.subpool = subpool,
		.mirror = mirror,
		.born = worker_now(),
		.generation = subpool->generation,
	};
	list_init(&member->idle);
	pool_retain(subpool->pool);
}

void pool_member_opened(struct member *member)
{
	struct pool *pool = member->subpool->pool;

	registry_lock();
	member->standing = MEMBER_LIVE;
	pool->opening--;
	pool->failed_at = pool->next_attempt = pool->back_off = 0;
	pool->has_served = true;
	registry_unlock();
}

void pool_member_failed(struct member *member, const char *sqlstate, const char *message)
{
	struct pool *pool = member->subpool->pool;
	usec_t now = worker_now(), longest = member->subpool->config->server_login_retry;

	registry_lock();
	/* Backends that were opened together and fail together count once. */
	if (member->born >= pool->failed_at)
		pool->back_off = pool->back_off ? 2 * pool->back_off : FIRST_BACK_OFF;
	if (pool->back_off > longest)
		pool->back_off = longest > FIRST_BACK_OFF ? longest : FIRST_BACK_OFF;
	pool->failed_at = now;
	pool->next_attempt = now + pool->back_off;
	snprintf(pool->failure_sqlstate, sizeof(pool->failure_sqlstate), "%s", sqlstate);
	free(pool->failure_message);
	pool->failure_message = xstrdup(message);
	registry_unlock();
}

struct refusal pool_last_failure(struct pool *pool, char sqlstate[6])
{
	registry_lock();
	memcpy(sqlstate, pool->failure_sqlstate, sizeof(pool->failure_sqlstate));
	struct refusal refusal = { sqlstate, xstrdup(pool->failure_message) };
	registry_unlock();
	return refusal;
}

static void mark_closing(struct member *member)
{
	struct pool *pool = member->subpool->pool;

	if (member->standing == MEMBER_CLOSING)
		return;
	pool->opening -= member->standing == MEMBER_OPENING;
	pool->closing++;
	pool->database->tally.closing++;
	pool->user->closing++;
	member->standing = MEMBER_CLOSING;
}

void pool_member_closing(struct member *member)
{
	subpool_withdraw(member);
	registry_lock();
	mark_closing(member);
	registry_unlock();
}

static bool is_above(const struct tally *tally, int limit)
{
	return limit > 0 && (int)tally->backends - (int)tally->closing > limit;
}

/* Only a reload can leave a database or a user above its limit. */
static bool has_surplus(const struct subpool *subpool, unsigned keep)
{
	const struct pool *pool = subpool->pool;

	return pool_live_count(pool) > keep ||
	       is_above(&pool->database->tally, subpool->options.max_db_connections) ||
	       is_above(pool->user, subpool->options.max_user_connections);
}

bool pool_retire_if_surplus(struct member *member, unsigned keep)
{
	if (!has_surplus(member->subpool, keep))
		return false;
	registry_lock();
	bool retires = has_surplus(member->subpool, keep);
	if (retires)
		mark_closing(member);
	registry_unlock();
	return retires;
}

/*
 * Grants a freed slot to the pool that has waited longest. The lock must have been held since the
 * slot was freed, or the pool that gave it up would take it back.
 */
static void pass_slot_on(void)
{
	list_each(node, &starved) {
		struct pool *pool = CONTAINER_OF(node, struct pool, starved);

		if (pool_unserved_count(pool) <= pool->opening ||
		    limit_is_reached(pool->size, pool->limits.pool_size) || pool->failed_at ||
		    pool_is_paused(pool)) {
			list_remove(node);
		} else if (!database_is_full(pool) && !user_is_full(pool)) {
			take_slot(pool);
			pool->slots_granted++;
			pool_kick_all(pool);
			return;
		}
	}
}

void pool_member_gone(struct member *member)
{
	struct pool *pool = member->subpool->pool;

	pool_member_closing(member);
	registry_lock();
	pool->size--;
	pool->closing--;
	pool->database->tally.closing--;
	pool->user->closing--;
	pool->database->tally.backends--;
	pool->user->backends--;
	pass_slot_on();
	registry_unlock();
	if (pool_unserved_count(pool) > 0)
		pool_kick_all(pool);
	pool_release(pool);
}
