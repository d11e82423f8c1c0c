/*
 * The SHOW commands that give a row for each client or backend. Each worker writes the rows for its
 * own.
 */
#include <inttypes.h>
#include <stdio.h>

#include "console/show.h"
#include "login/login.h"
#include "login/replication.h"
#include "net/conn_tls.h"
#include "runtime/runtime.h"
#include "stats/census.h"

struct listing {
	struct buf *cells;
	bool clients, backends;
	bool as_sockets;  /* with the buffers' columns, and with clients that are logging in */
	bool only_active; /* only connections with bytes in a buffer */
};

/* What clients and backends have in common. */
struct connection {
	const struct conn *conn;
	const char *type, *user, *database, *replication, *state, *application_name;
	struct address peer;
	usec_t connected_at, active_at, wait;
	bool is_outdated;
	uint64_t id, linked_id;
	uint32_t pid, statements;
	size_t message_rest;
};

static void cells_address(struct buf *cells, const struct address *address)
{
	if (address_is_unix(address)) {
		cell_text(cells, "unix");
		cell_number(cells, runtime_current()->config->listen_port);
	} else {
		cell_text(cells, address_host(address).text);
		cell_number(cells, address_port(address));
	}
}

/* Adds an id where PgBouncer shows an address in memory, which stats users should not learn. */
static void cell_handle(struct buf *cells, uint64_t id)
{
	char text[sizeof("0x") + 16] = "";

	if (id)
		snprintf(text, sizeof(text), "0x%" PRIx64, id);
	cell_text(cells, text);
}

static void add_row(const struct listing *listing, const struct connection *row)
{
	struct buf *cells = listing->cells;
	const struct buf *in = &row->conn->in, *out = &row->conn->out;

	if (listing->only_active && !buf_len(in) && !buf_len(out) && !row->message_rest)
		return;

	struct address local = conn_local_address(row->conn);
	cell_text(cells, row->type);
	cell_text(cells, row->user);
	cell_text(cells, row->database);
	cell_text(cells, row->replication);
	cell_text(cells, row->state);
	cells_address(cells, &row->peer);
	cells_address(cells, &local);
	cell_time(cells, row->connected_at);
	cell_time(cells, row->active_at);
	cells_duration(cells, row->wait);
	cell_number(cells, row->is_outdated);
	cell_handle(cells, row->id);
	cell_handle(cells, row->linked_id);
	cell_number(cells, row->pid & INT32_MAX);
	cell_text(cells, conn_tls_text(row->conn));
	cell_text(cells, row->application_name);
	cell_number(cells, row->statements);
	cell_number(cells, shown_id(row->id));
	if (!listing->as_sockets)
		return;

	const size_t positions[] = { in->end,      in->start,   row->message_rest, out->start,
		                     buf_len(out), buf_len(in), buf_len(out) };
	for (size_t i = 0; i < COUNT_OF(positions); i++)
		cell_number(cells, (int64_t)positions[i]);
}

static const char *client_state_name(const struct client *client)
{
	if (client_is_waiting(client))
		return "waiting";
	if (client->login && !client->seat.pool)
		return "login";
	return client->backend || client->service ? "active" : "idle";
}

static void add_client(const struct listing *listing, const struct client *client)
{
	const struct backend *backend = client->backend;
	struct connection row = {
		.conn = &client->conn,
		.type = "C",
		.user = "(nouser)",
		.database = "(nodb)",
		.replication = replication_kind(client),
		.state = client_state_name(client),
		.application_name = session_application_name(&client->session),
		.peer = client_address(client),
		.connected_at = client->connected_at,
		.active_at = client->active_at,
		.wait = client_wait(client),
		.id = client->id,
		.linked_id = backend ? backend->link.mirror.id : 0,
		.statements = client->session.names.named.count,
		.message_rest = backend ? link_request(&backend->link)->rest : 0,
	};

	if (client->seat.pool) {
		row.user = client->seat.user->name;
		row.database = pool_database_name(client->seat.pool);
	} else if (console_user(client)) {
		row.user = console_user(client);
		row.database = CONSOLE_NAME;
	} else if (!listing->as_sockets) {
		return;
	}
	add_row(listing, &row);
}

static const char *backend_state_name(const struct backend *backend)
{
	if (backend->member.standing == MEMBER_OPENING)
		return "new";
	if (backend->client)
		return "active";
	if (!list_is_empty(&backend->cancels))
		return "being_canceled";
	return backend->state == BACKEND_BUSY ? "tested" : "idle";
}

static void add_backend(const struct listing *listing, const struct backend *backend)
{
	const struct member *member = &backend->member;
	const struct client *client = backend->client;
	const struct mirror *mirror = &backend->link.mirror;

	if (backend->state >= BACKEND_CLOSING)
		return;

	const char *name = settings_get(mirror->reported, "application_name");
	usec_t used_at = member->idle_since ? member->idle_since : member->born;
	struct connection row = {
		.conn = &backend->conn,
		.type = "S",
		.user = pool_user_name(member->subpool->pool),
		.database = pool_database_name(member->subpool->pool),
		.replication = "none",
		.state = backend_state_name(backend),
		.application_name = name ? name : "",
		.peer = backend->address,
		.connected_at = member->born,
		.active_at = client ? client->active_at : used_at,
		.is_outdated = is_outdated(backend),
		.id = mirror->id,
		.linked_id = client ? client->id : 0,
		.pid = backend->pid,
		.statements = mirror->cache.slots.count + mirror->cache.aliases.count,
		.message_rest = backend->link.reply_rest,
	};
	add_row(listing, &row);
}

static void list_on_worker(void *context)
{
	const struct listing *listing = context;

	if (listing->clients) {
		list_each(node, clients_all())
			add_client(listing, CONTAINER_OF(node, struct client, all));
	}
	if (listing->backends) {
		list_each(node, backends_all())
			add_backend(listing, CONTAINER_OF(node, struct backend, all));
	}
}

void show_clients(struct job *job)
{
	workers_call_each(list_on_worker, &(struct listing){ &job->cells, .clients = true });
}

void show_servers(struct job *job)
{
	workers_call_each(list_on_worker, &(struct listing){ &job->cells, .backends = true });
}

void show_sockets(struct job *job)
{
	workers_call_each(list_on_worker,
	                  &(struct listing){ &job->cells, true, true, .as_sockets = true });
}

void show_active_sockets(struct job *job)
{
	workers_call_each(list_on_worker,
	                  &(struct listing){ &job->cells, true, true, true, .only_active = true });
}

static void add_pin(struct buf *cells, const struct backend *backend)
{
	const struct client *client = backend->client;
	struct address peer = client_address(client);
	struct buf reasons = { 0 };

	for (int pin = 0; pin < PIN_KINDS; pin++) {
		if (backend->link.pins & PIN_BIT(pin))
			buf_printf(&reasons, "%s%s", buf_len(&reasons) ? ", " : "", pin_name(pin));
	}
	cell_text(cells, pool_database_name(client->seat.pool));
	cell_text(cells, client->seat.user->name);
	cell_number(cells, shown_id(client->id));
	cells_address(cells, &peer);
	cell_text(cells, session_application_name(&client->session));
	cell_number(cells, backend->pid & INT32_MAX);
	cell_text(cells, buf_string(&reasons));
	cell_time(cells, backend->member.pinned_at);
	cell_number(cells, (worker_now() - backend->member.pinned_at) / SECONDS(1));
	buf_release(&reasons);
}

static void list_pins(void *cells)
{
	list_each(node, backends_all()) {
		const struct backend *backend = CONTAINER_OF(node, struct backend, all);

		if (backend->member.pinned_at)
			add_pin(cells, backend);
	}
}

void show_pins(struct job *job)
{
	workers_call_each(list_pins, &job->cells);
}
