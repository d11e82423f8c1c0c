#include "proxy/seek.h"

#include "base/log.h"
#include "pool/shelf.h"
#include "proxy/backend.h"
#include "proxy/reserve.h"
#include "proxy/turn.h"
#include "proxy/welcome.h"
#include "session/local.h"

static void link_backend(struct client *client, struct backend *backend)
{
	client->state = CLIENT_LINKED;
	client->backend = backend;
	backend->client = client;
	backend->state = BACKEND_LINKED;
	retry_attach(&backend->retry, &client->session, &client->conn.out);
	backend->retry.ticket = turn_ticket(client);
	meter_count(&client->shelf->meter, COUNT_ASSIGNMENTS, 1);
	meter_time(&client->shelf->meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	if (client->login) {
		client->waiter.asked_at = 0;
		link_settle(&backend->link);
		conn_flush_if_due(&backend->conn);
	}
}

/* A client with no turn takes one only now, when the lanes may have changed while it queued. */
static void use_member(struct client *client, struct member *member, struct span input)
{
	if (turn_take(client, input, LANE_ALWAYS)) {
		link_backend(client, CONTAINER_OF(member, struct backend, member));
		return;
	}
	client->state = CLIENT_IN_LANE;
	shelf_put(member);
}

void seek_backend(struct client *client, struct span input)
{
	struct shelf *shelf = client->shelf;

	client->active_at = worker_now();
	if (!client->waiter.asked_at)
		client->waiter.asked_at = worker_now();
	if (!turn_take(client, input, LANE_IF_RULED)) {
		client->state = CLIENT_IN_LANE;
		return;
	}

	const struct session *session = &client->session;
	struct member *member = reserve_claim(client, input);

	if (!member)
		member = shelf_take(
			shelf, session->settings,
			local_may_use_sequences(session, input) ? session->nextval_backend : 0);
	if (member) {
		use_member(client, member, input);
	} else {
		client->state = CLIENT_WAITING;
		shelf_wait(shelf, &client->waiter);
	}
}

void seek_turn_came(struct client *client)
{
	seek_backend(client, buf_span(&client->conn.in));
	client_offer_input(client);
}

void seek_reconsider(struct shelf *shelf)
{
	/* Whoever must still wait goes to the back, so the order is kept. */
	for (unsigned left = shelf->waiting; left > 0 && !list_is_empty(&shelf->waiters); left--) {
		struct client *client =
			CONTAINER_OF(shelf->waiters.next, struct client, waiter.queue);

		shelf_stop_waiting(shelf, &client->waiter);
		if (client->login) {
			shelf_wait(shelf, &client->waiter);
			continue;
		}
		turn_end(client, EXIT_ABANDONED);
		client->state = CLIENT_IDLE;
		client_offer_input(client);
	}
}

void seek_granted(struct waiter *waiter, struct member *member)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	client->active_at = worker_now();
	if (client->login && welcome_if_known(client)) {
		client->waiter.asked_at = 0;
		shelf_put(member);
	} else {
		use_member(client, member, buf_span(&client->conn.in));
	}
	client_offer_input(client);
}

void seek_fail(struct client *client, const char *sqlstate, const char *message)
{
	shelf_stop_waiting(client->shelf, &client->waiter);
	turn_end(client, EXIT_ABANDONED);
	meter_time(&client->shelf->meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	client->waiter.asked_at = 0;
	client->state = CLIENT_IDLE;
	local_fail(&client->session, sqlstate, message, &client->conn.out);
	conn_flush_if_due(&client->conn);
	client_offer_input(client);
}

void seek_refused(struct waiter *waiter, const char *sqlstate, const char *message)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	if (client->login || client->shelf->is_removed) {
		client_fail(client, sqlstate, "%s", message);
		return;
	}
	if (client->shelf->config->log_pooler_errors) {
		char *name = client_describe(client);

		log_limited(LEVEL_WARNING, "%s: %s", name, message);
		free(name);
	}
	seek_fail(client, sqlstate, message);
}

void seek_notify(struct waiter *waiter)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	if (client->login)
		return;
	write_report(
		&client->conn.out, MSG_NOTICE,
		&(struct error_fields){
			.severity = "NOTICE",
			.sqlstate = "00000",
			.message = "pgencore has no free backend, and this query is still queued",
		});
	conn_flush_if_due(&client->conn);
}
