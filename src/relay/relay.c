#include "relay/relay.h"

#include "backend/backend_cancel.h"
#include "base/log.h"
#include "forward/attach.h"
#include "forward/chores.h"
#include "forward/requests.h"
#include "pool/subpool.h"
#include "relay/accounting.h"
#include "relay/checkout.h"
#include "relay/client_timeouts.h"
#include "relay/lane_wait.h"
#include "relay/lastval_hold.h"
#include "relay/signal_client.h"
#include "session/no_backend.h"

#define CANCELED_BY_USER "canceling statement due to user request"
#define TAKE_BACK_TIME MILLISECONDS(250)

enum {
	MAX_TAKE_BACKS = 32,
	/* A server would long have failed to write so much to a client that has hung up. */
	MAX_UNREAD_BYTES = 16 * 1024 * 1024
};

static void unlink_backend(struct client *client)
{
	backend_unlink(client->backend);
	retry_detach(&client->transaction->retry);
	client->backend = NULL;
}

static void release(struct client *client)
{
	struct backend *backend = client->backend;
	bool has_worked = !link_awaits_request(&backend->link);

	lastval_hold_begin(client, backend);
	link_release(&backend->link);
	unlink_backend(client);
	client_set_state(client, CLIENT_IDLE);
	client->waiter.asked_at = 0;
	conn_set_input_limit(&client->conn, CONN_DEFAULT_INPUT_LIMIT);
	lane_wait_leave(client, EXIT_ABANDONED);
	client_transaction_return_if_idle(client);
	if (has_worked && !backend->member.reservation)
		link_renew_if_due(&backend->link, worker_now());
	backend_tidy(backend);
}

void relay_client_gone(struct client *client)
{
	struct backend *backend = client->backend;

	if (!backend)
		return;

	/* The names that an unfinished ledger refers to are still the session's at this point. */
	bool is_reusable = link_leave(&backend->link);

	unlink_backend(client);
	member_cancel_reservation(&backend->member);
	if (link_has_lost_backend(&backend->link)) {
		backend_close_for_fault(backend);
	} else if (!is_reusable) {
		backend_close(backend, "its client left in the middle of a request");
	} else {
		backend_set_reading(backend, true);
		backend_tidy(backend);
		if (backend->state == BACKEND_BUSY)
			conn_redeliver(&backend->conn);
	}
}

bool relay_can_interrupt(struct client *client)
{
	struct backend *backend = client->backend;

	if (!backend)
		return true;
	retry_deliver_last(&client->transaction->retry);
	return !backend->link.reply_rest || !backend->link.reply_forwarded;
}

static void note_progress(struct client *client, struct backend *backend)
{
	struct retry_progress progress = retry_take_progress(&client->transaction->retry);

	if (progress.requests) {
		accounting_note_replies(client, backend, progress);
		client_transaction_next_request_id(client);
		client->active_at = worker_now();
		client->transaction->dead_backends = 0;
	}
	if (progress.transactions) {
		client->lost_last = progress.exit == EXIT_LOST;
		client->transaction_at =
			client->session.deferred.status == TXN_IDLE ? 0 : worker_now();
		lane_wait_leave(client, progress.exit);
	}
	if (progress.wants_cancel && !backend->link.fault)
		backend_cancel(backend);
}

static bool can_take_back(struct client *client, struct link *link)
{
	struct client_transaction *transaction = client->transaction;

	if (transaction->dead_backends == MAX_TAKE_BACKS)
		return false;
	if (client->login ||
	    (transaction->core.state == TRANSACTION_NONE && link_holds_nothing(link)))
		return true;
	/*
	 * After TAKE_BACK_TIME, somebody may have killed the backend because of this very request.
	 */
	return (link->fault == LINK_BACKEND_UNFIT ||
	        worker_now() - client->active_at <= TAKE_BACK_TIME) &&
	       retry_take_back(&transaction->retry);
}

/* Parts a client from a lost backend, if it has lost nothing that another cannot give it. */
static bool take_back(struct backend *backend)
{
	struct client *client = backend->client;

	note_progress(client, backend);
	if (!can_take_back(client, &backend->link))
		return false;
	client->transaction->dead_backends++;
	lane_wait_leave(client, EXIT_ABANDONED);
	relay_client_gone(client);
	client_set_state(client, CLIENT_IDLE);
	conn_flush_soon(&client->conn);
	if (client->login || client->transaction->core.state == TRANSACTION_DETACHED)
		checkout_begin(client);
	client_offer_input(client);
	client_transaction_return_if_idle(client);
	return true;
}

static void on_lost(struct backend *backend, const char *reason)
{
	link_fail(&backend->link, LINK_BACKEND_FAULT, SQLSTATE_CONNECTION_FAILURE, "%s", reason);
	if (!take_back(backend))
		client_fail(backend->client, SQLSTATE_CONNECTION_FAILURE, "lost the backend: %s",
		            reason);
}

static void end_for_fault(struct client *client, const struct link *link)
{
	struct message report;

	if (link->fault == LINK_CLIENT_LEFT) {
		client_log_out(client);
		return;
	}
	message_peek(buf_span(&link->fault_report), &report);

	char *name = client_describe(client), *reason = xstrdup(error_field(&report, 'M'));
	if (client->subpool->config->log_pooler_errors)
		log_limited(LEVEL_WARNING, "%s: %s", name, reason);
	if (relay_can_interrupt(client))
		buf_append_span(&client->conn.out, report.bytes);
	client_close(client, reason);
	free(reason);
	free(name);
}

/*
 * Does the link's work that reaches beyond its own backend: signals, vacating a database, and
 * closing a client that has hung up. Returns false if the client has been closed.
 */
static bool act_for_link(struct client *client, struct link *link)
{
	struct client_transaction *transaction = client->transaction;
	char database[SQL_NAME_SIZE];

	if (transaction->core.request.signals)
		signal_client_advance(client);
	if (link_take_database_to_vacate(link, database))
		registry_vacate(database);
	if (!client->has_hung_up)
		return true;
	transaction->unread_bytes += (uint32_t)buf_len(&client->conn.out);
	if (transaction->unread_bytes > MAX_UNREAD_BYTES)
		client_close(client, "it closed the connection");
	return client->state != CLIENT_CLOSED;
}

static void on_session_checked(struct client *client, struct link *link)
{
	struct session *session = &client->session;

	if (link->state == LINK_TRIED_STARTUP)
		startups_remember(&client->seat.pool->startups, link);
	if (client->login) {
		client->login->events->on_checked(client);
		release(client);
		return;
	}
	/* The client was told a guess, under which its first request may have been lexed. */
	if (link->state == LINK_TRIED_STARTUP) {
		session_show(session, session->startup_view, &client->conn.out);
		queue_clear(&client->transaction->core.messages);
		conn_flush_if_due(&client->conn);
	}
	client_offer_input(client);
}

/* Acts on whatever has happened to a link. It may end the client, or release the backend. */
static void advance(struct backend *backend)
{
	struct client *client = backend->client;
	struct retry *retry = &client->transaction->retry;
	struct link *link = &backend->link;
	bool was_checked = session_is_checked(&client->session);
	bool settled = retry_advance(retry, worker_now());

	if (link->fault) {
		if (link->fault != LINK_BACKEND_UNFIT || !take_back(backend))
			end_for_fault(client, link);
		return;
	}
	note_progress(client, backend);
	if (!act_for_link(client, link))
		return;
	backend_wake_at(backend, retry_next_wake(retry, worker_now()));
	lane_wait_poll(client);
	conn_flush_if_due(&backend->conn);
	conn_flush_if_due(&client->conn);
	backend_set_reading(backend, buf_len(&client->conn.out) < OUTPUT_LIMIT ||
	                                     (settled && link_can_release(link)));
	if (settled && !was_checked) {
		on_session_checked(client, link);
	} else if (settled) {
		backend_note_pins(backend);
		if (link_can_release(link))
			release(client);
	}
}

static void resume(struct backend *backend)
{
	struct client *client = backend->client;

	advance(backend);
	client_offer_input(client);
}

static size_t on_replies(struct backend *backend, struct span input)
{
	size_t taken =
		retry_take_replies(&backend->client->transaction->retry, input, worker_now());

	/* The rows of the hazard map are not the client's traffic. */
	if (!backend->link.hazards.is_stepping)
		meter_count(&backend->member.subpool->meter, COUNT_SENT, taken);
	if (!link_has_lost_backend(&backend->link) || !take_back(backend))
		resume(backend);
	return taken;
}

void relay_link(struct client *client, struct backend *backend)
{
	static const struct backend_events events = { on_replies, resume, on_lost };
	struct client_transaction *transaction = client->transaction;
	bool has_journal = transaction->core.state == TRANSACTION_DETACHED;

	client_set_state(client, CLIENT_LINKED);
	client->backend = backend;
	backend_link(backend, client, &events);
	retry_set_ticket(&transaction->retry, lane_wait_ticket(client));
	retry_attach(&transaction->retry, &backend->link);
	if (!client->login && !has_journal)
		return;
	/* No input from the client is coming to start a login's check or a journal's replay. */
	client->waiter.asked_at = 0;
	backend_note_request(backend);
	backend_wake_at(backend, worker_now());
	if (client->login)
		link_settle(&backend->link);
	conn_flush_if_due(&backend->conn);
}

void relay_client_drained(struct client *client)
{
	if (client->backend)
		resume(client->backend);
	else
		client_offer_input(client);
}

/* Whether a request of the client's has come, and waits behind the pooler's own statements. */
static bool has_untaken_request(struct client *client)
{
	struct message first;

	return client->transaction->core.state == TRANSACTION_NONE && !client->login &&
	       client->session.skip == SKIP_NOTHING && !client->session.skip_bytes &&
	       message_peek(buf_span(&client->conn.in), &first) != FRAME_NO_HEADER &&
	       first.type != MSG_TERMINATE && first.type != MSG_CLOSE && first.type != MSG_SYNC &&
	       first.type != MSG_FLUSH;
}

bool relay_has_request(struct client *client)
{
	if (!client->backend)
		return client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE;
	return client->transaction->retry.request_at || has_untaken_request(client);
}

bool relay_cancel(struct client *client)
{
	struct backend *backend = client->backend;

	if (client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE)
		checkout_fail(client, SQLSTATE_CANCELED, CANCELED_BY_USER);
	if (!backend)
		return false;

	if (has_untaken_request(client))
		retry_fail_unsent(&client->transaction->retry, SQLSTATE_CANCELED, CANCELED_BY_USER);
	retry_cancel(&client->transaction->retry);
	if (link_is_running(&backend->link))
		return true;
	resume(backend);
	return false;
}

static void to_backend(struct client *client, struct message_queue *queue)
{
	struct transaction *transaction = &client->transaction->core;
	struct backend *backend = client->backend;
	struct link *link = &backend->link;
	bool is_between = !link_has_request(link);
	size_t offered = queue->input.len;

	if (is_between && (link->poll_after || link->cancels_in_flight ||
	                   buf_len(&client->conn.out) >= OUTPUT_LIMIT))
		return;

	retry_take_requests(&client->transaction->retry);

	size_t taken = offered - queue->input.len, wanted = transaction->request.wanted;
	meter_count(&client->subpool->meter, COUNT_RECEIVED, taken);
	if (taken && is_between) {
		client->waiter.asked_at = 0;
		backend_note_request(backend);
	}
	if (taken && (is_between || ledger_depth(&link->ledger) <= 1))
		client->active_at = worker_now();
	if (!client->transaction_at && transaction->state != TRANSACTION_NONE)
		client->transaction_at = worker_now();
	conn_set_input_limit(&client->conn,
	                     CONN_DEFAULT_INPUT_LIMIT + (wanted <= MESSAGE_SQL_SIZE ? wanted : 0));
}

/* Answers what needs no backend, and returns why it stopped. */
static enum no_backend_stop without_backend(struct client *client, struct message_queue *queue)
{
	struct session *session = &client->session;
	struct buf *out = &client->conn.out;
	struct span offered = queue->input;
	size_t unsent = buf_len(out);

	if (unsent >= OUTPUT_LIMIT)
		return STOP_NEEDS_INPUT;

	enum no_backend_stop stop = no_backend_answer(session, queue, out);
	/* A Parse that the pool knows need not queue. */
	if (stop == STOP_NEEDS_BACKEND &&
	    (subpool_is_exhausted(client->subpool) || lane_wait_is_likely(client)) &&
	    no_backend_prepare(session, queue, out))
		stop = STOP_NEEDS_INPUT;
	if (queue->input.len == offered.len)
		return stop;

	client->waiter.asked_at = 0;
	accounting_note_without_backend(client, span_head(offered, offered.len - queue->input.len),
	                                span_after(buf_span(out), unsent));
	client->active_at = worker_now();
	if (session->deferred.status == TXN_IDLE || !client->transaction_at)
		client->transaction_at = session->deferred.status == TXN_IDLE ? 0 : worker_now();
	conn_flush_if_due(&client->conn);
	return stop;
}

/* Takes what it can of `input` in the client's present state, and returns how much that was. */
static size_t take_input(struct client *client, struct span input)
{
	struct message_queue *queue = &client->transaction->core.messages;
	enum no_backend_stop stop = STOP_NEEDS_INPUT;
	bool is_linked = client->state == CLIENT_LINKED;

	queue_offer(queue, input);
	if (is_linked)
		to_backend(client, queue);
	else
		stop = without_backend(client, queue);

	/* What follows may close the client, and that clears the queue. */
	size_t taken = input.len - queue->input.len;
	if (is_linked && !client->backend->link.poll_after)
		advance(client->backend);
	else if (stop == STOP_ENDS)
		client_log_out(client);
	else if (stop == STOP_MALFORMED)
		client_close(client, "it sent a malformed message");
	else if (stop == STOP_NEEDS_BACKEND)
		checkout_begin(client);
	return taken;
}

size_t relay_from_client(struct client *client, struct span input)
{
	size_t taken = 0;

	if (input.len == 0 || (client->state != CLIENT_IDLE && client->state != CLIENT_LINKED))
		return 0;

	struct client_transaction *transaction = client_transaction_lend(client);
	transaction->is_reading = true;
	while (taken < input.len && !client_timeouts_dismiss(client)) {
		enum client_state before = client->state;
		size_t len = take_input(client, span_after(input, taken));

		taken += len;
		if ((client->state != CLIENT_IDLE && client->state != CLIENT_LINKED) ||
		    (len == 0 && !(before == CLIENT_IDLE && client->state == CLIENT_LINKED)))
			break;
	}
	transaction->is_reading = false;
	client_transaction_return_if_idle(client);
	return taken;
}
