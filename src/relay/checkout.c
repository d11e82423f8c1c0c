#include "relay/checkout.h"

#include "backend/backend.h"
#include "base/log.h"
#include "login/admission.h"
#include "pool/subpool.h"
#include "relay/lane_wait.h"
#include "relay/lastval_hold.h"
#include "session/no_backend.h"

static void link_backend(struct client *client, struct backend *backend)
{
	client->state = CLIENT_LINKED;
	client->backend = backend;
	backend->client = client;
	backend->state = BACKEND_LINKED;
	retry_attach(&backend->retry, &client->session, &client->conn.out);
	backend->retry.ticket = lane_wait_ticket(client);
	meter_count(&client->subpool->meter, COUNT_ASSIGNMENTS, 1);
	meter_time(&client->subpool->meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	if (client->login) {
		client->waiter.asked_at = 0;
		link_settle(&backend->link);
		conn_flush_if_due(&backend->conn);
	}
}

/* A client with no turn takes one only now, when the lanes may have changed while it queued. */
static void use_member(struct client *client, struct member *member, struct span input)
{
	if (lane_wait_enter(client, input, LANE_ALWAYS)) {
		link_backend(client, CONTAINER_OF(member, struct backend, member));
		return;
	}
	client->state = CLIENT_IN_LANE;
	subpool_put(member);
}

void checkout_begin(struct client *client, struct span input)
{
	struct subpool *subpool = client->subpool;

	client->active_at = worker_now();
	if (!client->waiter.asked_at)
		client->waiter.asked_at = worker_now();
	if (!lane_wait_enter(client, input, LANE_IF_RULED)) {
		client->state = CLIENT_IN_LANE;
		return;
	}

	const struct session *session = &client->session;
	struct member *member = lastval_hold_claim(client, input);

	if (!member)
		member = subpool_take(
			subpool, session->settings,
			local_may_use_sequences(session, input) ? session->nextval_backend : 0);
	if (member) {
		use_member(client, member, input);
	} else {
		client->state = CLIENT_WAITING;
		subpool_wait(subpool, &client->waiter);
	}
}

void checkout_after_lane(struct client *client)
{
	checkout_begin(client, buf_span(&client->conn.in));
	client_offer_input(client);
}

void checkout_reconsider(struct subpool *subpool)
{
	/* Whoever must still wait goes to the back, so the order is kept. */
	for (unsigned left = subpool->waiting; left > 0 && !list_is_empty(&subpool->waiters);
	     left--) {
		struct client *client =
			CONTAINER_OF(subpool->waiters.next, struct client, waiter.queue);

		subpool_stop_waiting(subpool, &client->waiter);
		if (client->login) {
			subpool_wait(subpool, &client->waiter);
			continue;
		}
		lane_wait_leave(client, EXIT_ABANDONED);
		client->state = CLIENT_IDLE;
		client_offer_input(client);
	}
}

void checkout_granted(struct waiter *waiter, struct member *member)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	client->active_at = worker_now();
	if (client->login && admission_if_known(client)) {
		client->waiter.asked_at = 0;
		subpool_put(member);
	} else {
		use_member(client, member, buf_span(&client->conn.in));
	}
	client_offer_input(client);
}

void checkout_fail(struct client *client, const char *sqlstate, const char *message)
{
	subpool_stop_waiting(client->subpool, &client->waiter);
	lane_wait_leave(client, EXIT_ABANDONED);
	meter_time(&client->subpool->meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	client->waiter.asked_at = 0;
	client->state = CLIENT_IDLE;
	no_backend_fail(&client->session, sqlstate, message, &client->conn.out);
	conn_flush_if_due(&client->conn);
	client_offer_input(client);
}

void checkout_refused(struct waiter *waiter, const char *sqlstate, const char *message)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	if (client->login || client->subpool->is_removed) {
		client_fail(client, sqlstate, "%s", message);
		return;
	}
	if (client->subpool->config->log_pooler_errors) {
		char *name = client_describe(client);

		log_limited(LEVEL_WARNING, "%s: %s", name, message);
		free(name);
	}
	checkout_fail(client, sqlstate, message);
}

void checkout_notify(struct waiter *waiter)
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
