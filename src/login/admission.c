#include "login/admission.h"

#include <libpq-fe.h>
#include <strings.h>

#include "base/comma_list.h"
#include "base/hash.h"
#include "base/log.h"
#include "pool/subpool.h"
#include "relay/checkout.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

enum {
	MAX_STARTUP_SETTINGS = 100,
	SHARED_SETS = 256
};

/*
 * Recently used sets of settings, by hash, for clients to share. Reported parameters are most of an
 * idle client's memory, and the clients of one application have equal ones.
 */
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

void admissions_stop(void)
{
	for (size_t i = 0; i < SHARED_SETS; i++)
		settings_assign(&shared_sets[i], NULL);
}

static bool is_ignored(const char *name)
{
	struct comma_list list =
		comma_list_words(runtime_current()->config->ignore_startup_parameters);

	for (struct span item; comma_list_next(&list, &item);)
		if (item.len == strlen(name) && strncasecmp(item.data, name, item.len) == 0)
			return true;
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

bool admission_read_parameters(struct login *login, struct span parameters)
{
	struct startup_parameter parameter;
	char *error;

	/* As on the server, a start-up parameter overrides the same setting in `options`. */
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

static void gather_settings(struct login *login, const struct subpool *subpool)
{
	struct settings **asked = &login->startup.asked;

	config_each_default(subpool->config, subpool->entry, login->handshake.user, put_setting,
	                    asked);
	settings_put_all(asked, login->parameters);

	const char *given = settings_get(*asked, "application_name");
	char *name = given ? xstrdup(given) : NULL;
	if (subpool->config->application_name_add_host) {
		free(name);
		name = xasprintf("%s - %s", given ? given : "app",
		                 address_text(&login->handshake.peer).text);
	}
	if (name && startup_name_is_plain(name)) {
		login->application_name = name;
		settings_put(asked, "application_name", NULL);
	} else {
		settings_put(asked, "application_name", name);
		free(name);
	}
}

void admission_finish(struct client *client)
{
	struct login *login = login_of(client);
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

	client_end_login(client);
	login_free(login);
	if (runtime_current()->config->log_connections) {
		char *name = client_describe(client);

		log_info("%s: logged in", name);
		free(name);
	}
}

/* A pool with no backend proves nothing: the server may be down, or may now refuse the user. */
static bool server_is_there(const struct subpool *subpool)
{
	const struct pool *pool = subpool->pool;

	return pool_live_count(pool) > 0 || subpool->is_paused;
}

bool admission_if_known(struct client *client)
{
	struct session *session = &client->session;
	struct startup *startup = &login_of(client)->startup;
	struct pool *pool = client->seat.pool;

	if (!server_is_there(client->subpool) || !startups_find(&pool->startups, startup))
		return false;
	if (!defaults_give_if_fresh(session, worker_now()) ||
	    session->defaults != startup->defaults) {
		defaults_assign(&session->defaults, NULL);
		return false;
	}
	session->startup_is_untried = false;
	admission_finish(client);
	return true;
}

/* Converts a value to the server's spelling, since drivers check some ParameterStatus values. */
static char *spell_as_server(const char *name, const char *value, const char *usual)
{
	int encoding = strcmp(name, "client_encoding") == 0 ? pg_char_to_encoding(value) : -1;
	const char *order = strchr(usual, ',');

	if (encoding >= 0)
		return xstrdup(pg_encoding_to_char(encoding));
	if (strcmp(name, "DateStyle") == 0 && strncasecmp(value, "iso", 3) == 0)
		return xasprintf("ISO%s", value[3] || !order ? value + 3 : order);
	return xstrdup(value);
}

/* Predicts the parameters that a backend will report. Returns NULL if the pool never had one. */
static struct settings *guess_view(struct pool *pool, const struct settings *asked)
{
	struct settings *usual = startups_fresh_view(&pool->startups);
	struct settings *view = settings_retain(usual);

	for (struct setting reported = { 0 }; settings_next(usual, &reported);) {
		char *name = setting_fold_name(span_of(reported.name));
		const char *value = settings_get(asked, name);

		if (value && !setting_never_follows(name)) {
			char *spelt = spell_as_server(reported.name, value, reported.value);

			settings_put(&view, reported.name, spelt);
			free(spelt);
		}
		free(name);
	}
	settings_release(usual);
	return view;
}

/* Finishes a login without a backend if the pool is full or paused. Returns whether it did. */
static bool admission_unchecked(struct client *client)
{
	struct startup *startup = &login_of(client)->startup;
	const struct subpool *subpool = client->subpool;
	struct pool *pool = subpool->pool;

	/* A pool also counts as full when it has backends and the server refuses it more. */
	bool is_full = pool->failed_at ? pool_live_count(pool) > 0
	                               : subpool_is_at_limit(subpool) && pool->opening == 0;
	if (!subpool->is_paused && !is_full)
		return false;

	/* Settings that a backend has accepted before leave only the defaults to be checked. */
	bool is_known = startups_find(&pool->startups, startup);
	if (!is_known && subpool->is_paused)
		return false;
	if (!is_known) {
		settings_release(startup->view);
		startup->view = guess_view(pool, startup->asked);
		settings_assign(&startup->accepted, startup->asked);
	}
	if (!startup->view)
		return false;

	client->session.startup_is_untried = !is_known;
	admission_finish(client);
	return true;
}

void admission_hurry(struct client *client)
{
	if (admission_unchecked(client))
		client_offer_input(client);
}

/*
 * Fails the client, and returns true, if it asks for a setting that the server accepts only as a
 * backend starts. Such a setting would affect every client of a pooled backend.
 */
static bool refuse_backend_settings(struct client *client, const struct settings *asked)
{
	static const char *const names[] = {
		"ignore_system_indexes",   "jit_debugging_support",     "jit_profiling_support",
		"local_preload_libraries", "log_connections",           "log_disconnections",
		"post_auth_delay",         "session_preload_libraries",
	};

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (!settings_get(asked, names[i]))
			continue;
		client_fail(
			client, SQLSTATE_NOT_SUPPORTED,
			"start-up parameter \"%s\" works only as a backend starts, and pgencore "
			"shares its backends; set it with ALTER ROLE, or list it in "
			"ignore_startup_parameters",
			names[i]);
		return true;
	}
	return false;
}

void admission_begin(struct client *client)
{
	struct login *login = login_of(client);
	struct refusal refusal;

	if (config_is_console_name(login->handshake.database)) {
		login->admit_to_console(client);
		return;
	}
	if (!registry_join(login->handshake.database, login->handshake.user, &client->seat,
	                   &refusal)) {
		client_fail(client, refusal.sqlstate, "%s", refusal.message);
		free(refusal.message);
		return;
	}

	struct pool *pool = client->seat.pool;
	struct subpool *subpool = client->subpool = pool_subpool(pool);

	if (!*subpool->entry->user)
		pool_offer_secret(pool, login->secret);
	session_init(&client->session, &pool->shared,
	             &subpool->sessions[subpool->options.pool_mode]);
	gather_settings(login, subpool);
	if (refuse_backend_settings(client, login->startup.asked) || admission_if_known(client) ||
	    ((subpool->is_paused || subpool->waiting > 0) && admission_unchecked(client)))
		return;
	settings_assign(&client->session.startup, login->startup.asked);
	client->session.startup_is_untried = client->waiter.is_logging_in = true;
	checkout_begin(client);
}

void admission_checked(struct client *client)
{
	struct startup *startup = &login_of(client)->startup;

	settings_assign(&startup->accepted, client->session.startup);
	settings_assign(&startup->view, client->session.startup_view);
	admission_finish(client);
}
