#include "proxy/welcome.h"

#include <strings.h>

#include "base/hash.h"
#include "base/log.h"
#include "proxy/runtime.h"
#include "proxy/seek.h"
#include "wire/startup.h"

enum {
	MAX_STARTUP_SETTINGS = 100,
	SHARED_SETS = 256
};

void (*welcome_console)(struct client *client);

/* A view is most of an idle client's memory, and an application's clients have equal ones. */
static _Thread_local struct settings *shared_sets[SHARED_SETS];

static void put_shared(struct settings **set, const char *name, const char *value)
{
	settings_put(set, name, value);

	struct settings **slot = &shared_sets[hash_span(settings_bytes(*set)) % SHARED_SETS];
	if (settings_equal(*slot, *set))
		settings_assign(set, *slot);
	else
		settings_assign(slot, *set);
}

void welcomes_stop(void)
{
	for (size_t i = 0; i < SHARED_SETS; i++)
		settings_assign(&shared_sets[i], NULL);
}

static bool is_ignored(const char *name)
{
	const char *list = runtime_current()->config->ignore_startup_parameters;

	for (size_t len; *(list += strspn(list, ", ")); list += len) {
		len = strcspn(list, ", ");
		if (strlen(name) == len && strncasecmp(list, name, len) == 0)
			return true;
	}
	return false;
}

static void put_setting(void *settings, const char *name, const char *value)
{
	char *folded = setting_fold_name(span_of(name));

	if (settings_count(*(struct settings **)settings) <= MAX_STARTUP_SETTINGS)
		settings_put(settings, folded, value);
	free(folded);
}

static void put_parameter(void *settings, const char *name, const char *value)
{
	if (!is_ignored(name))
		put_setting(settings, name, value);
}

static bool names_a_setting(struct span name)
{
	return !span_is(name, "user") && !span_is(name, "database") && !span_is(name, "options") &&
	       !span_is(name, "replication") && !startup_is_extension(name);
}

bool welcome_read_parameters(struct login *login, struct span parameters)
{
	struct startup_parameter parameter;
	char *error;

	/* As on the server, a parameter of its own beats one inside `options`. */
	for (struct span rest = parameters; startup_next_parameter(&rest, &parameter);) {
		if (span_is(parameter.name, "options") && !is_ignored("options") &&
		    !options_parse(parameter.value, put_parameter, &login->parameters, &error)) {
			client_fail(login->client, SQLSTATE_SYNTAX_ERROR, "invalid options: %s",
			            error);
			free(error);
			return false;
		}
	}
	for (struct span rest = parameters; startup_next_parameter(&rest, &parameter);) {
		if (names_a_setting(parameter.name))
			put_parameter(&login->parameters, parameter.name.data,
			              parameter.value.data);
	}
	if (settings_count(login->parameters) <= MAX_STARTUP_SETTINGS)
		return true;
	client_fail(login->client, SQLSTATE_PROGRAM_LIMIT, "more than %d start-up settings",
	            MAX_STARTUP_SETTINGS);
	return false;
}

/* The server would store it unchanged. */
static bool is_plain_name(const char *name)
{
	for (const char *at = name; *at; at++) {
		if (*at < ' ' || *at > '~')
			return false;
	}
	return strlen(name) < SQL_NAME_SIZE;
}

static void gather_settings(struct login *login, const struct shelf *shelf)
{
	struct settings **asked = &login->startup.asked;

	config_each_default(shelf->config, shelf->entry, login->user, put_setting, asked);
	settings_put_all(asked, login->parameters);

	const char *given = settings_get(*asked, "application_name");
	char *name = given ? xstrdup(given) : NULL;
	if (shelf->config->application_name_add_host) {
		free(name);
		name = xasprintf("%s - %s", given ? given : "app", address_text(&login->peer).text);
	}
	if (name && is_plain_name(name)) {
		login->application_name = name;
		settings_put(asked, "application_name", NULL);
	} else {
		settings_put(asked, "application_name", name);
		free(name);
	}
}

void welcome_finish(struct client *client)
{
	struct login *login = client->login;
	struct startup *startup = &login->startup;
	struct buf *out = &client->conn.out;

	if (login->application_name) {
		put_shared(&startup->accepted, "application_name", login->application_name);
		put_shared(&startup->view, "application_name", login->application_name);
	}
	session_start(&client->session, startup->accepted, startup->view, out);
	client_issue_key(client);
	write_ready(out, TXN_IDLE);
	conn_flush_soon(&client->conn);

	client->login = NULL;
	client->state = CLIENT_IDLE;
	client->waiter.logs_in = false;
	client->active_at = worker_now();
	login_free(login);
	if (runtime_current()->config->log_connections) {
		char *name = client_describe(client);

		log_info("%s: logged in", name);
		free(name);
	}
}

bool welcome_if_known(struct client *client)
{
	struct pool *pool = client->seat.pool;

	/* With no backend, the server may be down, or may no longer admit this user. */
	if ((pool_live_count(pool) == 0 && !client->shelf->is_paused) ||
	    !startups_find(&pool->startups, &client->login->startup))
		return false;
	welcome_finish(client);
	return true;
}

void welcome_begin(struct client *client)
{
	struct login *login = client->login;
	struct refusal refusal;

	if (welcome_console && config_is_console_name(login->database)) {
		welcome_console(client);
		return;
	}
	if (!registry_join(login->database, login->user, &client->seat, &refusal)) {
		client_fail(client, refusal.sqlstate, "%s", refusal.message);
		free(refusal.message);
		return;
	}

	struct pool *pool = client->seat.pool;
	struct shelf *shelf = client->shelf = pool_shelf(pool);

	if (!*shelf->entry->user)
		pool_offer_secret(pool, login->secret);
	session_init(&client->session, &pool->commons, &shelf->sessions[shelf->options.pool_mode]);
	gather_settings(login, shelf);
	if (welcome_if_known(client))
		return;
	settings_assign(&client->session.settings, login->startup.asked);
	client->waiter.logs_in = true;
	seek_backend(client, span_of(""));
}

void welcome_checked(struct client *client, const struct link *link)
{
	struct startup *startup = &client->login->startup;

	settings_assign(&startup->accepted, link->mirror.settings);
	settings_assign(&startup->view, link->mirror.reported);
	startups_add(&client->seat.pool->startups, startup);
	welcome_finish(client);
}
