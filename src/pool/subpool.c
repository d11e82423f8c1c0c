#include "pool/subpool.h"

#include "pool/slots.h"

static void on_kick(struct mail *mail)
{
	struct subpool *subpool = CONTAINER_OF(mail, struct subpool, kick);

	subpool->is_kicked = false;
	pool_open_granted_slots(subpool);
	subpool_serve(subpool);
	waiters_check_timeouts(subpool);
	pool_release(subpool->pool);
}

void subpool_init(struct subpool *subpool, struct pool *pool, struct worker *worker,
                  const struct config *config)
{
	subpool->pool = pool;
	subpool->worker = worker;
	subpool->on_kick = on_kick;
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

static void apply_configuration(struct subpool *subpool, const struct config *config)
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

void subpool_configure(struct subpool *subpool, const struct config *config)
{
	apply_configuration(subpool, config);
	members_close_unfit(&subpool->idle);
	members_close_unfit(&subpool->reserved);
}

bool subpool_is_at_limit(const struct subpool *subpool)
{
	const struct pool *pool = subpool->pool;

	return limit_is_reached(pool->size, subpool->options.pool_size) ||
	       limit_is_reached(pool->database->tally.backends,
	                        subpool->options.max_db_connections) ||
	       limit_is_reached(pool->user->backends, subpool->options.max_user_connections);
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
	return limit_is_reached(pool->size, options->pool_size) ||
	       options->max_db_connections > 0 || options->max_user_connections > 0;
}
