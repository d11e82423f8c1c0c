#include "pool/registry.h"

#include "pool/subpool.h"

#define SQLSTATE_CANNOT_CONNECT_NOW "57P03"

static struct {
	const struct pool_hooks *hooks;
	const struct config *config;
	struct map pools;
	unsigned automatic_pools;
	_Atomic usec_t vacated_at;
} registry;

void registry_start(const struct pool_hooks *hooks)
{
	registry.hooks = hooks;
}

static struct pool *create_pool(struct span key, const char *database, const char *user,
                                const struct config_database *entry)
{
	unsigned count = workers_count();
	size_t size = sizeof(struct pool) + count * sizeof(struct subpool);
	struct pool *pool = xaligned_calloc(_Alignof(struct pool), size);

	pool->hooks = registry.hooks;
	pool->key = xmemdup(key.data, key.len);
	pool->database = database_retain(database, entry);
	pool->user = user_tally_retain(user);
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
	list_append(registry_pools(), &pool->all);
	registry.automatic_pools += pool->database->is_automatic;
	return pool;
}

/* Returns NULL if there are too many automatic pools. */
static struct pool *find_or_create_pool(const char *database, const char *user,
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

static bool refuse(struct refusal *refusal, const char *sqlstate, char *message)
{
	*refusal = (struct refusal){ sqlstate, message };
	return false;
}

static bool join(const char *database, const char *user, struct seat *seat, struct refusal *refusal)
{
	const struct config_database *entry = config_find_database(registry.config, database);

	if (!entry)
		return refuse(refusal, SQLSTATE_UNKNOWN_DATABASE,
		              xasprintf("no such database: %s", database));

	const struct database *held = database_find(database);
	if (held && held->holds & HOLD_DISABLED)
		return refuse(refusal, SQLSTATE_CANNOT_CONNECT_NOW,
		              xasprintf("database \"%s\" is disabled", database));

	struct pool *pool = find_or_create_pool(database, *entry->user ? entry->user : user, entry);
	if (!pool)
		return refuse(refusal, SQLSTATE_CONFIGURED_LIMIT,
		              xstrdup("no more pools allowed (max_autodb_pools)"));

	struct pool_options limits = config_pool_options(registry.config, entry, user);
	const struct tally *known =
		map_get(tally_map(TALLY_USER), span_of(user), struct tally, node);
	if (limit_is_reached(pool->database->tally.clients, limits.max_db_client_connections))
		return refuse(refusal, SQLSTATE_TOO_MANY_CONNECTIONS,
		              xstrdup("no more connections allowed (max_db_client_connections)"));
	if (known && limit_is_reached(known->clients, limits.max_user_client_connections))
		return refuse(refusal, SQLSTATE_TOO_MANY_CONNECTIONS,
		              xstrdup("no more connections allowed (max_user_client_connections)"));

	seat->pool = pool_retain(pool);
	seat->user = user_tally_retain(user);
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
	user_tally_release(seat->user);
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
	map_each(node, tally_map(TALLY_DATABASE))
		reconfigure_database(CONTAINER_OF(node, struct database, tally.node), old);
	list_each(node, registry_pools()) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);
		const struct config_database *entry =
			config_find_database(config, pool_database_name(pool));

		if (entry)
			pool->limits = config_pool_options(config, entry, pool_user_name(pool));
		/* The new configuration may cure a failure to connect, so try again at once. */
		pool->next_attempt = pool->back_off = 0;
	}
	for (size_t i = 0; i < config->database_count; i++) {
		const struct config_database *entry = config->databases[i];

		if (*entry->user && !entry->is_fallback &&
		    config_pool_options(config, entry, entry->user).min_pool_size > 0)
			find_or_create_pool(entry->name, entry->user, entry);
	}
	registry_unlock();
	config_release(old);
}

void registry_each_pool(void (*visit)(struct pool *pool, void *context), void *context)
{
	size_t count = 0;

	registry_lock();
	struct pool **pools = xcalloc(registry.pools.count, sizeof(struct pool *));
	list_each(node, registry_pools())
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
	/* A database name that the server refused must not use up max_autodb_pools for long. */
	if (!entry || !pool->has_served)
		return now - pool->unused_since > SECONDS(1);
	return timeout && now - pool->unused_since > timeout;
}

/* Removes the pools that have expired, or all of them for a `now` of 0. */
static void remove_pools(usec_t now, void (*on_end)(const struct pool *pool))
{
	struct list ended;

	list_init(&ended);
	registry_lock();
	list_each(node, registry_pools()) {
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
	list_each(node, registry_pools()) {
		struct pool *pool = CONTAINER_OF(node, struct pool, all);

		if (!database || pool->database == database)
			pool->failed_at = pool->next_attempt = pool->back_off = 0;
	}
}

void registry_hold(const char *name, enum hold hold, bool is_on)
{
	registry_lock();
	struct database *database =
		name ? database_retain(name, config_find_database(registry.config, name)) : NULL;

	if (hold == HOLD_PAUSED && !is_on)
		forget_failures(database);
	database_set_hold(database, hold, is_on);
	if (database)
		database_release(database);
	registry_unlock();
}

void registry_outdate_backends(const char *name)
{
	registry_lock();
	map_each(node, tally_map(TALLY_DATABASE)) {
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
	list_each(node, registry_pools()) {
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

struct usage registry_usage(enum tally_kind kind, const char *name)
{
	struct usage usage = { 0 };

	if (!name)
		return (struct usage){ .holds = database_holds(NULL) };
	registry_lock();
	const struct tally *tally = map_get(tally_map(kind), span_of(name), struct tally, node);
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
	map_each(node, tally_map(kind))
		visit(context, CONTAINER_OF(node, struct tally, node)->name);
	registry_unlock();
}

void registry_stop(void)
{
	remove_pools(0, NULL);
	map_each(node, tally_map(TALLY_DATABASE)) {
		struct database *database = CONTAINER_OF(node, struct database, tally.node);

		if (database->holds)
			database_release(database);
	}
	config_release(registry.config);
	registry.config = NULL;
}
