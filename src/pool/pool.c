#include "pool/pool.h"

#include "pool/registry_lock.h"

struct pool *pool_retain(struct pool *pool)
{
	atomic_fetch_add(&pool->refs, 1);
	return pool;
}

void pool_release(struct pool *pool)
{
	if (atomic_fetch_sub(&pool->refs, 1) > 1)
		return;

	registry_lock();
	database_release(pool->database);
	user_tally_release(pool->user);
	registry_unlock();

	for (unsigned i = 0; i < pool->subpool_count; i++)
		config_release(pool->subpools[i].config);
	startups_destroy(&pool->startups);
	shared_state_destroy(&pool->shared);
	secret_unref(pool->secret);
	free(pool->failure_message);
	free(pool->key);
	free(pool);
}

bool pool_is_paused(const struct pool *pool)
{
	return ((database_holds(NULL) | pool->database->holds) & HOLD_PAUSED) != 0;
}

unsigned pool_idle_count(const struct pool *pool)
{
	unsigned count = 0;

	for (unsigned i = 0; i < pool->subpool_count; i++)
		count += pool->subpools[i].idle_count +
		         pool->subpools[i].reserved_counts[RESERVED_SOFTLY] +
		         pool->subpools[i].reserved_counts[RESERVED_FIRMLY];
	return count;
}

void subpool_kick(struct subpool *subpool)
{
	if (atomic_exchange(&subpool->is_kicked, true))
		return;
	pool_retain(subpool->pool);
	worker_post(subpool->worker, &subpool->kick, subpool->on_kick);
}

void pool_kick_all(struct pool *pool)
{
	for (unsigned i = 0; i < pool->subpool_count; i++)
		subpool_kick(&pool->subpools[i]);
}

void pool_offer_secret(struct pool *pool, struct secret *secret)
{
	struct secret *old = NULL;

	registry_lock();
	if (secret && (!pool->secret || !secret_equals(pool->secret, secret) ||
	               secret_awaits_client(pool->secret))) {
		old = pool->secret;
		pool->secret = secret_ref(secret);
	}
	registry_unlock();
	secret_unref(old);
}

struct secret *pool_secret(struct pool *pool)
{
	registry_lock();
	struct secret *secret = secret_ref(pool->secret);
	registry_unlock();
	return secret;
}
