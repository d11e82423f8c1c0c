#include "rig.h"

#include "forward/attach.h"
#include "forward/chores.h"
#include "forward/replies.h"
#include "require.h"
#include "session/defaults.h"
#include "session/no_backend.h"

enum {
	MAX_ROUNDS = 10000 /* more than any input here needs, so reaching it is a loop */
};

/* A copy of the exact size lets AddressSanitizer see a read past the end. */
static struct span copy_of(const struct buf *buf)
{
	struct span bytes = buf_span(buf);

	return (struct span){ memcpy(xmalloc(bytes.len), bytes.data, bytes.len), bytes.len };
}

static bool run_at_once(void (*work)(void *arg), void *arg)
{
	work(arg);
	return true;
}

static void open_backend(struct rig *rig)
{
	struct settings *reported = NULL;

	link_init(&rig->link, &rig->shared, &rig->options, &rig->to_server);
	model_init(&rig->model, &rig->database, &rig->from_server);
	settings_put(&reported, "application_name", "");
	link_start(&rig->link, reported, 1, hazard_watch_open("model", run_at_once), "");
	settings_release(reported);
	rig->is_free = rig->cancel_in_flight = false;
	rig->backends++;
}

static void close_backend(struct rig *rig)
{
	link_destroy(&rig->link);
	model_destroy(&rig->model);
	buf_release(&rig->to_server);
	buf_release(&rig->from_server);
	buf_release(&rig->arrived);
}

static void replace_backend(struct rig *rig)
{
	require(!rig->trusts_server || rig->link.fault != LINK_BACKEND_FAULT);
	close_backend(rig);
	open_backend(rig);
}

void rig_reconnect(struct rig *rig, struct rig_client *client)
{
	struct settings *view = NULL;

	settings_put(&view, "application_name", "");
	session_init(&client->session, &rig->shared, &rig->options);
	session_start(&client->session, rig->startup, view, &client->out);
	settings_release(view);
	buf_release(&client->out);
	defaults_assign(&client->session.defaults, rig->shared.defaults);
	retry_start(&client->retry, &client->session, &client->transaction, &rig->context,
	            &client->out);
	client->is_gone = false;
}

struct rig *rig_new(void)
{
	struct rig *rig = xcalloc(1, sizeof(*rig));

	shared_state_init(&rig->shared);
	rig->options = (struct session_options){ .max_message_size = 1 << 20,
		                                 .cached_statements = 2,
		                                 .max_pinned = 1,
		                                 .reset_query = "",
		                                 .denied_functions = "" };
	rig->context.options = (struct retry_options){ RETRY_VERIFIED, 3, SECONDS(5), 1 << 20 };
	rig->context.futility = &rig->futility;
	rig->now = SECONDS(1);
	rig->trusts_server = true;
	open_backend(rig);
	rig_run(rig);
	for (size_t i = 0; i < RIG_CLIENTS; i++)
		rig_reconnect(rig, &rig->clients[i]);
	return rig;
}

void rig_free(struct rig *rig)
{
	for (size_t i = 0; i < RIG_CLIENTS; i++) {
		rig_disconnect(rig, &rig->clients[i]);
		buf_release(&rig->clients[i].out);
	}
	close_backend(rig);
	require(atomic_load(&rig->shared.pinned) == 0);
	settings_release(rig->startup);
	shared_state_destroy(&rig->shared);
	free(rig);
}

void rig_disconnect(struct rig *rig, struct rig_client *client)
{
	if (client->is_gone)
		return;
	if (client == rig->holder) {
		bool is_reusable = link_leave(&rig->link);

		retry_detach(&client->retry);
		rig->holder = NULL;
		if (!is_reusable)
			replace_backend(rig);
	}
	retry_stop(&client->retry);
	retry_free(&client->retry);
	transaction_free(&client->transaction);
	session_destroy(&client->session);
	buf_release(&client->in);
	client->is_waiting = false;
	client->is_gone = true;
}

static void tidy(struct rig *rig)
{
	rig->link.cancels_in_flight = rig->cancel_in_flight;

	bool settled = link_settle(&rig->link);
	if (rig->link.fault || (settled && rig->link.mirror.spent)) {
		/* A cancel that was meant for the client may hit a chore. */
		rig->link.fault = rig->model.was_canceled ? LINK_SOUND : rig->link.fault;
		replace_backend(rig);
		link_settle(&rig->link);
		return;
	}
	rig->is_free = settled && !rig->cancel_in_flight;
	if (rig->is_free && rig->trusts_server)
		require(model_is_idle(&rig->model) && buf_len(&rig->from_server) == 0);
}

static void advance(struct rig *rig)
{
	struct link *link = &rig->link;
	struct retry *retry = &rig->holder->retry;

	link->cancels_in_flight = rig->cancel_in_flight;

	bool settled = retry_advance(retry, rig->now);
	rig->cancel_in_flight |= retry_take_progress(retry).wants_cancel;
	if (link->fault) {
		retry_deliver_last(retry);
		if (!link->reply_rest || !link->reply_forwarded)
			buf_append_span(&rig->holder->out, buf_span(&link->fault_report));
		rig_disconnect(rig, rig->holder);
	} else if (settled && link_can_release(link) && !rig->cancel_in_flight) {
		rig->holder = NULL;
		link_release(link);
		retry_detach(retry);
	}
	if (!rig->holder)
		tidy(rig);
}

static enum no_backend_stop without_backend(struct rig *rig, struct rig_client *client)
{
	struct message_queue *queue = &client->transaction.messages;
	enum no_backend_stop stop = no_backend_answer(&client->session, queue, &client->out);

	if (stop == STOP_NEEDS_BACKEND && !rig->is_free &&
	    no_backend_prepare(&client->session, queue, &client->out))
		return STOP_NEEDS_INPUT;
	return stop;
}

/* Offers a client's input to the pooler. Returns true if that made progress. */
static bool offer_input(struct rig *rig, struct rig_client *client)
{
	if (client->is_waiting && rig->is_free) {
		client->is_waiting = rig->is_free = false;
		rig->holder = client;
		retry_attach(&client->retry, &rig->link);
	}

	bool holds = client == rig->holder;
	if (client->is_waiting || buf_len(&client->in) == 0 ||
	    (holds && rig->cancel_in_flight && !link_has_request(&rig->link)))
		return false;

	struct span input = copy_of(&client->in);
	struct message_queue *queue = &client->transaction.messages;
	enum no_backend_stop stop = STOP_NEEDS_INPUT;

	queue_offer(queue, input);
	if (holds)
		retry_take_requests(&client->retry);
	else
		stop = without_backend(rig, client);
	require(queue->input.len <= input.len);

	size_t taken = input.len - queue->input.len;
	free((char *)input.data);
	buf_consume(&client->in, taken);
	client->is_waiting = stop == STOP_NEEDS_BACKEND;
	if (stop == STOP_ENDS || stop == STOP_MALFORMED)
		rig_disconnect(rig, client);
	else if (holds)
		advance(rig);
	return taken || client->is_waiting || holds != (client == rig->holder);
}

static bool offer_replies(struct rig *rig)
{
	struct link_event event;
	size_t taken = 0;

	if (buf_len(&rig->arrived)) {
		struct span input = copy_of(&rig->arrived);

		taken = rig->holder ? retry_take_replies(&rig->holder->retry, input, rig->now)
		                    : link_take_replies(&rig->link, input, &event);
		require(taken <= input.len);
		free((char *)input.data);
		buf_consume(&rig->arrived, taken);
	}
	if (rig->holder)
		advance(rig);
	else if (!rig->is_free || rig->link.fault)
		tidy(rig);
	return taken;
}

void rig_work(struct rig *rig)
{
	bool moved = true;

	for (int round = 0; moved; round++) {
		require(round < MAX_ROUNDS);
		moved = offer_replies(rig);
		for (size_t i = 0; i < RIG_CLIENTS; i++)
			moved |= offer_input(rig, &rig->clients[i]);
	}
}

bool rig_serve(struct rig *rig)
{
	struct span before = buf_span(&rig->to_server);
	unsigned commits = rig->database.commits;

	/* A cancel that finds the server waiting for a message does nothing. */
	rig->model.canceled = rig->cancel_in_flight;

	bool served = model_step(&rig->model, &rig->to_server);
	rig->cancel_in_flight = served && rig->model.canceled;
	trace("        server <", span_head(before, before.len - buf_len(&rig->to_server)), true);
	require(!rig->trusts_server || !rig->model.is_dead);
	if (rig->trusts_server && rig->database.commits != commits)
		require(rig->holder && journal_is_verified(&rig->holder->transaction.journal));
	return served;
}

void rig_carry(struct rig *rig, size_t len)
{
	struct span part = span_head(buf_span(&rig->from_server), len);

	trace("        server >", part, false);
	buf_append_span(&rig->arrived, part);
	buf_consume(&rig->from_server, part.len);
	rig_work(rig);
}

void rig_run(struct rig *rig)
{
	rig_work(rig);
	for (int round = 0;; round++) {
		bool moved = rig->cancel_in_flight;

		require(round < MAX_ROUNDS);
		while (rig_serve(rig))
			moved = true;
		if (!moved && buf_len(&rig->from_server) == 0)
			return;
		rig_carry(rig, SIZE_MAX);
	}
}

void rig_finish(struct rig *rig)
{
	rig_run(rig);
	for (int round = 0; rig->holder && rig->holder->retry.wake_at; round++) {
		require(round < MAX_ROUNDS);
		if (rig->now < rig->holder->retry.wake_at)
			rig->now = rig->holder->retry.wake_at;
		rig_run(rig);
	}
}

void rig_cancel(struct rig *rig, struct rig_client *client)
{
	if (client->is_waiting) {
		client->is_waiting = false;
		no_backend_fail(&client->session, SQLSTATE_CANCELED, "canceled", &client->out);
	} else if (client == rig->holder) {
		retry_cancel(&client->retry);
		rig->cancel_in_flight |= link_is_running(&rig->link);
	}
	rig_work(rig);
}
