#include "relay/relay.h"

#include "base/log.h"
#include "login/admission.h"
#include "pool/subpool.h"
#include "relay/cancel.h"
#include "relay/checkout.h"
#include "relay/lane_wait.h"
#include "relay/lastval_hold.h"
#include "relay/signal_client.h"
#include "relay/timeouts.h"
#include "relay/usage.h"
#include "session/no_backend.h"

#define CANCELED_BY_USER "canceling statement due to user request"
#define TAKE_BACK_TIME MILLISECONDS(250)
enum {
	MAX_TAKE_BACKS = 32,
	/* A server would long have failed to write so much to a client that has hung up. */
	MAX_UNREAD_BYTES = 16 * 1024 * 1024
};

void (*relay_cancel_service)(struct client *client);

static struct backend *unlink_backend(struct client *client)
{
	struct backend *backend = client->backend;

	client->backend = NULL;
	backend->client = NULL;
	backend->member.idle_since = worker_now();
	backend->member.request_at = backend->member.pinned_at = 0;
	backend->canceled_at = backend->timer_at = 0;
	timer_stop(&backend->timer);
	retry_detach(&backend->retry);
	return backend;
}

static void release(struct client *client)
{
	struct backend *backend = client->backend;
	bool has_worked = !backend->link.awaits_request;

	lastval_hold_begin(client, backend);
	unlink_backend(client);
	client->state = CLIENT_IDLE;
	client->waiter.asked_at = 0;
	conn_set_input_limit(&client->conn, CONN_DEFAULT_INPUT_LIMIT);
	lane_wait_leave(client, EXIT_ABANDONED);
	link_release(&backend->link);
	if (has_worked && !backend->member.reservation)
		link_renew_if_due(&backend->link, worker_now());
	backend_tidy(backend);
}

void relay_client_gone(struct client *client)
{
	if (!client->backend)
		return;

	/* The names that an unfinished ledger refers to are still the session's at this point. */
	bool is_reusable = link_leave(&client->backend->link);
	struct backend *backend = unlink_backend(client);

	backend->member.reservation = RESERVED_NOT;
	if (!is_reusable) {
		if (backend->link.fault == LINK_BACKEND_FAULT)
			backend_close_for_fault(backend);
		else
			backend_close(backend, "its client left in the middle of a request");
		return;
	}
	backend_set_reading(backend, true);
	backend_tidy(backend);
	if (backend->state == BACKEND_BUSY)
		conn_redeliver(&backend->conn);
}

bool relay_can_interrupt(struct client *client)
{
	struct backend *backend = client->backend;

	if (!backend)
		return true;
	retry_deliver_last(&backend->retry);
	return !backend->link.reply_rest || !backend->link.reply_forwarded;
}

static bool put_request_back(struct client *client, struct backend *backend)
{
	struct buf input = { 0 };

	/* Later than this, it may be the request itself that somebody has killed it for. */
	if ((worker_now() - client->active_at > TAKE_BACK_TIME && !backend->link.is_unfit) ||
	    !retry_take_back(&backend->retry, &input))
		return false;
	buf_append_span(&input, buf_span(&client->conn.in));
	buf_release(&client->conn.in);
	client->conn.in = input;
	return true;
}

static void note_progress(struct client *client, struct backend *backend)
{
	struct retry *retry = &backend->retry;

	if (retry->requests) {
		usage_note_replies(client, backend);
		client->active_at = worker_now();
		client->requests_answered += retry->requests;
		client->taken_back = 0;
		backend->canceled_at = 0;
	}
	if (retry->transactions) {
		client->lost_last = retry->exit == EXIT_LOST;
		client->transaction_at =
			client->session.deferred.status == TXN_IDLE ? 0 : worker_now();
		lane_wait_leave(client, retry->exit);
	}
	retry->requests = retry->transactions = 0;
}

/* Parts a client from a dead backend, if it has lost nothing that another cannot give it. */
static bool take_back(struct backend *backend)
{
	struct client *client = backend->client;

	note_progress(client, backend);

	bool is_between =
		backend->retry.state == RETRY_BETWEEN && link_holds_nothing(&backend->link);
	if (client->taken_back == MAX_TAKE_BACKS ||
	    !(client->login || is_between || put_request_back(client, backend)))
		return false;
	client->taken_back++;
	lane_wait_leave(client, EXIT_ABANDONED);
	relay_client_gone(client);
	client->state = CLIENT_IDLE;
	conn_flush_soon(&client->conn);
	if (client->login)
		checkout_begin(client, span_of(""));
	else
		client_offer_input(client);
	return true;
}

void relay_backend_gone(struct backend *backend, const char *reason)
{
	link_lose(&backend->link, reason);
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

static void on_timer(struct timer *timer)
{
	struct backend *backend = CONTAINER_OF(timer, struct backend, timer);

	backend->timer_at = 0;
	relay_resume(backend);
}

static void follow_timer(struct backend *backend)
{
	usec_t wake_at = retry_next_wake(&backend->retry, worker_now());

	if (wake_at == backend->timer_at)
		return;
	backend->timer_at = wake_at;
	if (wake_at)
		timer_start(&backend->timer, wake_at - worker_now(), on_timer);
	else
		timer_stop(&backend->timer);
}

/* A cancel in flight would hit the next client's query, so it holds the backend too. */
static bool can_release(const struct backend *backend)
{
	const struct link *link = &backend->link;

	return link_can_release(link) && list_is_empty(&backend->cancels) &&
	       link->request_wanted < REQUEST_HEAD_SIZE;
}

/* Does for the link what takes more than its own backend. False if the client has been closed. */
static bool run_errands(struct client *client, struct backend *backend)
{
	struct link *link = &backend->link;

	if (backend->retry.wants_cancel) {
		backend->retry.wants_cancel = false;
		cancel_backend(backend, NULL);
	}
	if (link->signals)
		signal_advance(backend);
	if (*link->database_to_vacate) {
		registry_vacate(link->database_to_vacate);
		*link->database_to_vacate = '\0';
	}
	if (client->has_hung_up &&
	    (client->unread_bytes += (uint32_t)buf_len(&client->conn.out)) > MAX_UNREAD_BYTES) {
		client_close(client, "it closed the connection");
		return false;
	}
	return true;
}

/* Follows anything that has happened to a link. It may end the client, or release the backend. */
static void advance(struct backend *backend)
{
	struct client *client = backend->client;
	struct link *link = &backend->link;
	bool was_checked = session_is_checked(&client->session);
	bool settled = retry_advance(&backend->retry, worker_now());

	if (link->fault) {
		if (!link->is_unfit || !take_back(backend))
			end_for_fault(client, link);
		return;
	}
	note_progress(client, backend);
	if (!run_errands(client, backend))
		return;
	if (settled && !was_checked)
		admission_checked(client, link);
	follow_timer(backend);
	lane_wait_poll(client);
	conn_flush_if_due(&backend->conn);
	conn_flush_if_due(&client->conn);
	backend_set_reading(backend, buf_len(&client->conn.out) < OUTPUT_LIMIT ||
	                                     (settled && can_release(backend)));
	if (!settled)
		return;
	if (client->login) {
		admission_finish(client);
		release(client);
	} else if (was_checked) {
		if (!link->pins || !backend->member.pinned_at)
			backend->member.pinned_at = link->pins ? worker_now() : 0;
		if (can_release(backend))
			release(client);
	} else {
		/* The request for which it got the backend is still to be taken. */
		client_offer_input(client);
	}
}

void relay_resume(struct backend *backend)
{
	struct client *client = backend->client;

	advance(backend);
	client_offer_input(client);
}

size_t relay_from_backend(struct backend *backend, struct span input)
{
	size_t taken = retry_take_replies(&backend->retry, input, worker_now());

	meter_count(&backend->member.subpool->meter, COUNT_SENT, taken);
	if (backend->link.fault != LINK_BACKEND_FAULT || !take_back(backend))
		relay_resume(backend);
	return taken;
}

void relay_client_drained(struct client *client)
{
	if (client->backend)
		relay_resume(client->backend);
	else
		client_offer_input(client);
}

bool relay_cancel(struct client *client)
{
	struct backend *backend = client->backend;

	if (client->service && relay_cancel_service)
		relay_cancel_service(client);
	if (client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE)
		checkout_fail(client, SQLSTATE_CANCELED, CANCELED_BY_USER);
	if (!backend)
		return false;

	if (backend->link.awaits_request && !session_is_checked(&client->session) &&
	    client->session.skip == SKIP_NOTHING) {
		no_backend_fail(&client->session, SQLSTATE_CANCELED, CANCELED_BY_USER,
		                &client->conn.out);
		return false;
	}
	retry_cancel(&backend->retry);
	if (link_is_running(&backend->link))
		return true;
	relay_resume(backend);
	return false;
}

static size_t to_backend(struct client *client, struct span input)
{
	struct backend *backend = client->backend;
	struct link *link = &backend->link;
	bool is_between = link->phase == PHASE_BETWEEN;

	if (is_between && (link->poll_after || !list_is_empty(&backend->cancels) ||
	                   buf_len(&client->conn.out) >= OUTPUT_LIMIT))
		return 0;

	size_t taken = retry_take_requests(&backend->retry, input);
	meter_count(&client->subpool->meter, COUNT_RECEIVED, taken);
	if (taken && is_between) {
		client->waiter.asked_at = 0;
		backend->member.request_at = worker_now();
	}
	if (taken && (is_between || ledger_depth(&link->ledger) <= 1))
		client->active_at = worker_now();
	if (!client->transaction_at && backend->retry.state != RETRY_BETWEEN)
		client->transaction_at = worker_now();
	conn_set_input_limit(&client->conn,
	                     CONN_DEFAULT_INPUT_LIMIT + (link->request_wanted <= REQUEST_SQL_SIZE
	                                                         ? link->request_wanted
	                                                         : 0));
	advance(backend);
	return taken;
}

static size_t without_backend(struct client *client, struct span input)
{
	struct session *session = &client->session;
	struct buf *out = &client->conn.out;
	struct span offered = input;
	enum no_backend_stop stop;

	if (buf_len(out) >= OUTPUT_LIMIT)
		return 0;

	size_t unsent = buf_len(out), taken = no_backend_answer(session, input, out, &stop);
	input = span_after(input, taken);
	/* A Parse that the pool knows need not queue. */
	if (stop == STOP_NEEDS_BACKEND &&
	    (subpool_is_exhausted(client->subpool) || lane_wait_is_likely(client))) {
		size_t prepared = no_backend_prepare(session, input, out);

		taken += prepared;
		stop = prepared ? STOP_NEEDS_INPUT : stop;
	}
	if (taken) {
		client->waiter.asked_at = 0;
		usage_note_local(client, span_head(offered, taken),
		                 span_after(buf_span(out), unsent));
		client->active_at = worker_now();
		if (session->deferred.status == TXN_IDLE || !client->transaction_at)
			client->transaction_at =
				session->deferred.status == TXN_IDLE ? 0 : worker_now();
		conn_flush_if_due(&client->conn);
	}

	if (stop == STOP_ENDS)
		client_log_out(client);
	else if (stop == STOP_MALFORMED)
		client_close(client, "it sent a malformed message");
	else if (stop == STOP_NEEDS_BACKEND)
		checkout_begin(client, input);
	return taken;
}

size_t relay_from_client(struct client *client, struct span input)
{
	size_t taken = 0;

	while (taken < input.len) {
		enum client_state before = client->state;
		size_t len = 0;

		if (before == CLIENT_CLOSED || timeouts_dismiss(client))
			break;
		if (before == CLIENT_LINKED)
			len = to_backend(client, span_after(input, taken));
		else if (before == CLIENT_IDLE)
			len = without_backend(client, span_after(input, taken));
		taken += len;
		if (len == 0 && !(before == CLIENT_IDLE && client->state == CLIENT_LINKED))
			break;
	}
	return taken;
}
