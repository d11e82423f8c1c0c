#include "relay/checkout.h"

#include "base/log.h"
#include "pool/subpool.h"
#include "relay/client_transaction.h"
#include "relay/lane_wait.h"
#include "relay/lastval_hold.h"
#include "relay/relay.h"

static struct message_queue *next_messages(struct client *client)
{
	return retry_next_messages(&client->transaction->retry);
}

/*
 * Offers the queue the input that a waiting client left in its conn. A login's input is left out.
 */
static void find_kept_input(struct client *client)
{
	queue_offer(&client->transaction->core.messages,
	            client->login ? span_of("") : buf_span(&client->conn.in));
}

/* Links the client to the backend, unless the lanes, which may have changed, now make it wait. */
static void use_member(struct client *client, struct member *member)
{
	struct meter *meter = &client->subpool->meter;

	if (!lane_wait_enter(client, next_messages(client), LANE_ALWAYS)) {
		client_set_state(client, CLIENT_IN_LANE);
		subpool_put(member);
		return;
	}
	meter_count(meter, COUNT_ASSIGNMENTS, 1);
	meter_time(meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	relay_link(client, backend_of(member));
}

/* Returns the id of the backend with the sequence values or statements the request uses, or 0. */
static uint64_t preferred_backend(const struct session *session, uint32_t flags)
{
	if (flags & (SQL_READS_CURRVAL | SQL_MAY_NEXTVAL))
		return session->nextval_backend;
	return flags & (SQL_RUNS_PREPARED | SQL_LISTS_PREPARED) ? session->names.alias_backend : 0;
}

void checkout_begin(struct client *client)
{
	const struct session *session = &client->session;

	if (!client_transaction_lend(client)->is_reading)
		find_kept_input(client);
	client->active_at = worker_now();
	if (!client->waiter.asked_at)
		client->waiter.asked_at = worker_now();
	if (!lane_wait_enter(client, next_messages(client), LANE_IF_LIMITED)) {
		client_set_state(client, CLIENT_IN_LANE);
		return;
	}

	uint32_t flags = queue_first_flags(next_messages(client), session);
	struct member *member = lastval_hold_claim(client, flags);

	if (!member)
		member = subpool_take(client->subpool, session->settings,
		                      preferred_backend(session, flags));
	if (member) {
		use_member(client, member);
	} else {
		client_set_state(client, CLIENT_WAITING);
		subpool_wait(client->subpool, &client->waiter);
	}
}

void checkout_after_lane(struct client *client)
{
	checkout_begin(client);
	client_offer_input(client);
}

static void stop_waiting(struct client *client)
{
	subpool_stop_waiting(client->subpool, &client->waiter);
	lane_wait_leave(client, EXIT_ABANDONED);
	client_set_state(client, CLIENT_IDLE);
}

void checkout_reconsider(struct subpool *subpool)
{
	/* A client that must still wait goes to the back, so one pass keeps the order. */
	for (unsigned left = subpool->waiting; left > 0 && !list_is_empty(&subpool->waiters);
	     left--) {
		struct client *client =
			CONTAINER_OF(subpool->waiters.next, struct client, waiter.queue);

		if (client->login || client->transaction->core.state == TRANSACTION_DETACHED) {
			subpool_stop_waiting(subpool, &client->waiter);
			subpool_wait(subpool, &client->waiter);
		} else {
			stop_waiting(client);
			client_offer_input(client);
		}
	}
}

void checkout_granted(struct waiter *waiter, struct member *member)
{
	struct client *client = CONTAINER_OF(waiter, struct client, waiter);

	client->active_at = worker_now();
	if (client->login && client->login->events->on_backend_free(client)) {
		subpool_put(member);
	} else {
		find_kept_input(client);
		use_member(client, member);
	}
	client_offer_input(client);
}

void checkout_fail(struct client *client, const char *sqlstate, const char *message)
{
	stop_waiting(client);
	meter_time(&client->subpool->meter, TIMING_WAIT, client->waiter.asked_at, worker_now());
	client->waiter.asked_at = 0;
	retry_fail_unsent(&client->transaction->retry, sqlstate, message);
	conn_flush_if_due(&client->conn);
	client_offer_input(client);
	client_transaction_return_if_idle(client);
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
