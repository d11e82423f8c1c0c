#include "proxy/dial.h"

#include <stdio.h>

#include "auth/backend_auth.h"
#include "base/log.h"
#include "net/dns.h"
#include "proxy/derive.h"
#include "proxy/runtime.h"

enum {
	MAX_ADDRESSES = 8,
	MAX_LOGIN_MESSAGE = 64 * 1024
};

struct dial {
	const struct config *config;
	const struct config_database *entry;
	size_t first_host, hosts_tried;
	struct dns_request *resolving;
	struct address addresses[MAX_ADDRESSES];
	size_t address_count, addresses_tried;
	usec_t attempt_at;
	struct timer next;

	struct backend *backend;
	struct backend_auth *auth;
	struct deriving *deriving;
	bool is_authenticated;

	/* Why the latest attempt failed. */
	char sqlstate[6];
	struct buf failure;
};

static void try_next(struct timer *timer);

static void end_attempt(struct dial *dial)
{
	if (dial->resolving)
		dns_cancel(dial->resolving);
	derive_abandon(dial->deriving);
	backend_auth_free(dial->auth);
	dial->resolving = NULL;
	dial->deriving = NULL;
	dial->auth = NULL;
	dial->is_authenticated = false;
}

void dial_free(struct backend *backend)
{
	struct dial *dial = backend->dial;

	if (!dial)
		return;
	end_attempt(dial);
	timer_stop(&dial->next);
	config_release(dial->config);
	buf_release(&dial->failure);
	free(dial);
	backend->dial = NULL;
}

static const struct config_host *current_host(const struct dial *dial)
{
	return &dial->entry->hosts[(dial->first_host + dial->hosts_tried - 1) %
	                           dial->entry->host_count];
}

/* The next attempt starts from a timer, so that no caller finds the backend gone. */
static void fail_attempt(struct dial *dial, const char *sqlstate, const char *message)
{
	snprintf(dial->sqlstate, sizeof(dial->sqlstate), "%s", sqlstate);
	buf_clear(&dial->failure);
	buf_append_text(&dial->failure, message);
	end_attempt(dial);
	conn_close(&dial->backend->conn);
	settings_assign(&dial->backend->link.mirror.reported, NULL);
	dial->attempt_at = 0;
	timer_start(&dial->next, 0, try_next);
}

static void fail_to_connect(struct dial *dial, const char *cause)
{
	const struct config_host *host = current_host(dial);
	char *message = xasprintf("cannot connect to the server at \"%s\", port %d: %s", host->name,
	                          host->port, cause);

	fail_attempt(dial, SQLSTATE_CONNECTION_FAILURE, message);
	free(message);
}

static struct secret *find_secret(const struct dial *dial)
{
	struct pool *pool = dial->backend->member.shelf->pool;

	if (*dial->entry->password) {
		struct secret *secret = secret_parse(span_of(dial->entry->password));

		pool_offer_secret(pool, secret);
		secret_unref(secret);
	} else {
		pool_offer_secret(pool,
		                  userlist_find(runtime_current()->users, pool_user_name(pool)));
	}
	return pool_secret(pool);
}

static void on_connected(struct conn *conn)
{
	struct dial *dial = CONTAINER_OF(conn, struct backend, conn)->dial;
	const struct pool *pool = dial->backend->member.shelf->pool;
	const char *dbname = *dial->entry->dbname ? dial->entry->dbname : pool_database_name(pool);
	const struct startup_parameter parameters[] = {
		{ span_of("user"), span_of(pool_user_name(pool)) },
		{ span_of("database"), span_of(dbname) },
	};
	struct secret *secret = find_secret(dial);

	dial->auth = backend_auth_new(pool_user_name(pool), secret, span_of(""));
	secret_unref(secret);
	write_startup(&conn->out, parameters, COUNT_OF(parameters));
	conn_flush_soon(conn);
}

static void follow_verdict(struct dial *dial, enum auth_verdict verdict);

static void on_derived(void *owner)
{
	struct dial *dial = owner;
	struct conn *conn = &dial->backend->conn;

	dial->deriving = NULL;
	follow_verdict(dial, backend_auth_resume(dial->auth, &conn->out));
	conn_redeliver(conn);
}

static void follow_verdict(struct dial *dial, enum auth_verdict verdict)
{
	conn_flush_soon(&dial->backend->conn);
	dial->is_authenticated = verdict == AUTH_OK;
	if (verdict == AUTH_FAILED) {
		const struct auth_failure *failure = backend_auth_failure(dial->auth);

		fail_attempt(dial, failure->sqlstate, failure->message);
	} else if (verdict == AUTH_DERIVE) {
		dial->deriving =
			derive_start(backend_auth_derivation(dial->auth), on_derived, dial);
		if (!dial->deriving)
			fail_attempt(dial, SQLSTATE_TOO_MANY_CONNECTIONS,
			             "too many logins at once");
	}
}

static bool take_key(struct backend *backend, const struct message *message)
{
	struct reader body = message_body(message);

	backend->pid = read_u32(&body);
	buf_clear(&backend->key);
	buf_append_span(&backend->key, read_bytes(&body, CANCEL_KEY_MIN));
	return reader_done(&body);
}

static void succeed(struct dial *dial)
{
	struct backend *backend = dial->backend;
	const char *host = current_host(dial)->name;
	struct address numeric;

	if (!host_is_socket_dir(host) && !address_from_ip(&numeric, host, 0))
		backend->host = xstrdup(host);
	dial_free(backend);
	backend_logged_in(backend);
}

/* False if it is not one that belongs here. */
static bool take_message(struct dial *dial, const struct message *message)
{
	struct backend *backend = dial->backend;
	struct error_fields error;

	if (message->type == MSG_ERROR) {
		if (!error_parse(message, &error))
			return false;
		fail_attempt(dial, error.sqlstate, error.message);
		return true;
	}
	if (message->type == MSG_NOTICE)
		return true;
	if (!dial->is_authenticated) {
		follow_verdict(dial, backend_auth_receive(dial->auth, message, &backend->conn.out));
		return true;
	}
	if (message->type == MSG_PARAMETER_STATUS)
		return link_take_parameter(&backend->link, message);
	if (message->type == MSG_BACKEND_KEY)
		return take_key(backend, message);
	if (message->type != MSG_READY)
		return false;
	succeed(dial);
	return true;
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct backend *backend = CONTAINER_OF(conn, struct backend, conn);
	struct message message;
	size_t taken = 0;

	while (backend->dial && backend->dial->auth && !backend->dial->deriving) {
		enum framing framing = message_peek(span_after(bytes, taken), &message);

		if (framing == FRAME_NO_HEADER ||
		    (framing == FRAME_PARTIAL && message.size < MAX_LOGIN_MESSAGE))
			break;
		if (framing != FRAME_WHOLE || !take_message(backend->dial, &message))
			fail_to_connect(backend->dial, "it does not speak PostgreSQL's protocol");
		taken += message.bytes.len;
	}
	return taken;
}

static void on_close(struct conn *conn, int error)
{
	fail_to_connect(CONTAINER_OF(conn, struct backend, conn)->dial,
	                error ? strerror(error) : "it closed the connection during login");
}

static const struct conn_ops ops = {
	.on_input = on_input,
	.on_connected = on_connected,
	.on_close = on_close,
};

static void on_resolved(void *arg, const struct dns_answer *answer)
{
	struct dial *dial = arg;

	dial->resolving = NULL;
	if (answer->error) {
		fail_to_connect(dial, answer->error);
		return;
	}
	dial->address_count = answer->count < MAX_ADDRESSES ? answer->count : MAX_ADDRESSES;
	memcpy(dial->addresses, answer->addresses, dial->address_count * sizeof(struct address));
	try_next(&dial->next);
}

static void give_up(struct dial *dial)
{
	struct backend *backend = dial->backend;
	const struct pool *pool = backend->member.shelf->pool;

	log_limited(LEVEL_WARNING, "backend %s/%s: %s", pool_database_name(pool),
	            pool_user_name(pool), buf_string(&dial->failure));
	pool_member_failed(&backend->member, dial->sqlstate, buf_string(&dial->failure));
	backend_drop(backend, "");
}

static void try_host(struct dial *dial)
{
	dial->hosts_tried++;
	dial->address_count = dial->addresses_tried = 0;

	const struct config_host *host = current_host(dial);
	uint16_t port = (uint16_t)host->port;

	if (!host_is_socket_dir(host->name))
		dial->resolving = dns_resolve(host->name, port, on_resolved, dial);
	else if (address_from_socket_dir(&dial->addresses[0], host->name, port))
		dial->address_count = 1;
	else
		fail_to_connect(dial, "the socket's path is too long");
}

static void try_next(struct timer *timer)
{
	struct dial *dial = CONTAINER_OF(timer, struct dial, next);
	struct backend *backend = dial->backend;

	dial->attempt_at = worker_now();
	if (dial->addresses_tried == dial->address_count) {
		if (dial->hosts_tried == dial->entry->host_count) {
			give_up(dial);
			return;
		}
		try_host(dial);
	}
	if (dial->addresses_tried == dial->address_count)
		return;
	backend->address = dial->addresses[dial->addresses_tried++];
	conn_connect(&backend->conn, &backend->address, &runtime_current()->socket, &ops);
}

void dial_start(struct backend *backend)
{
	struct shelf *shelf = backend->member.shelf;
	struct dial *dial = backend->dial = xcalloc(1, sizeof(*dial));

	dial->backend = backend;
	dial->config = config_retain(shelf->config);
	dial->entry = shelf->entry;
	dial->first_host = shelf->pool->database->next_host++;
	try_next(&dial->next);
}

void dial_tick(struct backend *backend)
{
	struct dial *dial = backend->dial;
	usec_t timeout = dial->config->server_connect_timeout;

	if (timeout && dial->attempt_at && worker_now() - dial->attempt_at >= timeout)
		fail_to_connect(dial,
		                dial->resolving
		                        ? "its name did not resolve within server_connect_timeout"
		                        : "no answer within server_connect_timeout");
}
