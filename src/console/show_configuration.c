/* The SHOW commands for what is configured, and how much of it is in use. */
#include "config/choices.h"
#include "console/show.h"
#include "net/dns.h"
#include "relay/peers.h"
#include "runtime/runtime.h"
#include "stats/census.h"

static const char *yes_or_no(bool value)
{
	return value ? "yes" : "no";
}

static void add_config_row(void *cells, const struct config_row *row)
{
	cell_text(cells, row->key);
	cell_text(cells, row->value);
	cell_text(cells, row->default_value);
	cell_text(cells, yes_or_no(row->changeable));
}

void show_config(struct job *job)
{
	config_each_row(runtime_current()->config, add_config_row, &job->cells);
}

void show_state(struct job *job)
{
	bool is_paused = registry_usage(TALLY_DATABASE, NULL).holds & HOLD_PAUSED;
	const char *cells[] = { "active",    yes_or_no(!is_paused),
		                "paused",    yes_or_no(is_paused),
		                "suspended", "no" };

	for (size_t i = 0; i < COUNT_OF(cells); i++)
		cell_text(&job->cells, cells[i]);
}

struct name_set {
	char **names;
	size_t count, capacity;
};

static void add_name(void *context, const char *name)
{
	struct name_set *set = context;

	if (set->count == set->capacity) {
		set->capacity = 2 * set->capacity + 16;
		set->names = xreallocarray(set->names, set->capacity, sizeof(char *));
	}
	set->names[set->count++] = xstrdup(name);
}

static int by_text(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

/*
 * Visits each distinct name in order, unless `visit` is NULL, and frees the set. Returns the number
 * of distinct names.
 */
static size_t visit_and_free(struct name_set *set,
                             void (*visit)(struct buf *cells, const char *name), struct buf *cells)
{
	size_t distinct = 0;

	if (set->count)
		qsort(set->names, set->count, sizeof(char *), by_text);
	for (size_t i = 0; i < set->count; i++) {
		if (i + 1 == set->count || strcmp(set->names[i], set->names[i + 1]) != 0) {
			distinct++;
			if (visit)
				visit(cells, set->names[i]);
		}
		free(set->names[i]);
	}
	free(set->names);
	return distinct;
}

static void add_if_configured(void *set, const char *name)
{
	if (config_find_database(runtime_current()->config, name))
		add_name(set, name);
}

static struct name_set database_names(void)
{
	const struct config *config = runtime_current()->config;
	struct name_set set = { 0 };

	add_name(&set, CONSOLE_NAME);
	for (size_t i = 0; i < config->database_count; i++) {
		if (!config->databases[i]->is_fallback)
			add_name(&set, config->databases[i]->name);
	}
	registry_each_name(TALLY_DATABASE, add_if_configured, &set);
	return set;
}

static void add_listed_user(const char *user, struct secret *secret, void *set)
{
	(void)secret;
	add_name(set, user);
}

static struct name_set user_names(void)
{
	const struct runtime *runtime = runtime_current();
	struct name_set set = { 0 };

	userlist_each(runtime->users, add_listed_user, &set);
	for (size_t i = 0; i < runtime->config->user_count; i++)
		add_name(&set, runtime->config->users[i]->name);
	registry_each_name(TALLY_USER, add_name, &set);
	return set;
}

const char *balance_name(const struct config_database *entry)
{
	if (!entry || entry->host_count < 2)
		return NULL;
	return choice_of(balances, (int)entry->load_balance_hosts)->name;
}

static const char *own_mode_name(const struct pool_overrides *pool)
{
	return pool && !IS_INHERITED(pool->pool_mode) ? pool_mode_name(pool->pool_mode) : NULL;
}

static void add_database_row(struct buf *cells, const char *name)
{
	const struct config *config = runtime_current()->config;
	const struct config_database *entry = config_find_database(config, name);
	struct usage usage = registry_usage(TALLY_DATABASE, name);
	/* Only the console has no entry. */
	struct pool_options options =
		entry ? config_pool_options(config, entry, "") : (struct pool_options){ 0 };

	cell_text(cells, name);
	cell_text(cells, entry && *entry->host ? entry->host : NULL);
	cell_number(cells, entry ? entry->hosts[0].port : config->listen_port);
	cell_text(cells, entry && *entry->dbname ? entry->dbname : name);
	cell_text(cells, !entry ? CONSOLE_NAME : *entry->user ? entry->user : NULL);
	cell_number(cells, options.pool_size);
	cell_number(cells, options.min_pool_size);
	cell_number(cells, options.reserve_pool_size);
	cell_number(cells, options.server_lifetime / SECONDS(1));
	cell_text(cells, entry ? own_mode_name(&entry->pool) : pool_mode_name(POOL_STATEMENT));
	cell_text(cells, balance_name(entry));
	cell_number(cells, options.max_db_connections);
	cell_number(cells, usage.backends);
	cell_number(cells, options.max_db_client_connections);
	cell_number(cells, usage.clients);
	cell_number(cells, (usage.holds & HOLD_PAUSED) != 0);
	cell_number(cells, (usage.holds & HOLD_DISABLED) != 0);
}

void show_databases(struct job *job)
{
	struct name_set set = database_names();

	visit_and_free(&set, add_database_row, &job->cells);
}

static void cell_override(struct buf *cells, int value)
{
	if (value == INHERIT)
		cell_text(cells, "");
	else
		cell_number(cells, value);
}

static int inherit(int own, int global)
{
	return own == INHERIT ? global : own;
}

static void add_user_row(struct buf *cells, const char *name)
{
	const struct config *config = runtime_current()->config;
	const struct config_user *entry = config_find_user(config, name);
	struct usage usage = registry_usage(TALLY_USER, name);

	cell_text(cells, name);
	cell_override(cells, entry ? entry->pool.pool_size : INHERIT);
	cell_override(cells, entry ? entry->pool.reserve_pool_size : INHERIT);
	cell_text(cells, own_mode_name(entry ? &entry->pool : NULL));
	cell_number(cells, inherit(entry ? entry->max_user_connections : INHERIT,
	                           config->max_user_connections));
	cell_number(cells, usage.backends);
	cell_number(cells, inherit(entry ? entry->max_user_client_connections : INHERIT,
	                           config->max_user_client_connections));
	cell_number(cells, usage.clients);
}

void show_users(struct job *job)
{
	struct name_set set = user_names();

	visit_and_free(&set, add_user_row, &job->cells);
}

void show_peers(struct job *job)
{
	const struct config *config = runtime_current()->config;

	for (size_t i = 0; i < config->peer_count; i++) {
		const struct config_peer *peer = config->peers[i];

		cell_number(&job->cells, peer->id);
		cell_text(&job->cells, peer->host);
		cell_number(&job->cells, peer->port);
		cell_number(&job->cells, inherit(peer->pool_size, config->default_pool_size));
	}
}

void show_peer_pools(struct job *job)
{
	const struct config *config = runtime_current()->config;

	for (size_t i = 0; i < config->peer_count; i++) {
		struct peer_counts counts = peers_counts(config->peers[i]->id);

		cell_number(&job->cells, config->peers[i]->id);
		cell_number(&job->cells, counts.active);
		cell_number(&job->cells, counts.waiting);
		cell_number(&job->cells, counts.active);
		/* sv_login is always 0, because a connection to a peer has no login. */
		cell_number(&job->cells, 0);
	}
}

static void add_host_row(void *cells, const struct dns_host *host)
{
	struct buf addresses = { 0 };

	for (size_t i = 0; i < host->count; i++)
		buf_printf(&addresses, "%s%s", i ? "," : "",
		           address_host(&host->addresses[i]).text);
	cell_text(cells, host->name);
	cell_number(cells, host->ttl / SECONDS(1));
	cell_text(cells, buf_string(&addresses));
	buf_release(&addresses);
}

void show_dns_hosts(struct job *job)
{
	dns_each_host(add_host_row, &job->cells);
}

static void count_host(void *count, const struct dns_host *host)
{
	(void)host;
	++*(size_t *)count;
}

void show_lists(struct job *job)
{
	struct name_set databases = database_names(), users = user_names();
	struct census census = census_take();
	size_t peers = runtime_current()->config->peer_count, hosts = 0;

	dns_each_host(count_host, &hosts);

	/* There are no free lists, no zones and no lists of queries. */
	const struct {
		const char *name;
		size_t items;
	} lists[] = {
		{ "databases", visit_and_free(&databases, NULL, NULL) },
		{ "users", visit_and_free(&users, NULL, NULL) },
		{ "peers", peers },
		{ "pools", census.pool_count + 1 },
		{ "peer_pools", peers },
		{ "free_clients", 0 },
		{ "used_clients", census.clients },
		{ "login_clients", census.logins },
		{ "free_servers", 0 },
		{ "used_servers", census.backends },
		{ "dns_names", hosts },
		{ "dns_zones", 0 },
		{ "dns_queries", 0 },
		{ "dns_pending", 0 },
	};
	for (size_t i = 0; i < COUNT_OF(lists); i++) {
		cell_text(&job->cells, lists[i].name);
		cell_number(&job->cells, (int64_t)lists[i].items);
	}
	census_free(&census);
}
