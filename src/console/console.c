#include "console/console.h"

#include "console/protocol.h"
#include "login/admission.h"
#include "relay/relay.h"
#include "runtime/runtime.h"

/* The limit applies to each privilege separately, so that stats users cannot keep an admin out. */
enum {
	MAX_CLIENTS = 100
};

static atomic_uint clients[PRIVILEGE_ADMIN + 1];

unsigned console_client_count(void)
{
	return clients[PRIVILEGE_STATS] + clients[PRIVILEGE_ADMIN];
}

static struct dialogue *dialogue_of(const struct client *client)
{
	return CONTAINER_OF(client->service, struct dialogue, service);
}

static size_t on_input(struct client *client, struct span bytes)
{
	return dialogue_take(dialogue_of(client), bytes);
}

static void on_drained(struct client *client)
{
	conn_redeliver(&client->conn);
}

static void on_close(struct client *client)
{
	clients[dialogue_of(client)->counted_as]--;
	dialogue_free(dialogue_of(client));
	client->service = NULL;
}

const char *console_user(const struct client *client)
{
	if (!client->service || client->service->on_input != on_input)
		return NULL;
	return dialogue_of(client)->caller.user;
}

static bool on_cancel(struct client *client, struct cancel_target *order)
{
	(void)order;
	if (dialogue_of(client)->job)
		dialogue_of(client)->job->is_canceled = true;
	return false;
}

static void report_settings(struct login *login)
{
	static const struct setting settings[] = {
		{ "server_version", PGBOUNCER_VERSION "/bouncer" },
		{ "server_encoding", "UTF8" },
		{ "client_encoding", "UTF8" },
		{ "DateStyle", "ISO" },
		{ "TimeZone", "GMT" },
		{ "integer_datetimes", "on" },
		{ "standard_conforming_strings", "on" },
		{ "is_superuser", "on" },
	};
	struct settings **view = &login->startup.view;

	for (size_t i = 0; i < COUNT_OF(settings); i++)
		settings_put(view, settings[i].name, settings[i].value);
	settings_put(view, "application_name", settings_get(login->parameters, "application_name"));
}

void console_admit(struct client *client)
{
	struct login *login = login_of(client);
	struct caller caller = { login->handshake.user, login->is_process_owner };
	enum privilege privilege = privilege_of(&caller, runtime_current()->config);

	if (privilege == PRIVILEGE_NONE) {
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION,
		            "not allowed: the console is for admin_users and stats_users");
		return;
	}
	if (clients[privilege]++ >= MAX_CLIENTS) {
		clients[privilege]--;
		client_fail(client, SQLSTATE_TOO_MANY_CONNECTIONS, "too many console clients");
		return;
	}

	struct dialogue *dialogue = xmalloc(sizeof(*dialogue));
	*dialogue = (struct dialogue){
		.service = { .on_input = on_input,
		             .on_drained = on_drained,
		             .on_close = on_close,
		             .on_cancel = on_cancel },
		.client = client,
		.caller = { xstrdup(caller.user), caller.is_process_owner },
		.counted_as = privilege,
		.status = TXN_IDLE,
	};
	client->service = &dialogue->service;
	session_init(&client->session, NULL, NULL);
	report_settings(login);
	admission_finish(client);
}
