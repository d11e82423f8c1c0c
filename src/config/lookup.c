/* Looks up the entries of a snapshot, and the settings for one database and one user. */
#include <limits.h>

#include "config/choices.h"
#include "config/config.h"

bool config_is_console_name(const char *name)
{
	return strcmp(name, "pgencore") == 0 || strcmp(name, "pgbouncer") == 0;
}

const struct config_database *config_find_database(const struct config *config, const char *name)
{
	const struct map *map = &config->databases_by_name;
	const struct config_database *found =
		map_get(map, span_of(name), struct config_database, node);

	if (found || config_is_console_name(name))
		return found;
	return map_get(map, span_of("*"), struct config_database, node);
}

const struct config_user *config_find_user(const struct config *config, const char *name)
{
	return map_get(&config->users_by_name, span_of(name), struct config_user, node);
}

bool config_same_hosts(const struct config_database *a, const struct config_database *b)
{
	if (a->host_count != b->host_count)
		return false;
	for (size_t at = 0; at < a->host_count; at++) {
		if (a->hosts[at].port != b->hosts[at].port ||
		    strcmp(a->hosts[at].name, b->hosts[at].name) != 0)
			return false;
	}
	return true;
}

bool config_same_target(const struct config_database *a, const struct config_database *b)
{
	return config_same_hosts(a, b) && a->target_session_attrs == b->target_session_attrs &&
	       strcmp(a->dbname, b->dbname) == 0 && strcmp(a->user, b->user) == 0 &&
	       strcmp(a->password, b->password) == 0 &&
	       strcmp(a->connect_query, b->connect_query) == 0;
}

static void override_int(int *option, int value)
{
	if (value != INHERIT)
		*option = value;
}

static void override_time(usec_t *option, usec_t value)
{
	if (value != INHERIT)
		*option = value;
}

static void override_pool(struct pool_options *options, const struct pool_overrides *pool)
{
	if (!IS_INHERITED(pool->pool_mode))
		options->pool_mode = pool->pool_mode;
	if (!IS_INHERITED(pool->retry))
		options->retry = pool->retry;
	override_int(&options->pool_size, pool->pool_size);
	override_int(&options->reserve_pool_size, pool->reserve_pool_size);
	override_int(&options->max_pinned_backends, pool->max_pinned_backends);
}

static void override_by_database(struct pool_options *options, const struct config_database *entry)
{
	override_pool(options, &entry->pool);
	override_int(&options->min_pool_size, entry->min_pool_size);
	override_int(&options->max_db_connections, entry->max_db_connections);
	override_int(&options->max_db_client_connections, entry->max_db_client_connections);
	override_time(&options->server_lifetime, entry->server_lifetime);
}

static void override_by_user(struct pool_options *options, const struct config_user *entry)
{
	override_pool(options, &entry->pool);
	override_int(&options->max_user_connections, entry->max_user_connections);
	override_int(&options->max_user_client_connections, entry->max_user_client_connections);
	override_time(&options->query_timeout, entry->query_timeout);
	override_time(&options->idle_transaction_timeout, entry->idle_transaction_timeout);
	override_time(&options->transaction_timeout, entry->transaction_timeout);
	override_time(&options->client_idle_timeout, entry->client_idle_timeout);
}

struct pool_options config_pool_options(const struct config *config,
                                        const struct config_database *database, const char *user)
{
	const struct config_user *entry = config_find_user(config, user);
	struct pool_options options = {
		.pool_mode = config->pool_mode,
		.pool_size = config->default_pool_size,
		.min_pool_size = config->min_pool_size,
		.reserve_pool_size = config->reserve_pool_size,
		.max_pinned_backends = config->max_pinned_backends,
		.max_db_connections = config->max_db_connections,
		.max_db_client_connections = config->max_db_client_connections,
		.max_user_connections = config->max_user_connections,
		.max_user_client_connections = config->max_user_client_connections,
		.server_lifetime = config->server_lifetime,
		.query_timeout = config->query_timeout,
		.idle_transaction_timeout = config->idle_transaction_timeout,
		.transaction_timeout = config->transaction_timeout,
		.client_idle_timeout = config->client_idle_timeout,
		.retry = config->retry,
	};

	override_by_database(&options, database);
	if (entry)
		override_by_user(&options, entry);

	int size = options.pool_size;
	if (options.max_pinned_backends == 0)
		options.max_pinned_backends = size ? size - size / 10 : INT_MAX;
	if (size && options.min_pool_size > size)
		options.min_pool_size = size;
	return options;
}

static void visit_pool(const struct pool_overrides *pool, setting_visitor *visit, void *context)
{
	char *error = NULL;

	/* Parsing cannot fail here, because the text was checked when it was loaded. */
	options_parse(span_of(pool->options), visit, context, &error);
	free(error);
	if (!IS_INHERITED(pool->isolation))
		visit(context, "default_transaction_isolation",
		      choice_of(isolation_levels, (int)pool->isolation)->name);
}

void config_each_default(const struct config *config, const struct config_database *database,
                         const char *user, setting_visitor *visit, void *context)
{
	const struct config_user *entry = config_find_user(config, user);
	const char *const named[][2] = {
		{ "client_encoding", database->client_encoding },
		{ "datestyle", database->datestyle },
		{ "timezone", database->timezone },
		{ "application_name", database->application_name },
	};

	for (size_t at = 0; at < COUNT_OF(named); at++) {
		if (*named[at][1])
			visit(context, named[at][0], named[at][1]);
	}
	visit_pool(&database->pool, visit, context);
	if (entry)
		visit_pool(&entry->pool, visit, context);
}
