#include "pool/registry.h"

#include "pool/subpool.h"

#define SQLSTATE_CANNOT_CONNECT_NOW "57P03"

const struct pool_hooks *pool_hooks;

static struct {
	pthread_mutex_t lock;
	const struct config *config;
	struct map databases, users, pools;
	struct list all;
	unsigned automatic_pools;
	atomic_uint holds; /* on all databases */
	_Atomic usec_t vacated_at;
	counter_t lock_waits;
} registry = { .lock = PTHREAD_MUTEX_INITIALIZER, .all = { &registry.all, &registry.all } };

void registry_lock(void)
{
	if (pthread_mutex_trylock(&registry.lock) == 0)
		return;
	pthread_mutex_lock(&registry.lock);
	counter_add(&registry.lock_waits, 1);
}

uint64_t registry_lock_waits(void)
{
	return counter_get(&registry.lock_waits);
}

void registry_unlock(void)
{
	pthread_mutex_unlock(&registry.lock);
}

struct list *registry_pools(void)
{
	return &registry.all;
}

void registry_start(const struct pool_hooks *hooks)
{
	pool_hooks = hooks;
}

/* `size` is that of the struct that starts with the tally. */
static struct tally *retain_tally(struct map *map, const char *name, size_t size)
{
	struct tally *tally = map_get(map, span_of(name), struct tally, node);

	if (!tally) {
		tally = xcalloc(1, size);
		tally->name = xstrdup(name);
		map_insert(map, &tally->node, span_of(tally->name));
	}
	tally->refs++;
	return tally;
}

static void release_tally(struct map *map, struct tally *tally)
{
	if (--tally->refs > 0)
		return;
	map_remove(map, &tally->node);
	free(tally->name);
	free(tally);
}

static struct database *retain_database(const char *name, const struct config_database *entry)
{
	struct database *database =
		(struct database *)retain_tally(&registry.databases, name, sizeof(*database));

	if (database->tally.refs == 1) {
		lanes_init(&database->lanes);
		database->is_automatic = entry && entry->is_fallback;
	}
	return database;
}

static void release_database(struct database *database)
{
	if (database->tally.refs == 1)
		lanes_destroy(&database->lanes);
	release_tally(&registry.databases, &database->tally);
}

static struct database *find_database(const char *name)
{
	return map_get(&registry.databases, span_of(name), struct database, tally.node);
}

static struct pool *create_pool(struct span key, const char *database, const char *user,
                                const struct config_database *entry)
{
	unsigned count = workers_count();
	size_t size = sizeof(struct pool) + count * sizeof(struct subpool);
	struct pool *pool = xaligned_calloc(_Alignof(struct pool), size);

	pool->key = xmemdup(key.data, key.len);
	pool->database = retain_database(database, entry);
	pool->user = retain_tally(&registry.users, user, sizeof(struct tally));
	pool->limits = config_pool_options(registry.config, entry, user);
	pool->unused_since = clock_now();
	pool->subpool_count = count;
	atomic_init(&pool->refs, 1);
	shared_state_init(&pool->shared);
	startups_init(&pool->startups);
	list_init(&pool->starved);
	for (unsigned i = 0; i < count; i++)
		subpool_init(&pool->subpools[i], pool, worker_at(i), registry.config);

	map_insert(&registry.pools, &pool->node, (struct span){ pool->key, key.len });
	list_append(&registry.all, &pool->all);
	registry.automatic_pools += pool->database->is_automatic;
	return pool;
}

/* NULL if there are too many automatic pools. */
static struct pool *find_pool(const char *database, const char *user,
                              const struct config_database *entry)
{
	unsigned limit = (unsigned)registry.config->max_autodb_pools;
	struct buf key = { 0 };

	write_string(&key, span_of(database));
	buf_append_text(&key, user);

	struct pool *pool = map_get(&registry.pools, buf_span(&key), struct pool, node);
	if (!pool && !(entry->is_fallback && limit && registry.automatic_pools >= limit))
		pool = create_pool(buf_span(&key), database, user, entry);
	buf_release(&key);
	return pool;
}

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
	release_database(pool->database);
	release_tally(&registry.users, pool->user);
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

static bool refuse(struct refusal *refusal, const char *sqlstate, char *message)
{
	*refusal = (struct refusal){ sqlstate, message };
	return false;
}

static bool is_full(unsigned count, int limit)
{
	return limit > 0 && count >= (unsigned)limit;
}

static bool join(const char *database, const char *user, struct seat *seat, struct refusal *refusal)
{
	const struct config_database *entry = config_find_database(registry.config, database);

	if (!entry)
		return refuse(refusal, SQLSTATE_UNKNOWN_DATABASE,
		              xasprintf("no such database: %s", database));

	const struct database *held = find_database(database);
	if (held && held->holds & HOLD_DISABLED)
		return refuse(refusal, SQLSTATE_CANNOT_CONNECT_NOW,
		              xasprintf("database \"%s\" is disabled", database));

	struct pool *pool = find_pool(database, *entry->user ? entry->user : user, entry);
	if (!pool)
		return refuse(refusal, SQLSTATE_CONFIGURED_LIMIT,
		              xstrdup("no more pools allowed (max_autodb_pools)"));

	struct pool_options limits = config_pool_options(registry.config, entry, user);
	const struct tally *known = map_get(&registry.users, span_of(user), struct tally, node);
	if (is_full(pool->database->tally.clients, limits.max_db_client_connections))
		return refuse(refusal, SQLSTATE_TOO_MANY_CONNECTIONS,
		              xstrdup("no more connections allowed (max_db_client_connections)"));
	if (known && is_full(known->clients, limits.max_user_client_connections))
		return refuse(refusal, SQLSTATE_TOO_MANY_CONNECTIONS,
		              xstrdup("no more connections allowed (max_user_client_connections)"));

	seat->pool = pool_retain(pool);
	seat->user = retain_tally(&registry.users, user, sizeof(struct tally));
	seat->user->clients++;
	pool->database->tally.clients++;
	pool->clients++;
	return true;
}

bool registry_join(const char *database, const char *user, struct seat *seat,
                   struct refusal *refusal)
{
	registry_lock();
	bool joined = join(database, user, seat, refusal);
	registry_unlock();
	return joined;
}

void registry_leave(struct seat *seat)
{
	struct pool *pool = seat->pool;

	if (!pool)
		return;
	registry_lock();
	pool->clients--;
	pool->database->tally.clients--;
	pool->unused_since = worker_now();
	seat->user->clients--;
	release_tally(&registry.users, seat->user);
	registry_unlock();
	*seat = (struct seat){ 0 };
	pool_release(pool);
}

static void reconfigure_database(struct database *database, const struct config *old)
{
	const char *name = database->tally.name;
	const struct config_database *before = config_find_database(old, name);
	const struct config_database *after = config_find_database(registry.config, name);

	if (!before || !after || !config_same_target(before, after))
		database->generation++;
}

void registry_configure(const struct config *config)
{
	registry_lock();
	const struct config *old = registry.config;

	registry.config = config_retain(config);
	map_each(node, &registry.databases)
		reconfigure_database(CONTAINER_OF(node, struct database, tally.node), old);
	list_each(node, &registry.all) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);
		const struct config_database *entry =
			config_find_database(config, pool_database_name(pool));

		if (entry)
			pool->limits = config_pool_options(config, entry, pool_user_name(pool));
		/* The change may be the cure. */
		pool->next_attempt = pool->back_off = 0;
	}
	for (size_t i = 0; i < config->database_count; i++) {
		const struct config_database *entry = config->databases[i];

		if (*entry->user && !entry->is_fallback &&
		    config_pool_options(config, entry, entry->user).min_pool_size > 0)
			find_pool(entry->name, entry->user, entry);
	}
	registry_unlock();
	config_release(old);
}

void registry_each_pool(void (*visit)(struct pool *pool, void *context), void *context)
{
	size_t count = 0;

	registry_lock();
	struct pool **pools = xcalloc(registry.pools.count, sizeof(struct pool *));
	list_each(node, &registry.all)
		pools[count++] = pool_retain(CONTAINER_OF(node, struct pool, all));
	registry_unlock();

	for (size_t i = 0; i < count; i++) {
		visit(pools[i], context);
		pool_release(pools[i]);
	}
	free(pools);
}

static bool has_expired(const struct pool *pool, usec_t now)
{
	const struct config_database *entry =
		config_find_database(registry.config, pool_database_name(pool));
	usec_t timeout = registry.config->autodb_idle_timeout;

	if (pool->clients > 0 || pool->size > 0 || (entry && !entry->is_fallback))
		return false;
	/* A name that the server refused must not use up max_autodb_pools for long. */
	if (!entry || !pool->has_served)
		return now - pool->unused_since > SECONDS(1);
	return timeout && now - pool->unused_since > timeout;
}

/* Unlists the pools that have expired, or all of them for a `now` of 0. */
static void remove_pools(usec_t now, void (*on_end)(const struct pool *pool))
{
	struct list ended;

	list_init(&ended);
	registry_lock();
	list_each(node, &registry.all) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);

		if (now && !has_expired(pool, now))
			continue;
		map_remove(&registry.pools, &pool->node);
		list_remove(&pool->starved);
		list_remove(node);
		list_append(&ended, node);
		registry.automatic_pools -= pool->database->is_automatic;
	}
	registry_unlock();
	list_each(node, &ended) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);

		if (on_end)
			on_end(pool);
		pool_release(pool);
	}
}

void registry_expire(usec_t now, void (*on_end)(const struct pool *pool))
{
	remove_pools(now, on_end);
}

/* What went wrong before or during a pause says nothing about the server after it. */
static void forget_failures(const struct database *database)
{
	list_each(node, &registry.all) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);

		if (!database || pool->database == database)
			pool->failed_at = pool->next_attempt = pool->back_off = 0;
	}
}

void registry_hold(const char *name, enum hold hold, bool is_on)
{
	registry_lock();
	struct database *database =
		name ? retain_database(name, config_find_database(registry.config, name)) : NULL;
	unsigned holds = database ? database->holds : registry.holds;

	holds = is_on ? holds | hold : holds & ~hold;
	if (hold == HOLD_PAUSED && !is_on)
		forget_failures(database);
	if (database) {
		database->tally.refs += holds != 0;
		database->tally.refs -= database->holds != 0;
		database->holds = holds;
		release_database(database);
	} else {
		registry.holds = holds;
	}
	registry_unlock();
}

bool pool_is_paused(const struct pool *pool)
{
	return ((registry.holds | pool->database->holds) & HOLD_PAUSED) != 0;
}

void registry_outdate_backends(const char *name)
{
	registry_lock();
	map_each(node, &registry.databases) {
		struct database *database = CONTAINER_OF(node, struct database, tally.node);

		if (!name || strcmp(database->tally.name, name) == 0)
			database->generation++;
	}
	registry_unlock();
}

void registry_vacate(const char *dbname)
{
	registry_lock();
	registry.vacated_at = clock_now();
	list_each(node, &registry.all) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);
		const struct config_database *entry =
			config_find_database(registry.config, pool_database_name(pool));

		if (entry && strcmp(pool_dbname(pool, entry), dbname) == 0)
			pool->vacated_at = registry.vacated_at;
	}
	registry_unlock();
}

usec_t registry_vacated_at(void)
{
	return registry.vacated_at;
}

static const struct map *tallies(enum tally_kind kind)
{
	return kind == TALLY_DATABASE ? &registry.databases : &registry.users;
}

struct usage registry_usage(enum tally_kind kind, const char *name)
{
	struct usage usage = { 0 };

	if (!name)
		return (struct usage){ .holds = registry.holds };
	registry_lock();
	const struct tally *tally = map_get(tallies(kind), span_of(name), struct tally, node);
	if (tally)
		usage = (struct usage){ .clients = tally->clients, .backends = tally->backends };
	if (tally && kind == TALLY_DATABASE)
		usage.holds = ((const struct database *)tally)->holds;
	registry_unlock();
	return usage;
}

void registry_each_name(enum tally_kind kind, void (*visit)(void *context, const char *name),
                        void *context)
{
	registry_lock();
	map_each(node, tallies(kind))
		visit(context, CONTAINER_OF(node, struct tally, node)->name);
	registry_unlock();
}

void registry_stop(void)
{
	remove_pools(0, NULL);
	map_each(node, &registry.databases) {
		struct database *database = CONTAINER_OF(node, struct database, tally.node);

		if (database->holds)
			release_database(database);
	}
	config_release(registry.config);
	registry.config = NULL;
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
