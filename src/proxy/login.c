#include "proxy/login.h"

#include <strings.h>

#include "base/log.h"
#include "proxy/cancel.h"
#include "proxy/derive.h"
#include "proxy/runtime.h"
#include "proxy/welcome.h"
#include "wire/startup.h"

enum {
	MAX_NAME_LEN = 63
};

/* The oldest first. */
static _Thread_local struct list pending;

void logins_start(void)
{
	list_init(&pending);
}

void logins_tick(void)
{
	usec_t timeout = runtime_current()->config->client_login_timeout;

	for (struct login *login;
	     timeout && (login = list_first(&pending, struct login, pending));) {
		if (worker_now() - login->client->connected_at < timeout)
			return;
		client_fail(login->client, SQLSTATE_CANCELED, "client_login_timeout");
	}
}

void login_begin(struct client *client, const struct address *peer)
{
	struct login *login = xcalloc(1, sizeof(*login));

	login->client = client;
	login->peer = *peer;
	list_append(&pending, &login->pending);
	client->login = login;
}

void login_abandon(struct login *login)
{
	list_remove(&login->pending);
	derive_abandon(login->deriving);
	login->deriving = NULL;
}

void login_free(struct login *login)
{
	if (!login)
		return;
	login_abandon(login);
	client_auth_free(login->auth);
	secret_unref(login->secret);
	settings_release(login->parameters);
	startup_release(&login->startup);
	free(login->application_name);
	free(login->user);
	free(login->database);
	free(login);
}

static void follow_verdict(struct login *login, enum auth_verdict verdict);

static void on_derived(void *owner)
{
	struct login *login = owner;
	struct client *client = login->client;

	login->deriving = NULL;
	follow_verdict(login, client_auth_resume(login->auth, &client->conn.out));
	conn_redeliver(&client->conn);
}

static void refuse(struct login *login, const struct auth_failure *failure)
{
	char *name = client_describe(login->client);

	log_limited(LEVEL_WARNING, "%s: login refused: %s", name, failure->cause);
	free(name);
	write_error(&login->client->conn.out, "FATAL", failure->sqlstate, failure->message);
	client_close(login->client, failure->cause);
}

static void follow_verdict(struct login *login, enum auth_verdict verdict)
{
	struct client *client = login->client;

	conn_flush_soon(&client->conn);
	login->step = verdict == AUTH_CONTINUE ? LOGIN_AWAITS_PASSWORD : LOGIN_BUSY;
	if (verdict == AUTH_OK) {
		welcome_begin(client);
	} else if (verdict == AUTH_FAILED) {
		refuse(login, client_auth_failure(login->auth));
	} else if (verdict == AUTH_DERIVE) {
		login->deriving =
			derive_start(client_auth_derivation(login->auth), on_derived, login);
		if (!login->deriving)
			client_fail(client, SQLSTATE_TOO_MANY_CONNECTIONS,
			            "too many logins at once");
	}
}

static enum client_auth_method method_of(enum auth_type type)
{
	switch (type) {
	case AUTH_TYPE_ANY:
	case AUTH_TYPE_TRUST:
		return CLIENT_AUTH_TRUST;
	case AUTH_TYPE_PLAIN:
		return CLIENT_AUTH_PASSWORD;
	case AUTH_TYPE_MD5:
		return CLIENT_AUTH_MD5;
	default:
		return CLIENT_AUTH_SCRAM;
	}
}

static void authenticate(struct login *login)
{
	const struct runtime *runtime = runtime_current();
	const struct config *config = runtime->config;
	const struct config_database *entry = config_find_database(config, login->database);
	struct client *client = login->client;

	login->secret = secret_ref(userlist_find(runtime->users, login->user));
	if (config->auth_type == AUTH_TYPE_TRUST && !login->secret) {
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION,
		            "\"trust\" authentication failed for user \"%s\"", login->user);
		return;
	}
	/* Otherwise anyone could choose whose password the pooler logs in with. */
	if (config->auth_type == AUTH_TYPE_ANY && entry && !*entry->user) {
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION,
		            "auth_type = any needs user= in the entry of database \"%s\"",
		            login->database);
		return;
	}
	login->auth = client_auth_new(&(struct client_auth_options){
		.method = method_of(config->auth_type),
		.user = login->user,
		.secret = login->secret,
		.usual_kind = userlist_usual_kind(runtime->users),
		.scram_iterations = (unsigned)config->scram_iterations,
	});
	follow_verdict(login, client_auth_start(login->auth, &client->conn.out));
}

static bool is_false(const char *text)
{
	return strcasecmp(text, "false") == 0 || strcasecmp(text, "off") == 0 ||
	       strcasecmp(text, "no") == 0 || strcmp(text, "0") == 0;
}

static char *copy_name(struct span name)
{
	name = span_head(name, MAX_NAME_LEN);
	return xmemdup(name.data, name.len);
}

static void take_startup(struct login *login, const struct startup_packet *packet)
{
	struct client *client = login->client;
	struct span rest = packet->parameters, user = span_of(""), database = user;
	bool replicates = false;

	for (struct startup_parameter parameter; startup_next_parameter(&rest, &parameter);) {
		if (span_is(parameter.name, "user"))
			user = parameter.value;
		else if (span_is(parameter.name, "database"))
			database = parameter.value;
		else if (span_is(parameter.name, "replication"))
			replicates = !is_false(parameter.value.data);
	}
	login->user = copy_name(user);
	login->database = copy_name(database.len ? database : user);
	write_negotiate_version(&client->conn.out, packet, 0);

	if (user.len == 0)
		client_fail(client, SQLSTATE_INVALID_AUTHORIZATION,
		            "no PostgreSQL user name specified in startup packet");
	else if (replicates)
		client_fail(client, SQLSTATE_NOT_SUPPORTED,
		            "replication connections are not supported");
	else if (!client_count_in(client))
		client_fail(client, SQLSTATE_TOO_MANY_CONNECTIONS,
		            "no more connections allowed (max_client_conn)");
	else if (welcome_read_parameters(login, packet->parameters))
		authenticate(login);
}

static void decline_encryption(struct client *client, bool *declined)
{
	if (*declined) {
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION, "encryption was requested twice");
		return;
	}
	*declined = true;
	buf_append_byte(&client->conn.out, 'N');
	conn_flush_soon(&client->conn);
}

static size_t take_packet(struct login *login, struct span input)
{
	struct client *client = login->client;
	struct startup_packet packet;

	switch (startup_parse(input, &packet)) {
	case STARTUP_INCOMPLETE:
		return 0;
	case STARTUP_INVALID:
		if (packet.old_protocol) {
			write_old_protocol_error(&client->conn.out, packet.cause);
			client_close(client, packet.cause);
		} else {
			client_fail(client, packet.sqlstate, "%s", packet.cause);
		}
		return 0;
	case STARTUP_SSL:
		decline_encryption(client, &login->declined_ssl);
		break;
	case STARTUP_GSSENC:
		decline_encryption(client, &login->declined_gss);
		break;
	case STARTUP_CANCEL:
		login->step = LOGIN_BUSY;
		cancel_route(client, packet.cancel_pid, packet.cancel_key);
		break;
	case STARTUP_LOGIN:
		take_startup(login, &packet);
		break;
	}
	return packet.size;
}

static size_t take_password(struct login *login, struct span input)
{
	struct client *client = login->client;
	struct message message;
	enum framing framing = message_peek(input, &message);

	if (framing == FRAME_NO_HEADER ||
	    (framing == FRAME_PARTIAL && message.size <= AUTH_MESSAGE_MAX))
		return 0;
	if (framing == FRAME_INVALID)
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION, "invalid message length");
	else if (message.type == MSG_TERMINATE)
		client_close(client, "it left during login");
	else
		follow_verdict(login,
		               client_auth_receive(login->auth, &message, &client->conn.out));
	return message.bytes.len;
}

size_t login_take(struct client *client, struct span input)
{
	size_t taken = 0;

	for (size_t len = 1; len && client->login && client->state == CLIENT_LOGGING_IN;
	     taken += len) {
		struct span rest = span_after(input, taken);

		if (client->login->step == LOGIN_BUSY || rest.len == 0)
			break;
		len = client->login->step == LOGIN_AWAITS_PACKET
		              ? take_packet(client->login, rest)
		              : take_password(client->login, rest);
	}
	return taken;
}
