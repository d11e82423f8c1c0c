#include "backend/role_checks.h"

#include "backend/auth_query_plan.h"
#include "backend/host_states.h"
#include "backend/libpq_connection.h"
#include "net/dns.h"
#include "pool/registry.h"
#include "pool/subpool.h"

/* The role check of one server. Pools with the same host key share it. */
struct check {
	struct map_node node;
	char *key;
	struct address address;
	enum session_attrs attrs;
	struct libpq_connection *pq;
	bool is_busy, has_password;
	unsigned wanted_in, asked_in; /* the last rounds that needed it, and that ran it */
	usec_t rests_until;
	enum host_state found;
};

/* A pool's request to check one of its hosts, kept while the name resolves. */
struct check_request {
	struct pool *pool;
	const struct config *config;
	const struct config_database *entry;
	const struct config_host *host;
};

static struct map checks;
static unsigned round_number;
static usec_t next_round;
static bool is_stopped;

static bool is_followed(const struct config_database *entry)
{
	return entry->host_count > 1 || entry->target_session_attrs != ATTRS_ANY;
}

static void end_back_off(struct pool *pool, void *context)
{
	(void)context;
	if (!pool->failed_at || !is_followed(pool_subpool(pool)->entry))
		return;
	pool->next_attempt = 0;
	pool_kick_all(pool);
}

static enum host_state state_of(const struct check *check, const struct libpq_result *result)
{
	const PGresult *rows = result->rows;

	if (rows && PQntuples(rows) == 1 && PQnfields(rows) == 2)
		return host_role(check->attrs, strcmp(PQgetvalue(rows, 0, 0), "t") == 0,
		                 strcmp(PQgetvalue(rows, 0, 1), "on") == 0);
	if (result->outcome == LIBPQ_TIMED_OUT)
		return HOST_SILENT;
	return result->outcome == LIBPQ_UNREACHABLE ? HOST_DOWN : HOST_UNKNOWN;
}

static void report(const struct check *check, enum host_state state, const char *error)
{
	struct address_text address = address_text(&check->address);

	if (error)
		log_limited(LEVEL_WARNING, "server %s is %s: %s", address.text,
		            host_state_text(state), error);
	else
		log_info("server %s is %s", address.text, host_state_text(state));
}

static void on_result(void *owner, const struct libpq_result *result)
{
	const struct config *config = runtime_current()->config;
	struct check *check = owner;
	enum host_state state = state_of(check, result);

	check->is_busy = false;
	/* Pause after a refusal, so that failed logins do not flood the server or its log. */
	if (state == HOST_UNKNOWN && (check->has_password || attrs_mind_read_only(check->attrs)))
		check->rests_until = worker_now() + config->server_login_retry;
	/* A server that refused the check is alive, so keep the role that a backend learnt. */
	if (state != HOST_UNKNOWN || !host_has_role(host_states_find(check->key)))
		host_states_record(config, check->key, state);
	if (state == check->found)
		return;
	report(check, state, result->error);
	check->found = state;
	if (state != HOST_SILENT && state != HOST_DOWN)
		registry_each_pool(end_back_off, NULL);
}

static const char *dbname_of(const struct config_database *entry, const char *name)
{
	return entry && *entry->dbname ? entry->dbname : name;
}

/* With SCRAM pass-through the pool's user has no password for libpq, but auth_user may have. */
static struct libpq_target target_of(const struct check_request *request,
                                     const struct address *address)
{
	const struct runtime *runtime = runtime_current();
	const char *name = pool_database_name(request->pool), *user = pool_user_name(request->pool);
	struct libpq_target target = {
		.purpose = "pgencore role check",
		.host = request->host->name,
		.port = request->host->port,
		.address = *address,
		.database = dbname_of(request->entry, name),
		.user = user,
		.password = libpq_password(runtime, request->entry, user),
	};
	struct auth_query_plan plan;

	if (target.password || attrs_mind_read_only(request->entry->target_session_attrs) ||
	    !auth_query_plan(request->config, name, &plan))
		return target;
	target.database =
		dbname_of(config_find_database(request->config, plan.database), plan.database);
	target.user = plan.user;
	target.password = libpq_password(runtime, request->entry, plan.user);
	return target;
}

static struct check *find_check(const struct check_request *request, const struct address *address)
{
	enum session_attrs attrs = request->entry->target_session_attrs;
	char *key = host_key(attrs, pool_database_name(request->pool),
	                     pool_user_name(request->pool), address);
	struct check *check = map_get(&checks, span_of(key), struct check, node);

	if (check) {
		free(key);
		return check;
	}
	check = xmalloc(sizeof(*check));
	*check = (struct check){ .key = key, .address = *address, .attrs = attrs };
	map_insert(&checks, &check->node, span_of(key));
	return check;
}

static void check_address(const struct check_request *request, const struct address *address)
{
	struct check *check = find_check(request, address);
	struct libpq_target target = target_of(request, address);

	check->wanted_in = round_number;
	if (check->found == HOST_STANDBY &&
	    request->entry->target_session_attrs == ATTRS_PREFER_STANDBY) {
		char *key = host_key_of_any_standby(pool_database_name(request->pool));

		host_states_record(request->config, key, HOST_STANDBY);
		free(key);
	}
	/* Replace a stale connection, or a failing one if this pool has a password to try. */
	if (!check->pq || !libpq_is_current(check->pq) ||
	    (target.password && !host_has_role(check->found) &&
	     (!check->is_busy || !check->has_password))) {
		libpq_free(check->pq);
		check->pq = libpq_new(&target, on_result, check);
		check->has_password = target.password != NULL;
		check->is_busy = false;
		check->asked_in = 0;
	}
	if (check->is_busy || check->asked_in == round_number || worker_now() < check->rests_until)
		return;
	check->is_busy = true;
	check->asked_in = round_number;
	libpq_query(check->pq, ROLE_QUERY, NULL);
}

static void on_resolved(void *arg, const struct dns_answer *answer)
{
	struct check_request *request = arg;

	for (size_t i = 0; i < answer->count && !is_stopped; i++)
		check_address(request, &answer->addresses[i]);
	pool_release(request->pool);
	config_release(request->config);
	free(request);
}

static void check_host(struct subpool *subpool, const struct config_host *host)
{
	struct check_request *request = xmalloc(sizeof(*request));
	struct address address;

	*request = (struct check_request){ pool_retain(subpool->pool),
		                           config_retain(subpool->config), subpool->entry, host };
	if (!host_is_socket_dir(host->name)) {
		dns_resolve(host->name, (uint16_t)host->port, on_resolved, request);
		return;
	}

	bool fits = address_from_socket_dir(&address, host->name, (uint16_t)host->port);
	on_resolved(request, &(struct dns_answer){ .addresses = &address, .count = fits });
}

static void check_pool(struct pool *pool, void *context)
{
	struct subpool *subpool = pool_subpool(pool);

	(void)context;
	if (subpool->is_removed || subpool->is_paused || !is_followed(subpool->entry) ||
	    pool_is_vacated(pool, worker_now()) ||
	    (pool->size == 0 && !(pool->failed_at && pool->clients > 0)))
		return;
	for (size_t i = 0; i < subpool->entry->host_count; i++)
		check_host(subpool, &subpool->entry->hosts[i]);
}

static void drop_unwanted(void)
{
	map_each(node, &checks) {
		struct check *check = CONTAINER_OF(node, struct check, node);

		if (check->wanted_in == round_number && !is_stopped)
			continue;
		map_remove(&checks, node);
		libpq_free(check->pq);
		free(check->key);
		free(check);
	}
}

void role_checks_tick(void)
{
	static usec_t vacated_at;
	usec_t interval = runtime_current()->config->host_check_interval, now = worker_now();

	/* To vacate a database, skip a round: no check is then wanted, so all of them close. */
	if (vacated_at != registry_vacated_at()) {
		vacated_at = registry_vacated_at();
		round_number++;
		next_round = 0;
	}
	if (now < next_round)
		return;
	next_round = now + interval;
	host_states_expire(now);
	drop_unwanted();
	round_number++;
	if (interval)
		registry_each_pool(check_pool, NULL);
}

void role_checks_stop(void)
{
	is_stopped = true;
	drop_unwanted();
}
