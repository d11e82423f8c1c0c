#include "relay/client.h"

#include <stdarg.h>
#include <stdio.h>

#include "auth/crypto.h"
#include "backend/backend.h"
#include "base/log.h"
#include "pool/subpool.h"
#include "relay/client_transaction.h"
#include "relay/lane_wait.h"
#include "relay/lastval_hold.h"
#include "relay/peers.h"
#include "relay/relay.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

/* The low bits of a process id name its worker, so a cancel request needs no shared table. */
enum {
	WORKER_BITS = 8
};

/*
 * An address from a PROXY header. It is kept outside struct client, so direct clients stay small.
 */
struct proxied {
	struct map_node node;
	uint64_t client_id;
	struct address address;
};

static _Thread_local struct list all;
static _Thread_local struct map by_pid, proxied_by_id;
static atomic_uint counted;

void clients_start(void)
{
	list_init(&all);
}

void clients_stop(void)
{
	for (struct client *client; (client = list_first(&all, struct client, all));)
		client_fail(client, SQLSTATE_SHUTDOWN, "the pooler is shutting down");
	client_transactions_stop();
}

struct list *clients_all(void)
{
	return &all;
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct client *client = CONTAINER_OF(conn, struct client, conn);
	size_t taken = client->login ? client->login->events->on_input(client, bytes) : 0;

	if (client->login || client->state == CLIENT_CLOSED)
		return taken;
	if (client->service)
		return taken + client->service->on_input(client, span_after(bytes, taken));
	return taken + relay_from_client(client, span_after(bytes, taken));
}

static void on_drained(struct conn *conn)
{
	struct client *client = CONTAINER_OF(conn, struct client, conn);

	if (client->service)
		client->service->on_drained(client);
	else
		relay_client_drained(client);
}

static bool has_sent_terminate(struct client *client)
{
	size_t rest = client->transaction ? client->transaction->core.request.rest : 0;
	struct message message;

	conn_read_last_input(&client->conn);
	for (struct span input =
	             span_after(buf_span(&client->conn.in), rest + client->session.skip_bytes);
	     message_next(&input, &message);) {
		if (message.type == MSG_TERMINATE)
			return true;
	}
	return false;
}

/*
 * Runs the requests that a client sent before Terminate, as a server would, with no one to reply
 * to.
 */
static void run_last_input(struct client *client)
{
	struct buf input = client->conn.in;

	client->conn.in = (struct buf){ 0 };
	conn_close(&client->conn);
	client->conn.in = input;
	client->has_hung_up = true;
	relay_client_drained(client);
}

static void on_close(struct conn *conn, int error)
{
	struct client *client = CONTAINER_OF(conn, struct client, conn);

	if (client->subpool && !client->service && error != EPROTO && has_sent_terminate(client)) {
		run_last_input(client);
		return;
	}

	char *reason = xstrdup(error ? conn_error_text(conn, error) : "it closed the connection");
	(error == EPROTO ? client_drop : client_close)(client, reason);
	free(reason);
}

static void on_secured(struct conn *conn)
{
	struct client *client = CONTAINER_OF(conn, struct client, conn);

	client->login->events->on_secured(client);
}

static const struct conn_ops ops = {
	.on_input = on_input,
	.on_drained = on_drained,
	.on_secured = on_secured,
	.on_close = on_close,
	.ends_at_hangup = true,
};

struct client *client_new(int fd, struct client_login *login)
{
	struct client *client = xcalloc(1, sizeof(*client));

	client->connected_at = client->active_at = worker_now();
	client->id = session_new_id();
	client->holds = 1;
	list_init(&client->waiter.queue);
	list_append(&all, &client->all);
	conn_open(&client->conn, fd, &ops);
	client->login = login;
	return client;
}

void client_set_state(struct client *client, enum client_state state)
{
	static const char *const names[] = {
		[CLIENT_LOGGING_IN] = "logging in", [CLIENT_IDLE] = "idle",
		[CLIENT_IN_LANE] = "in a lane",     [CLIENT_WAITING] = "waiting",
		[CLIENT_LINKED] = "linked",         [CLIENT_CLOSED] = "closed",
	};

	if (state != client->state)
		log_trace("client %llu: %s -> %s", (unsigned long long)client->id,
		          names[client->state], names[state]);
	client->state = state;
}

void client_end_login(struct client *client)
{
	client->login = NULL;
	client->waiter.is_logging_in = false;
	client->waiter.asked_at = 0;
	client->active_at = worker_now();
	if (client->backend)
		return;
	if (client->subpool)
		subpool_stop_waiting(client->subpool, &client->waiter);
	client_set_state(client, CLIENT_IDLE);
	client_transaction_return_if_idle(client);
}

bool client_count_in(struct client *client)
{
	unsigned limit = (unsigned)runtime_current()->config->max_client_conn;
	unsigned seen = counted;

	do {
		if (limit && seen >= limit)
			return false;
	} while (!atomic_compare_exchange_weak(&counted, &seen, seen + 1));
	client->is_counted = true;
	return true;
}

bool clients_have_room(void)
{
	unsigned limit = (unsigned)runtime_current()->config->max_client_conn;

	return !limit || counted < limit;
}

void client_refuse_full(struct client *client)
{
	client_fail(client, SQLSTATE_TOO_MANY_CONNECTIONS,
	            "no more connections allowed (max_client_conn)");
}

static struct span pid_key(const uint32_t *pid)
{
	return (struct span){ (const char *)pid, sizeof(*pid) };
}

void client_issue_key(struct client *client)
{
	struct {
		uint32_t pid;
		char key[CLIENT_KEY_MAX];
	} drawn;

	do {
		crypto_random(&drawn, sizeof(drawn));
		drawn.pid = (drawn.pid << WORKER_BITS & INT32_MAX) | FIRST_CLIENT_PID |
		            worker_index(worker_current());
	} while (map_find(&by_pid, pid_key(&drawn.pid)));

	client->session.pid = drawn.pid;
	memcpy(client->key, drawn.key, sizeof(client->key));
	peers_stamp_key(client->key, client->key_len);
	map_insert(&by_pid, &client->by_pid, pid_key(&client->session.pid));
	write_backend_key(&client->conn.out, client->session.pid,
	                  (struct span){ client->key, client->key_len });
}

struct client *client_find(uint32_t pid)
{
	return map_get(&by_pid, pid_key(&pid), struct client, by_pid);
}

bool client_has_key(const struct client *client, struct span key)
{
	return crypto_equals(key, (struct span){ client->key, client->key_len });
}

struct worker *client_worker(uint32_t pid)
{
	return worker_at((pid & ((1u << WORKER_BITS) - 1)) % workers_count());
}

static struct span id_key(const uint64_t *id)
{
	return (struct span){ (const char *)id, sizeof(*id) };
}

static struct proxied *find_proxied(const struct client *client)
{
	return client->is_proxied
	               ? map_get(&proxied_by_id, id_key(&client->id), struct proxied, node)
	               : NULL;
}

void client_set_address(struct client *client, const struct address *address)
{
	struct proxied *proxied = xmalloc(sizeof(*proxied));

	*proxied = (struct proxied){ .client_id = client->id, .address = *address };
	map_insert(&proxied_by_id, &proxied->node, id_key(&proxied->client_id));
	client->is_proxied = true;
}

static void forget_address(struct client *client)
{
	struct proxied *proxied = find_proxied(client);

	if (proxied)
		map_remove(&proxied_by_id, &proxied->node);
	free(proxied);
}

struct address client_address(const struct client *client)
{
	const struct proxied *proxied = find_proxied(client);

	if (proxied)
		return proxied->address;
	/* The kernel forgets the address of a peer that has reset the connection. */
	return client->login ? client->login->peer : conn_peer_address(&client->conn);
}

char *client_describe(const struct client *client)
{
	struct address peer = client_address(client);
	const char *database = "(no database)", *user = "(no user)";

	if (client->seat.pool) {
		database = pool_database_name(client->seat.pool);
		user = client->seat.user->name;
	} else if (client->login && client->login->user) {
		database = client->login->database;
		user = client->login->user;
	} else if (client->service) {
		database = "console";
	}
	return xasprintf("client %s/%s@%s", database, user, address_text(&peer).text);
}

bool client_is_busy(const struct client *client)
{
	if (client->backend)
		return client->transaction->core.state != TRANSACTION_NONE ||
		       client->session.deferred.status != TXN_IDLE;
	return client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE ||
	       client->session.deferred.status == TXN_OPEN ||
	       client->session.deferred.status == TXN_FAILED;
}

void client_hold(struct client *client)
{
	client->holds++;
}

static void free_client(struct mail *mail)
{
	struct client *client = CONTAINER_OF(mail, struct client, mail);

	if (client->login)
		client->login->events->on_free(client);
	client_transaction_return(client);
	buf_release(&client->conn.in); /* what run_last_input() has left */
	free(client);
}

void client_unhold(struct client *client)
{
	if (--client->holds == 0)
		worker_defer(&client->mail, free_client);
}

static void log_close(const struct client *client, const char *reason)
{
	if (!client->session.pid || !runtime_current()->config->log_disconnections)
		return;

	char *name = client_describe(client);
	log_info("%s: closed after %lld s: %s", name,
	         (long long)((worker_now() - client->connected_at) / SECONDS(1)), reason);
	free(name);
}

void client_close(struct client *client, const char *reason)
{
	if (client->state == CLIENT_CLOSED)
		return;
	log_close(client, reason);
	client_set_state(client, CLIENT_CLOSED);

	if (client->service)
		client->service->on_close(client);
	if (client->subpool)
		subpool_stop_waiting(client->subpool, &client->waiter);
	lane_wait_leave(client, EXIT_ABANDONED);
	relay_client_gone(client);
	lastval_hold_end(client);
	client_transaction_clear(client);
	session_destroy(&client->session);
	registry_leave(&client->seat);
	if (client->login)
		client->login->events->on_close(client);
	if (client->session.pid)
		map_remove(&by_pid, &client->by_pid);
	if (client->is_counted)
		counted--;
	forget_address(client);
	list_remove(&client->all);
	/* A client that has logged out reads no more, so its socket need not linger. */
	if (client->has_logged_out && buf_len(&client->conn.out) == 0)
		conn_close(&client->conn);
	else
		conn_close_after_output(&client->conn);
	client_unhold(client);
}

void client_drop(struct client *client, const char *reason)
{
	if (runtime_current()->config->log_pooler_errors) {
		char *name = client_describe(client);

		log_limited(LEVEL_WARNING, "%s: %s", name, reason);
		free(name);
	}
	client_close(client, reason);
}

void client_log_out(struct client *client)
{
	client->has_logged_out = true;
	client_close(client, "it logged out");
}

void client_fail(struct client *client, const char *sqlstate, const char *format, ...)
{
	char message[1024];
	va_list args;

	if (client->state == CLIENT_CLOSED)
		return;
	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);

	if (relay_can_interrupt(client))
		write_error(&client->conn.out, "FATAL", sqlstate, message);
	client_drop(client, message);
}

void client_offer_input(struct client *client)
{
	if (client->state != CLIENT_CLOSED)
		conn_redeliver(&client->conn);
}
