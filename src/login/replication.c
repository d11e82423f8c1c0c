#include "login/replication.h"

#include "backend/dial.h"
#include "login/admission.h"
#include "net/conn_tls.h"

struct replication {
	struct service service;
	struct client *client;
	struct conn server;
	struct dial *dial;
	struct mail mail;
	bool is_logical;
	size_t reply_rest; /* bytes still to come of the server's current message */

	struct address address;
	char *host;
	uint32_t pid;
	struct buf key;
};

static struct replication *of_client(const struct client *client)
{
	return CONTAINER_OF(client->service, struct replication, service);
}

static struct replication *of_server(struct conn *conn)
{
	return CONTAINER_OF(conn, struct replication, server);
}

static void throttle(struct conn *from, const struct conn *to)
{
	conn_set_input_limit(from, buf_len(&to->out) < OUTPUT_LIMIT ? CONN_DEFAULT_INPUT_LIMIT : 0);
}

static size_t pass(struct conn *from, struct conn *to, struct span bytes)
{
	buf_append_span(&to->out, bytes);
	conn_flush_soon(to);
	throttle(from, to);
	return bytes.len;
}

static size_t on_client_input(struct client *client, struct span bytes)
{
	return pass(&client->conn, &of_client(client)->server, bytes);
}

static void on_client_drained(struct client *client)
{
	throttle(&of_client(client)->server, &client->conn);
}

static size_t on_server_input(struct conn *conn, struct span bytes)
{
	struct replication *replication = of_server(conn);
	size_t end = replication->reply_rest;
	struct message message;

	for (; end < bytes.len; end += message.size) {
		enum framing framing = message_peek(span_after(bytes, end), &message);

		if (framing == FRAME_NO_HEADER)
			break;
		if (framing == FRAME_INVALID) {
			client_fail(replication->client, SQLSTATE_PROTOCOL_VIOLATION,
			            "the server sent an invalid message length");
			return 0;
		}
	}
	bytes = span_head(bytes, end);
	replication->reply_rest = end - bytes.len;
	return pass(conn, &replication->client->conn, bytes);
}

static void on_server_drained(struct conn *conn)
{
	throttle(&of_server(conn)->client->conn, conn);
}

static void on_server_close(struct conn *conn, int error)
{
	client_close(of_server(conn)->client,
	             error ? conn_error_text(conn, error) : "the server closed the connection");
}

static void free_replication(struct mail *mail)
{
	struct replication *replication = CONTAINER_OF(mail, struct replication, mail);

	buf_wipe(&replication->key);
	free(replication->host);
	free(replication);
}

static void on_client_close(struct client *client)
{
	struct replication *replication = of_client(client);

	/* In the middle of a message, the client would read an error from the pooler as WAL. */
	if (replication->reply_rest)
		conn_close(&client->conn);
	if (replication->dial)
		conn_close(&replication->server);
	else
		conn_close_after_output(&replication->server);
	dial_free(replication->dial);
	client->service = NULL;
	worker_defer(&replication->mail, free_replication);
}

static void on_dialed(void *owner, const struct dialed *dialed)
{
	static const struct conn_ops ops = {
		.on_input = on_server_input,
		.on_drained = on_server_drained,
		.on_close = on_server_close,
	};
	struct replication *replication = owner;
	struct client *client = replication->client;

	replication->server.ops = &ops;
	replication->address = dialed->candidate->address;
	replication->host = xstrdup(dialed->candidate->host);
	replication->pid = dialed->pid;
	buf_append_span(&replication->key, dialed->key);
	settings_assign(&login_of(client)->startup.view, dialed->reported);
	dial_free(replication->dial);
	replication->dial = NULL;
	admission_finish(client);
	conn_redeliver(&client->conn);
}

static void on_dial_failed(void *owner, struct host_order *order)
{
	struct replication *replication = owner;

	client_fail(replication->client, host_order_sqlstate(order), "%s",
	            host_order_failure(order));
}

static void put_default(void *parameters, const char *name, const char *value)
{
	char *folded = setting_fold_name(span_of(name));

	settings_put(parameters, folded, value);
	free(folded);
}

static struct settings *parameters_of(const struct login *login, const struct subpool *subpool,
                                      const char *mode)
{
	struct settings *parameters = NULL;

	config_each_default(subpool->config, subpool->entry, login->handshake.user, put_default,
	                    &parameters);
	settings_put_all(&parameters, login->parameters);
	/* In a start-up packet these names are not settings. */
	settings_put(&parameters, "options", NULL);
	settings_put(&parameters, "user", NULL);
	settings_put(&parameters, "database", NULL);
	settings_put(&parameters, "replication", mode);
	return parameters;
}

/* Adds the client to its pool and returns the subpool. On refusal, fails it and returns NULL. */
static struct subpool *seat(struct client *client)
{
	const struct login *login = login_of(client);
	struct refusal refusal;

	if (!registry_join(login->handshake.database, login->handshake.user, &client->seat,
	                   &refusal)) {
		client_fail(client, refusal.sqlstate, "%s", refusal.message);
		free(refusal.message);
		return NULL;
	}

	struct subpool *subpool = pool_subpool(client->seat.pool);
	if (!*subpool->entry->user)
		pool_offer_secret(subpool->pool, login->secret);
	session_init(&client->session, &subpool->pool->shared, &subpool->sessions[POOL_SESSION]);
	return subpool;
}

static bool on_cancel(struct client *client, struct cancel_target *order)
{
	const struct replication *replication = of_client(client);

	*order = (struct cancel_target){
		.address = replication->address,
		.tls_host = conn_is_tls(&replication->server) ? replication->host : NULL,
		.pid = replication->pid,
		.key = buf_span(&replication->key),
	};
	return true;
}

void replication_begin(struct client *client, const char *mode)
{
	struct subpool *subpool = seat(client);

	if (!subpool)
		return;

	struct replication *replication = xcalloc(1, sizeof(*replication));
	struct settings *parameters = parameters_of(login_of(client), subpool, mode);

	replication->service = (struct service){
		.on_input = on_client_input,
		.on_drained = on_client_drained,
		.on_close = on_client_close,
		.on_cancel = on_cancel,
	};
	replication->client = client;
	replication->is_logical = strcmp(mode, "database") == 0;
	replication->dial = dial_start(&(struct dial_plan){
		.conn = &replication->server,
		.subpool = subpool,
		.parameters = parameters,
		.succeeded = on_dialed,
		.failed = on_dial_failed,
		.owner = replication,
	});
	client->service = &replication->service;
	settings_release(parameters);
}

static bool replicates(const struct client *client)
{
	return client->service && client->service->on_input == on_client_input;
}

const char *replication_kind(const struct client *client)
{
	if (!replicates(client))
		return "none";
	return of_client(client)->is_logical ? "logical" : "physical";
}
