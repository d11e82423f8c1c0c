#include "pool/subpool.h"

#include <limits.h>

#include "pool/slots.h"
#include "pool/upkeep.h"

/* How much longer another worker's client must have waited for a backend to be moved to it. */
#define LOCAL_HEAD_START MILLISECONDS(3)

/* How many idle backends are looked at for one whose settings match. */
enum {
	MATCH_DEPTH = 8
};

void subpool_init(struct subpool *subpool, struct pool *pool, struct worker *worker,
                  const struct config *config)
{
	subpool->pool = pool;
	subpool->worker = worker;
	list_init(&subpool->idle);
	list_init(&subpool->reserved);
	list_init(&subpool->waiters);
	subpool_configure(subpool, config);
}

static struct session_options session_options(const struct subpool *subpool, enum pool_mode mode)
{
	enum {
		MIN_CACHED_STATEMENTS = 8
	};
	const struct config *config = subpool->config;
	int cached = config->max_prepared_statements;

	return (struct session_options){
		.max_message_size = config->max_packet_size ? config->max_packet_size : SIZE_MAX,
		.max_statements = (size_t)config->max_client_prepared_statements,
		.max_statement_bytes = config->max_client_prepared_bytes,
		.cached_statements =
			cached > MIN_CACHED_STATEMENTS ? cached : MIN_CACHED_STATEMENTS,
		.max_pinned = (unsigned)subpool->options.max_pinned_backends,
		.keeps_backend = mode == POOL_SESSION,
		.forbids_blocks = mode == POOL_STATEMENT,
		.forbids_simple_queries = config->disable_pqexec,
		.always_scrubs = config->server_reset_query_always,
		.reset_query = config->server_reset_query,
		.denied_functions = config->retry_deny_functions,
	};
}

static void take_configuration(struct subpool *subpool, const struct config *config)
{
	struct pool *pool = subpool->pool;
	const struct config_database *entry =
		config_find_database(config, pool_database_name(pool));
	const struct config *old = subpool->config;

	if (subpool->is_paused && !pool_is_paused(pool))
		subpool->resumed_at = worker_now();
	subpool->is_paused = pool_is_paused(pool);
	subpool->generation = pool->database->generation;
	subpool->is_removed =
		!entry || (*entry->user && strcmp(entry->user, pool_user_name(pool)) != 0);
	if (subpool->is_removed)
		return;

	subpool->config = config_retain(config);
	subpool->entry = entry;
	subpool->options = config_pool_options(config, entry, pool_user_name(pool));
	for (int mode = POOL_SESSION; mode <= POOL_STATEMENT; mode++)
		subpool->sessions[mode] = session_options(subpool, mode);
	subpool->retries.options = (struct retry_options){
		.level = subpool->options.retry,
		.max_attempts = (unsigned)config->retry_max_attempts,
		.timeout = config->retry_timeout,
		.max_bytes = config->retry_max_bytes,
	};
	subpool->retries.futility = &pool->database->futility;
	subpool->retries.lanes = config->conflict_lanes ? &pool->database->lanes : NULL;
	config_release(old);
}

static void close_unfit(struct list *members)
{
	list_each(node, members) {
		struct member *member = CONTAINER_OF(node, struct member, idle);
		const char *unfitness = member_unfitness(member, worker_now());

		if (unfitness)
			pool_hooks->close(member, unfitness);
	}
}

/* No new client may get a backend with the old defaults, so this cannot wait for a tick. */
static void close_outdated(struct subpool *subpool)
{
	usec_t outdated_at = subpool->pool->shared.outdated_at;

	if (outdated_at == subpool->outdated_at)
		return;
	subpool->outdated_at = outdated_at;
	close_unfit(&subpool->idle);
}

void subpool_configure(struct subpool *subpool, const struct config *config)
{
	take_configuration(subpool, config);
	close_unfit(&subpool->idle);
	close_unfit(&subpool->reserved);
}

static unsigned unserved(const struct subpool *subpool)
{
	unsigned incoming = subpool->incoming, waiting = subpool->waiting;

	return waiting > incoming ? waiting - incoming : 0;
}

unsigned pool_unserved_count(const struct pool *pool)
{
	unsigned count = 0;

	for (unsigned i = 0; i < pool->subpool_count; i++)
		count += unserved(&pool->subpools[i]);
	return count;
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

static bool is_at(unsigned count, int limit)
{
	return limit > 0 && count >= (unsigned)limit;
}

bool subpool_is_at_limit(const struct subpool *subpool)
{
	const struct pool *pool = subpool->pool;

	return is_at(pool->size, subpool->options.pool_size) ||
	       is_at(pool->database->tally.backends, subpool->options.max_db_connections) ||
	       is_at(pool->user->backends, subpool->options.max_user_connections);
}

bool subpool_is_exhausted(const struct subpool *subpool)
{
	const struct pool *pool = subpool->pool;
	const struct pool_options *options = &subpool->options;

	if (subpool->is_paused)
		return true;
	if (!list_is_empty(&subpool->idle) || pool_idle_count(pool) > 0 ||
	    pool_live_count(pool) == 0)
		return false;
	return (options->pool_size > 0 && pool->size >= (unsigned)options->pool_size) ||
	       options->max_db_connections > 0 || options->max_user_connections > 0;
}

static void on_kick(struct mail *mail)
{
	struct subpool *subpool = CONTAINER_OF(mail, struct subpool, kick);

	subpool->is_kicked = false;
	pool_open_granted(subpool);
	subpool_serve(subpool);
	upkeep_waiters(subpool);
	pool_release(subpool->pool);
}

static void kick(struct subpool *subpool)
{
	if (atomic_exchange(&subpool->is_kicked, true))
		return;
	pool_retain(subpool->pool);
	worker_post(subpool->worker, &subpool->kick, on_kick);
}

void pool_kick_all(struct pool *pool)
{
	for (unsigned i = 0; i < pool->subpool_count; i++)
		kick(&pool->subpools[i]);
}

void subpool_withdraw(struct member *member)
{
	if (list_is_empty(&member->idle))
		return;
	list_remove(&member->idle);
	if (member->is_set_aside)
		member->subpool->reserved_counts[member->reservation]--;
	else
		member->subpool->idle_count--;
	member->is_set_aside = false;
}

static void add_idle(struct member *member)
{
	member->reservation = RESERVED_NOT;
	list_prepend(&member->subpool->idle, &member->idle);
	member->subpool->idle_count++;
}

struct member *subpool_find_reserved(struct subpool *subpool, uint64_t id)
{
	list_each(node, &subpool->reserved) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (member->mirror->id == id)
			return member;
	}
	return NULL;
}

void subpool_end_reservation(struct member *member)
{
	subpool_withdraw(member);
	member->reservation = RESERVED_NOT;
	subpool_put(member);
}

/* Whether clients are waiting for whom no backend is idle or being opened. */
static bool is_short(const struct pool *pool)
{
	unsigned wanted = pool_unserved_count(pool), coming = wanted ? pool->opening : 0;

	for (unsigned i = 0; i < pool->subpool_count && coming < wanted; i++)
		coming += pool->subpools[i].idle_count;
	return coming < wanted || pool->evictions_owed > 0;
}

static void end_reservations(struct subpool *subpool)
{
	for (struct list *node = subpool->reserved.prev, *before; node != &subpool->reserved;
	     node = before) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		before = node->prev;
		if (worker_now() >= member->reserved_until ||
		    (member->reservation == RESERVED_SOFTLY && is_short(subpool->pool))) {
			subpool_withdraw(member);
			add_idle(member);
		}
	}
}

const char *member_unfitness(const struct member *member, usec_t now)
{
	const struct subpool *subpool = member->subpool;

	if (member->mirror->spent)
		return "its state cannot be reset";
	if (subpool->is_paused)
		return "its database is paused";
	if (member->generation != subpool->pool->database->generation || subpool->is_removed)
		return "its database has been reconfigured or told to reconnect";
	if (member->born <= subpool->pool->vacated_at)
		return "its database is being dropped, renamed or copied";
	if (member->mirror->born < subpool->pool->shared.outdated_at)
		return "the defaults of its role or database have changed";
	if (member->mirror->last_session && now - member->born >= subpool->options.server_lifetime)
		return "server_lifetime";
	return NULL;
}

static struct member *pick(struct subpool *subpool, const struct settings *settings)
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

static struct member *find_idle(struct subpool *subpool, uint64_t id)
{
	list_each(node, &subpool->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (member->mirror->id == id)
			return member;
	}
	return NULL;
}

struct member *subpool_take(struct subpool *subpool, const struct settings *settings,
                            uint64_t wanted)
{
	close_outdated(subpool);
	if (list_is_empty(&subpool->idle) || !list_is_empty(&subpool->waiters))
		return NULL;

	struct member *member = wanted ? find_idle(subpool, wanted) : NULL;
	if (!member)
		member = pick(subpool, settings);
	subpool_withdraw(member);
	return member;
}

static void publish_oldest(struct subpool *subpool)
{
	const struct waiter *oldest = list_first(&subpool->waiters, struct waiter, queue);

	atomic_store_explicit(&subpool->oldest_wait, oldest ? oldest->since : 0,
	                      memory_order_relaxed);
}

/* Asks for the backends that idle elsewhere, and opens more if those are not enough. */
static void supply(struct subpool *subpool)
{
	struct pool *pool = subpool->pool;
	unsigned wanted = pool_unserved_count(pool), spare = 0;

	for (unsigned i = 0; i < pool->subpool_count && spare < wanted; i++) {
		struct subpool *other = &pool->subpools[i];
		unsigned idle = other->idle_count;

		if (idle > 0)
			kick(other);
		spare += idle;
	}
	if (wanted <= spare)
		return;

	usec_t oldest = subpool->oldest_wait, patience = subpool->config->reserve_pool_timeout;
	pool_grow(subpool, wanted - spare, oldest && patience && worker_now() - oldest >= patience);
	for (unsigned i = 0; i < pool->subpool_count; i++) {
		if (pool->subpools[i].reserved_counts[RESERVED_SOFTLY] > 0 && is_short(pool))
			kick(&pool->subpools[i]);
	}
}

void subpool_wait(struct subpool *subpool, struct waiter *waiter)
{
	waiter->since = worker_now();
	waiter->notified = false;
	list_append(&subpool->waiters, &waiter->queue);
	publish_oldest(subpool);
	subpool->waiting++;
	supply(subpool);
}

void subpool_stop_waiting(struct subpool *subpool, struct waiter *waiter)
{
	if (list_is_empty(&waiter->queue))
		return;
	list_remove(&waiter->queue);
	subpool->waiting--;
	publish_oldest(subpool);
}

/* The subpool whose client should get the next backend, or NULL. */
static struct subpool *neediest(struct subpool *subpool)
{
	struct pool *pool = subpool->pool;
	bool has_own = !list_is_empty(&subpool->waiters);
	struct subpool *best = has_own ? subpool : NULL;
	usec_t earliest = has_own ? subpool->oldest_wait - LOCAL_HEAD_START : INT64_MAX;

	for (unsigned i = 0; i < pool->subpool_count; i++) {
		struct subpool *other = &pool->subpools[i];

		/* Its oldest waiter is already provided for by what is on its way. */
		if (other == subpool || unserved(other) == 0 || (has_own && other->incoming > 0))
			continue;

		usec_t since = other->oldest_wait;
		if (since && since < earliest) {
			earliest = since;
			best = other;
		}
	}
	return best;
}

static bool pays_eviction(struct subpool *subpool)
{
	if (subpool->pool->evictions_owed == 0 ||
	    atomic_exchange(&subpool->pool->evictions_owed, 0) == 0)
		return false;
	pool_hooks->close(CONTAINER_OF(subpool->idle.prev, struct member, idle),
	                  "another pool needs its slot");
	return true;
}

static bool serve_one(struct subpool *subpool)
{
	struct subpool *target = neediest(subpool);
	struct member *member;

	if (!target)
		return false;
	if (target == subpool) {
		struct waiter *waiter = CONTAINER_OF(subpool->waiters.next, struct waiter, queue);

		member = pick(subpool, NULL);
		subpool_withdraw(member);
		subpool_stop_waiting(subpool, waiter);
		pool_hooks->grant(waiter, member);
	} else {
		member = CONTAINER_OF(subpool->idle.prev, struct member, idle);
		meter_count(&subpool->meter, COUNT_HANDOVERS, 1);
		target->incoming++;
		subpool_withdraw(member);
		member->subpool = target;
		pool_hooks->move(member);
	}
	return true;
}

void subpool_serve(struct subpool *subpool)
{
	/* A hook may give a backend back at once. The loop below then finds it, with no recursion.
	 */
	if (subpool->is_serving)
		return;
	subpool->is_serving = true;
	end_reservations(subpool);
	close_outdated(subpool);
	while (!list_is_empty(&subpool->idle)) {
		/* A backend that has just been opened serves one client first, or nobody would be.
		 */
		const struct member *oldest = CONTAINER_OF(subpool->idle.prev, struct member, idle);

		if (!(oldest->mirror->last_session && pays_eviction(subpool)) &&
		    !serve_one(subpool) && !pays_eviction(subpool))
			break;
	}
	subpool->is_serving = false;
	if (list_is_empty(&subpool->idle))
		supply(subpool);
}

void subpool_put(struct member *member)
{
	struct subpool *subpool = member->subpool;
	const struct pool_options *options = &subpool->options;
	const char *unfitness = member_unfitness(member, worker_now());

	if (!unfitness &&
	    pool_sheds(member, options->pool_size > 0
	                               ? (unsigned)(options->pool_size + options->reserve_pool_size)
	                               : UINT_MAX))
		unfitness = "its pool has been made smaller";
	if (unfitness) {
		pool_hooks->close(member, unfitness);
		return;
	}
	if (member->reservation && worker_now() < member->reserved_until) {
		member->is_set_aside = true;
		list_prepend(&subpool->reserved, &member->idle);
		subpool->reserved_counts[member->reservation]++;
	} else {
		add_idle(member);
	}
	subpool_serve(subpool);
}

void subpool_receive(struct member *member)
{
	struct subpool *subpool = member->subpool;
	struct waiter *waiter = list_first(&subpool->waiters, struct waiter, queue);

	/* It was sent for this waiter. Weighing again could pass it round for ever. */
	if (waiter && !member_unfitness(member, worker_now())) {
		subpool_stop_waiting(subpool, waiter);
		subpool->incoming--;
		pool_hooks->grant(waiter, member);
	} else {
		subpool->incoming--;
		subpool_put(member);
	}
}
