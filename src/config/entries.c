#include "config/entries.h"

#include <unistd.h>

#include "base/comma_list.h"
#include "config/entry_parameters.h"
#include "config/load_state.h"
#include "config/number.h"

enum {
	DEFAULT_PORT = 5432
};

static void free_database(struct config_database *database)
{
	for (size_t at = 0; at < database->host_count; at++)
		free(database->hosts[at].name);
	free(database->hosts);
	fields_free(database_keys, database);
	free(database->name);
	free(database);
}

static void free_user(struct config_user *user)
{
	fields_free(user_keys, user);
	free(user->name);
	free(user);
}

static void free_peer(struct config_peer *peer)
{
	fields_free(peer_keys, peer);
	free(peer);
}

void entries_free(struct config *config)
{
	for (size_t at = 0; at < config->database_count; at++) {
		map_remove(&config->databases_by_name, &config->databases[at]->node);
		free_database(config->databases[at]);
	}
	for (size_t at = 0; at < config->user_count; at++) {
		map_remove(&config->users_by_name, &config->users[at]->node);
		free_user(config->users[at]);
	}
	for (size_t at = 0; at < config->peer_count; at++)
		free_peer(config->peers[at]);
	free(config->databases);
	free(config->users);
	free(config->peers);
}

/* Returns the array with room for one more pointer. Its capacity is the next power of two. */
static void *grown(void *array, size_t count)
{
	return count & (count - 1) ? array
	                           : xreallocarray(array, count * 2 + !count, sizeof(void *));
}

static void note_replaced(struct config *config, const struct ini_item *line)
{
	config_add_note(config, LEVEL_WARNING,
	                xasprintf("%s: \"%s\" replaces an earlier entry of that name", line->origin,
	                          line->key));
}

static size_t count_items(const char *list)
{
	size_t count = 1;

	for (; *list; list++)
		count += *list == ',';
	return count;
}

static char *split_hosts(struct config_database *database)
{
	struct comma_list hosts = comma_list_fields(database->host);
	struct comma_list ports = comma_list_fields(database->port);
	size_t count = count_items(database->host), port_count = count_items(database->port);
	int64_t port = DEFAULT_PORT;

	if (port_count != 1 && port_count != count)
		return xasprintf("%zu ports do not match %zu host%s", port_count, count,
		                 count == 1 ? "" : "s");
	database->hosts = xcalloc(count, sizeof(*database->hosts));
	for (struct span host, item; comma_list_next(&hosts, &host);) {
		if (comma_list_next(&ports, &item)) {
			char *text = xmemdup(item.data, item.len);

			parse_count(text, &port);
			free(text);
		}
		database->hosts[database->host_count++] =
			(struct config_host){ xmemdup(host.data, host.len), (int)port };
	}
	return NULL;
}

static char *read_database(struct config_database *database, const struct ini_item *line)
{
	database->name = xstrdup(line->key);
	database->is_fallback = strcmp(line->key, "*") == 0;
	if (config_is_console_name(line->key))
		return xasprintf("the name \"%s\" is reserved for the console", line->key);

	char *cause = parameters_parse(database_keys, database, line->value);
	if (cause)
		return cause;
	if (!*database->dbname && !database->is_fallback) {
		free(database->dbname);
		database->dbname = xstrdup(line->key);
	}
	return split_hosts(database);
}

char *add_database(struct config *config, const struct ini_item *line)
{
	struct config_database *database = xcalloc(1, sizeof(*database));
	char *cause = read_database(database, line);
	size_t at = config->database_count;

	if (cause) {
		free_database(database);
		return cause;
	}

	struct map_node *old = map_find(&config->databases_by_name, span_of(database->name));
	if (old) {
		for (at = 0; &config->databases[at]->node != old;)
			at++;
		map_remove(&config->databases_by_name, old);
		free_database(config->databases[at]);
		note_replaced(config, line);
	} else {
		config->databases = grown(config->databases, config->database_count++);
	}
	config->databases[at] = database;
	map_insert(&config->databases_by_name, &database->node, span_of(database->name));
	return NULL;
}

char *add_user(struct config *config, const struct ini_item *line)
{
	struct config_user *user = xcalloc(1, sizeof(*user));
	char *cause = parameters_parse(user_keys, user, line->value);
	size_t at = config->user_count;

	if (cause) {
		free_user(user);
		return cause;
	}
	user->name = xstrdup(line->key);

	struct map_node *old = map_find(&config->users_by_name, span_of(user->name));
	if (old) {
		for (at = 0; &config->users[at]->node != old;)
			at++;
		map_remove(&config->users_by_name, old);
		free_user(config->users[at]);
		note_replaced(config, line);
	} else {
		config->users = grown(config->users, config->user_count++);
	}
	config->users[at] = user;
	map_insert(&config->users_by_name, &user->node, span_of(user->name));
	return NULL;
}

static char *read_peer(struct config_peer *peer, const struct ini_item *line)
{
	int64_t id;

	if (!parse_count(line->key, &id) || id < 1 || id > MAX_PEER_ID)
		return xasprintf("a peer's name is its peer_id, from 1 to %d", MAX_PEER_ID);
	peer->id = (int)id;

	char *cause = parameters_parse(peer_keys, peer, line->value);
	if (cause)
		return cause;
	return *peer->host ? NULL : xstrdup("a peer needs a host");
}

char *add_peer(struct config *config, const struct ini_item *line)
{
	struct config_peer *peer = xcalloc(1, sizeof(*peer));
	char *cause = read_peer(peer, line);
	size_t at = 0;

	if (cause) {
		free_peer(peer);
		return cause;
	}
	while (at < config->peer_count && config->peers[at]->id != peer->id)
		at++;
	if (at < config->peer_count) {
		free_peer(config->peers[at]);
		note_replaced(config, line);
	} else {
		config->peers = grown(config->peers, config->peer_count++);
	}
	config->peers[at] = peer;
	return NULL;
}

/* PgBouncer looks for the server's socket beside its own. */
static const char *local_socket_dir(const struct config *config)
{
	static const char packaged[] = "/var/run/postgresql";

	if (config->pgbouncer_defaults && *config->unix_socket_dir)
		return config->unix_socket_dir;
	return access(packaged, F_OK) == 0 ? packaged : "/tmp";
}

void entries_finish(struct config *config)
{
	for (size_t at = 0; at < config->database_count; at++) {
		struct config_host *host = config->databases[at]->hosts;

		if (!*host->name) {
			free(host->name);
			host->name = xstrdup(local_socket_dir(config));
		}
	}
}
