#include "pool/shelf.h"

#include <limits.h>

#include "pool/slots.h"
#include "pool/upkeep.h"

/* How much longer another worker's client must have waited for a backend to be moved to it. */
#define LOCAL_HEAD_START MILLISECONDS(3)

/* How many idle backends are looked at for one whose settings match. */
enum {
	MATCH_DEPTH = 8
};

void shelf_init(struct shelf *shelf, struct pool *pool, struct worker *worker,
                const struct config *config)
{
	shelf->pool = pool;
	shelf->worker = worker;
	list_init(&shelf->idle);
	list_init(&shelf->reserved);
	list_init(&shelf->waiters);
	shelf_configure(shelf, config);
}

static struct session_options session_options(const struct shelf *shelf, enum pool_mode mode)
{
	enum {
		MIN_CACHED_STATEMENTS = 8
	};
	const struct config *config = shelf->config;
	int cached = config->max_prepared_statements;

	return (struct session_options){
		.max_message_size = config->max_packet_size ? config->max_packet_size : SIZE_MAX,
		.max_statements = (size_t)config->max_client_prepared_statements,
		.max_statement_bytes = config->max_client_prepared_bytes,
		.cached_statements =
			cached > MIN_CACHED_STATEMENTS ? cached : MIN_CACHED_STATEMENTS,
		.max_pinned = (unsigned)shelf->options.max_pinned_backends,
		.keeps_backend = mode == POOL_SESSION,
		.forbids_blocks = mode == POOL_STATEMENT,
		.forbids_simple_queries = config->disable_pqexec,
		.always_scrubs = config->server_reset_query_always,
		.reset_query = config->server_reset_query,
		.denied_functions = config->retry_deny_functions,
	};
}

static void take_configuration(struct shelf *shelf, const struct config *config)
{
	struct pool *pool = shelf->pool;
	const struct config_database *entry =
		config_find_database(config, pool_database_name(pool));
	const struct config *old = shelf->config;

	if (shelf->is_paused && !pool_is_paused(pool))
		shelf->resumed_at = worker_now();
	shelf->is_paused = pool_is_paused(pool);
	shelf->generation = pool->database->generation;
	shelf->is_removed =
		!entry || (*entry->user && strcmp(entry->user, pool_user_name(pool)) != 0);
	if (shelf->is_removed)
		return;

	shelf->config = config_retain(config);
	shelf->entry = entry;
	shelf->options = config_pool_options(config, entry, pool_user_name(pool));
	for (int mode = POOL_SESSION; mode <= POOL_STATEMENT; mode++)
		shelf->sessions[mode] = session_options(shelf, mode);
	shelf->retries.options = (struct retry_options){
		.level = shelf->options.retry,
		.max_attempts = (unsigned)config->retry_max_attempts,
		.timeout = config->retry_timeout,
		.max_bytes = config->retry_max_bytes,
	};
	shelf->retries.futility = &pool->database->futility;
	shelf->retries.lanes = config->conflict_lanes ? &pool->database->lanes : NULL;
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
static void close_outdated(struct shelf *shelf)
{
	usec_t outdated_at = shelf->pool->commons.outdated_at;

	if (outdated_at == shelf->outdated_at)
		return;
	shelf->outdated_at = outdated_at;
	close_unfit(&shelf->idle);
}

void shelf_configure(struct shelf *shelf, const struct config *config)
{
	take_configuration(shelf, config);
	close_unfit(&shelf->idle);
	close_unfit(&shelf->reserved);
}

static unsigned unserved(const struct shelf *shelf)
{
	unsigned incoming = shelf->incoming, waiting = shelf->waiting;

	return waiting > incoming ? waiting - incoming : 0;
}

unsigned pool_unserved_count(const struct pool *pool)
{
	unsigned count = 0;

	for (unsigned i = 0; i < pool->shelf_count; i++)
		count += unserved(&pool->shelves[i]);
	return count;
}

unsigned pool_idle_count(const struct pool *pool)
{
	unsigned count = 0;

	for (unsigned i = 0; i < pool->shelf_count; i++)
		count += pool->shelves[i].idle_count +
		         pool->shelves[i].reserved_counts[RESERVED_SOFTLY] +
		         pool->shelves[i].reserved_counts[RESERVED_FIRMLY];
	return count;
}

static bool is_at(unsigned count, int limit)
{
	return limit > 0 && count >= (unsigned)limit;
}

bool shelf_is_at_limit(const struct shelf *shelf)
{
	const struct pool *pool = shelf->pool;

	return is_at(pool->size, shelf->options.pool_size) ||
	       is_at(pool->database->tally.backends, shelf->options.max_db_connections) ||
	       is_at(pool->user->backends, shelf->options.max_user_connections);
}

bool shelf_is_exhausted(const struct shelf *shelf)
{
	const struct pool *pool = shelf->pool;
	const struct pool_options *options = &shelf->options;

	if (shelf->is_paused)
		return true;
	if (!list_is_empty(&shelf->idle) || pool_idle_count(pool) > 0 || pool_live_count(pool) == 0)
		return false;
	return (options->pool_size > 0 && pool->size >= (unsigned)options->pool_size) ||
	       options->max_db_connections > 0 || options->max_user_connections > 0;
}

static void on_kick(struct mail *mail)
{
	struct shelf *shelf = CONTAINER_OF(mail, struct shelf, kick);

	shelf->is_kicked = false;
	pool_open_granted(shelf);
	shelf_serve(shelf);
	upkeep_waiters(shelf);
	pool_release(shelf->pool);
}

static void kick(struct shelf *shelf)
{
	if (atomic_exchange(&shelf->is_kicked, true))
		return;
	pool_retain(shelf->pool);
	worker_post(shelf->worker, &shelf->kick, on_kick);
}

void pool_kick_all(struct pool *pool)
{
	for (unsigned i = 0; i < pool->shelf_count; i++)
		kick(&pool->shelves[i]);
}

void shelf_withdraw(struct member *member)
{
	if (list_is_empty(&member->idle))
		return;
	list_remove(&member->idle);
	if (member->is_set_aside)
		member->shelf->reserved_counts[member->reservation]--;
	else
		member->shelf->idle_count--;
	member->is_set_aside = false;
}

static void add_idle(struct member *member)
{
	member->reservation = RESERVED_NOT;
	list_prepend(&member->shelf->idle, &member->idle);
	member->shelf->idle_count++;
}

struct member *shelf_find_reserved(struct shelf *shelf, uint64_t id)
{
	list_each(node, &shelf->reserved) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (member->mirror->id == id)
			return member;
	}
	return NULL;
}

void shelf_end_reservation(struct member *member)
{
	shelf_withdraw(member);
	member->reservation = RESERVED_NOT;
	shelf_put(member);
}

/* Whether clients are waiting for whom no backend is idle or being opened. */
static bool is_short(const struct pool *pool)
{
	unsigned wanted = pool_unserved_count(pool), coming = wanted ? pool->opening : 0;

	for (unsigned i = 0; i < pool->shelf_count && coming < wanted; i++)
		coming += pool->shelves[i].idle_count;
	return coming < wanted || pool->evictions_owed > 0;
}

static void end_reservations(struct shelf *shelf)
{
	for (struct list *node = shelf->reserved.prev, *before; node != &shelf->reserved;
	     node = before) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		before = node->prev;
		if (worker_now() >= member->reserved_until ||
		    (member->reservation == RESERVED_SOFTLY && is_short(shelf->pool))) {
			shelf_withdraw(member);
			add_idle(member);
		}
	}
}

const char *member_unfitness(const struct member *member, usec_t now)
{
	const struct shelf *shelf = member->shelf;

	if (member->mirror->spent)
		return "its state cannot be reset";
	if (shelf->is_paused)
		return "its database is paused";
	if (member->generation != shelf->pool->database->generation || shelf->is_removed)
		return "its database has been reconfigured or told to reconnect";
	if (member->born <= shelf->pool->vacated_at)
		return "its database is being dropped, renamed or copied";
	if (member->mirror->born < shelf->pool->commons.outdated_at)
		return "the defaults of its role or database have changed";
	if (member->mirror->last_session && now - member->born >= shelf->options.server_lifetime)
		return "server_lifetime";
	return NULL;
}

static struct member *pick(struct shelf *shelf, const struct settings *settings)
{
	unsigned depth = 0;

	if (shelf->config->server_round_robin)
		return CONTAINER_OF(shelf->idle.prev, struct member, idle);
	list_each(node, &shelf->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (settings_equal(member->mirror->settings, settings))
			return member;
		if (++depth == MATCH_DEPTH)
			break;
	}
	return CONTAINER_OF(shelf->idle.next, struct member, idle);
}

static struct member *find_idle(struct shelf *shelf, uint64_t id)
{
	list_each(node, &shelf->idle) {
		struct member *member = CONTAINER_OF(node, struct member, idle);

		if (member->mirror->id == id)
			return member;
	}
	return NULL;
}

struct member *shelf_take(struct shelf *shelf, const struct settings *settings, uint64_t wanted)
{
	close_outdated(shelf);
	if (list_is_empty(&shelf->idle) || !list_is_empty(&shelf->waiters))
		return NULL;

	struct member *member = wanted ? find_idle(shelf, wanted) : NULL;
	if (!member)
		member = pick(shelf, settings);
	shelf_withdraw(member);
	return member;
}

static void publish_oldest(struct shelf *shelf)
{
	const struct waiter *oldest = list_first(&shelf->waiters, struct waiter, queue);

	atomic_store_explicit(&shelf->oldest_wait, oldest ? oldest->since : 0,
	                      memory_order_relaxed);
}

/* Asks for the backends that idle elsewhere, and opens more if those are not enough. */
static void supply(struct shelf *shelf)
{
	struct pool *pool = shelf->pool;
	unsigned wanted = pool_unserved_count(pool), spare = 0;

	for (unsigned i = 0; i < pool->shelf_count && spare < wanted; i++) {
		struct shelf *other = &pool->shelves[i];
		unsigned idle = other->idle_count;

		if (idle > 0)
			kick(other);
		spare += idle;
	}
	if (wanted <= spare)
		return;

	usec_t oldest = shelf->oldest_wait, patience = shelf->config->reserve_pool_timeout;
	pool_grow(shelf, wanted - spare, oldest && patience && worker_now() - oldest >= patience);
	for (unsigned i = 0; i < pool->shelf_count; i++) {
		if (pool->shelves[i].reserved_counts[RESERVED_SOFTLY] > 0 && is_short(pool))
			kick(&pool->shelves[i]);
	}
}

void shelf_wait(struct shelf *shelf, struct waiter *waiter)
{
	waiter->since = worker_now();
	waiter->notified = false;
	list_append(&shelf->waiters, &waiter->queue);
	publish_oldest(shelf);
	shelf->waiting++;
	supply(shelf);
}

void shelf_stop_waiting(struct shelf *shelf, struct waiter *waiter)
{
	if (list_is_empty(&waiter->queue))
		return;
	list_remove(&waiter->queue);
	shelf->waiting--;
	publish_oldest(shelf);
}

/* The shelf whose client should get the next backend, or NULL. */
static struct shelf *neediest(struct shelf *shelf)
{
	struct pool *pool = shelf->pool;
	bool has_own = !list_is_empty(&shelf->waiters);
	struct shelf *best = has_own ? shelf : NULL;
	usec_t earliest = has_own ? shelf->oldest_wait - LOCAL_HEAD_START : INT64_MAX;

	for (unsigned i = 0; i < pool->shelf_count; i++) {
		struct shelf *other = &pool->shelves[i];

		/* Its oldest waiter is already provided for by what is on its way. */
		if (other == shelf || unserved(other) == 0 || (has_own && other->incoming > 0))
			continue;

		usec_t since = other->oldest_wait;
		if (since && since < earliest) {
			earliest = since;
			best = other;
		}
	}
	return best;
}

static bool pays_eviction(struct shelf *shelf)
{
	if (shelf->pool->evictions_owed == 0 ||
	    atomic_exchange(&shelf->pool->evictions_owed, 0) == 0)
		return false;
	pool_hooks->close(CONTAINER_OF(shelf->idle.prev, struct member, idle),
	                  "another pool needs its slot");
	return true;
}

static bool serve_one(struct shelf *shelf)
{
	struct shelf *target = neediest(shelf);
	struct member *member;

	if (!target)
		return false;
	if (target == shelf) {
		struct waiter *waiter = CONTAINER_OF(shelf->waiters.next, struct waiter, queue);

		member = pick(shelf, NULL);
		shelf_withdraw(member);
		shelf_stop_waiting(shelf, waiter);
		pool_hooks->grant(waiter, member);
	} else {
		member = CONTAINER_OF(shelf->idle.prev, struct member, idle);
		meter_count(&shelf->meter, COUNT_HANDOVERS, 1);
		target->incoming++;
		shelf_withdraw(member);
		member->shelf = target;
		pool_hooks->move(member);
	}
	return true;
}

void shelf_serve(struct shelf *shelf)
{
	/* A hook may give a backend back at once. The loop below then finds it, with no recursion.
	 */
	if (shelf->is_serving)
		return;
	shelf->is_serving = true;
	end_reservations(shelf);
	close_outdated(shelf);
	while (!list_is_empty(&shelf->idle)) {
		/* A backend that has just been opened serves one client first, or nobody would be.
		 */
		const struct member *oldest = CONTAINER_OF(shelf->idle.prev, struct member, idle);

		if (!(oldest->mirror->last_session && pays_eviction(shelf)) && !serve_one(shelf) &&
		    !pays_eviction(shelf))
			break;
	}
	shelf->is_serving = false;
	if (list_is_empty(&shelf->idle))
		supply(shelf);
}

void shelf_put(struct member *member)
{
	struct shelf *shelf = member->shelf;
	const struct pool_options *options = &shelf->options;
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
		list_prepend(&shelf->reserved, &member->idle);
		shelf->reserved_counts[member->reservation]++;
	} else {
		add_idle(member);
	}
	shelf_serve(shelf);
}

void shelf_receive(struct member *member)
{
	struct shelf *shelf = member->shelf;
	struct waiter *waiter = list_first(&shelf->waiters, struct waiter, queue);

	/* It was sent for this waiter. Weighing again could pass it round for ever. */
	if (waiter && !member_unfitness(member, worker_now())) {
		shelf_stop_waiting(shelf, waiter);
		shelf->incoming--;
		pool_hooks->grant(waiter, member);
	} else {
		shelf->incoming--;
		shelf_put(member);
	}
}
