/* The path that every transaction takes: journal its requests, and hold back its replies. */
#include "retry/retry.h"

#include "forward/attach.h"
#include "forward/chores.h"
#include "forward/requests.h"
#include "retry/replay.h"
#include "session/no_backend.h"
#include "state/hazards.h"

enum {
	MAX_HELD_BYTES = 64 * 1024
};
#define MAX_HELD_TIME MILLISECONDS(50)

void retry_start(struct retry *retry, struct session *session, struct transaction *transaction,
                 struct retry_context *context, struct buf *out)
{
	retry->session = session;
	retry->transaction = transaction;
	retry->context = context;
	retry->out = out;
}

static void forget_transaction(struct retry *retry)
{
	if (retry->attempts || retry->transaction->state > TRANSACTION_RUNNING) {
		replay_clear_failure(&retry->failure);
		queue_clear(&retry->journaled);
	}
	journal_clear(&retry->transaction->journal);
	transaction_set_state(retry->transaction, TRANSACTION_NONE);
	retry->lost = retry->progress.wants_cancel = false;
	retry->barred = GIVE_UP_NONE;
	retry->attempts = 0;
	retry->wake_at = retry->request_at = retry->request_deadline = 0;
	if (retry->link)
		link_send_replies_to(retry->link, retry->out);
}

void retry_stop(struct retry *retry)
{
	forget_transaction(retry);
	queue_clear(&retry->journaled);
	retry->progress = (struct retry_progress){ 0 };
}

void retry_free(struct retry *retry)
{
	queue_free(&retry->journaled);
}

void retry_attach(struct retry *retry, struct link *link)
{
	retry->link = link;
	link_attach(link, retry->session, retry->transaction, retry->out);
	if (retry->transaction->state == TRANSACTION_DETACHED)
		replay_resume_detached(retry);
}

void retry_detach(struct retry *retry)
{
	retry->link = NULL;
	retry->ticket = NULL;
	if (retry->transaction->state > TRANSACTION_NONE &&
	    retry->transaction->state != TRANSACTION_DETACHED)
		forget_transaction(retry);
}

void retry_set_ticket(struct retry *retry, struct ticket *ticket)
{
	retry->ticket = ticket;
}

struct retry_progress retry_take_progress(struct retry *retry)
{
	struct retry_progress progress = retry->progress;

	retry->progress = (struct retry_progress){ 0 };
	return progress;
}

void retry_end_transaction(struct retry *retry)
{
	if (retry->attempts && retry->failure.is_conflict && !retry->lost) {
		counter_add(&retry->context->counters.rescues, 1);
		futility_rescued(retry->context->futility, retry->shape);
	}
	retry->progress.transactions++;
	retry->progress.exit = retry->lost                      ? EXIT_LOST
	                       : link_facts(retry->link)->wrote ? EXIT_WROTE
	                                                        : EXIT_READ;
	forget_transaction(retry);
}

static void begin_transaction(struct retry *retry)
{
	struct link *link = retry->link;

	transaction_set_state(retry->transaction, TRANSACTION_RUNNING);
	retry->pins_before = link->pins;
	link_send_replies_to(link, journal_inlet(&retry->transaction->journal));
}

void retry_deliver(struct retry *retry)
{
	if (retry->transaction->journal.is_kept)
		journal_deliver(&retry->transaction->journal, retry->out);
	link_request(retry->link)->wants_flush = false;
	retry->wake_at = 0;
}

void retry_stop_journal(struct retry *retry, enum give_up reason)
{
	retry_deliver(retry);
	retry->transaction->journal.is_kept = false;
	link_send_replies_to(retry->link, retry->out);
	if (!retry->barred)
		retry->barred = reason;
}

static bool is_caught_up(const struct retry *retry)
{
	return retry->transaction->state == TRANSACTION_RUNNING;
}

static void journal_requests(struct retry *retry, struct span taken)
{
	const struct link *link = retry->link;

	if (!retry->transaction->journal.is_kept)
		return;
	/* Until its first data statement, SET LOCAL can still turn retries on. */
	if (retry->context->options.level == RETRY_OFF && link_facts(link)->ran_data &&
	    !retry->attempts && is_caught_up(retry) && !link->reply_rest &&
	    eligibility_level(link, RETRY_OFF) == RETRY_OFF)
		retry_stop_journal(retry, GIVE_UP_NONE);
	else if (journal_size(&retry->transaction->journal) + taken.len <=
	         retry->context->options.max_bytes)
		journal_add_requests(&retry->transaction->journal, taken);
	else if (retry_is_sending(retry) && !retry->link->reply_rest)
		retry_stop_journal(retry, GIVE_UP_TOO_LARGE);
	else
		retry->barred = GIVE_UP_TOO_LARGE;
}

void retry_take_requests(struct retry *retry)
{
	struct transaction *transaction = retry->transaction;
	struct message_queue *queue = &transaction->messages;
	struct link *link = retry->link;

	if (transaction->state == TRANSACTION_NONE) {
		if (retry->session->skip != SKIP_NOTHING)
			no_backend_skip(retry->session, queue, retry->out);
		transaction->began = retry->session->deferred;
		transaction->journal.is_kept = true;
	} else if (!transaction->request.rest &&
	           (!is_caught_up(retry) || journal_unsent(&transaction->journal).len > 0)) {
		return;
	}

	struct span input = queue->input;
	link_take_requests(link, queue);
	if (transaction->state == TRANSACTION_NONE && link_has_request(link))
		begin_transaction(retry);
	if (transaction->state == TRANSACTION_NONE)
		transaction->journal.is_kept = false;
	journal_requests(retry, span_head(input, input.len - queue->input.len));
}

/* Compares a replay's new replies with those the client saw. Returns false if they differ. */
static bool verify(struct retry *retry)
{
	struct journal *journal = &retry->transaction->journal;

	if (!journal->is_kept || buf_len(&journal->fresh) == 0)
		return true;
	if (!journal_verify(journal))
		return false;
	link_send_replies_to(retry->link, journal_inlet(journal));
	if (journal_is_verified(journal)) {
		transaction_set_state(retry->transaction, TRANSACTION_RUNNING);
		retry->wake_at = 0;
	}
	return true;
}

static void on_ready(struct retry *retry)
{
	struct link *link = retry->link;

	retry_deliver(retry);
	link_write_view(link, retry->out);
	write_ready(retry->out, link->status);
	retry->progress.requests++;
	retry->request_at = retry->request_deadline = 0;
	if (link->status == TXN_IDLE) {
		retry_end_transaction(retry);
	} else if (retry->transaction->journal.is_kept) {
		journal_add_ready(&retry->transaction->journal, link->status);
	}
}

/* Whether the error is our own cancel of an overdue replay, whose conflict can still be shown. */
static bool is_own_cancel(const struct retry *retry, const struct link_event *event)
{
	return retry->barred == GIVE_UP_TIMEOUT && retry->request_deadline &&
	       retry->transaction->journal.is_kept &&
	       retry->transaction->journal.delivered == retry->failure.delivered &&
	       !link_facts(retry->link)->ran_past_end && !retry->link->reply_rest &&
	       strcmp(event->error.sqlstate, SQLSTATE_CANCELED) == 0;
}

static void on_live_event(struct retry *retry, const struct link_event *event, usec_t now)
{
	if (event->kind == EVENT_READY) {
		on_ready(retry);
	} else if (event->kind == EVENT_ERROR && eligibility_is_conflict(&event->error) &&
	           !retry->link->reply_rest) {
		replay_on_conflict(retry, event, now);
	} else if (event->kind == EVENT_ERROR && is_own_cancel(retry, event)) {
		replay_abandon(retry, GIVE_UP_TIMEOUT);
	} else if (event->kind == EVENT_ERROR) {
		if (retry->link->reply_rest)
			retry_stop_journal(retry, GIVE_UP_TOO_LARGE);
		buf_append_span(retry->link->to_client, event->message.bytes);
		retry_deliver(retry);
	} else if (event->kind == EVENT_COPY_IN) {
		retry_deliver(retry);
	}
}

static void on_replayed_event(struct retry *retry, const struct link_event *event, usec_t now)
{
	struct link *link = retry->link;

	if (event->kind == EVENT_READY) {
		write_ready(link->to_client, link->status);
	} else if (event->kind == EVENT_ERROR && eligibility_is_conflict(&event->error)) {
		replay_on_early_conflict(retry, now);
		return;
	} else if (event->kind == EVENT_ERROR) {
		buf_append_span(link->to_client, event->message.bytes);
	}
	if (!verify(retry))
		replay_abandon(retry, GIVE_UP_DIVERGED);
}

static void on_event(struct retry *retry, const struct link_event *event, usec_t now)
{
	if (retry->transaction->state == TRANSACTION_REPLAYING && !verify(retry))
		replay_abandon(retry, GIVE_UP_DIVERGED);

	if (event->kind == EVENT_NOTIFIED) {
		if (is_caught_up(retry))
			retry_deliver(retry);
		buf_append_span(retry->out, event->message.bytes);
	} else if (!retry_is_sending(retry)) {
		return;
	} else if (event->kind == EVENT_REFUSED) {
		replay_on_refusal(retry, event, now);
	} else if (is_caught_up(retry)) {
		on_live_event(retry, event, now);
	} else {
		on_replayed_event(retry, event, now);
	}
}

size_t retry_take_replies(struct retry *retry, struct span input, usec_t now)
{
	struct link_event event;
	size_t taken = 0;

	do {
		taken += link_take_replies(retry->link, span_after(input, taken), &event);
		on_event(retry, &event, now);
	} while (event.kind != EVENT_NONE);
	return taken;
}

/*
 * Delivers held replies that are too large, too old or awaited by the client. A delivery ends
 * between messages, so that a replay's own replies can follow it.
 */
static void limit_holding(struct retry *retry, usec_t now)
{
	struct link *link = retry->link;
	size_t held = journal_held(&retry->transaction->journal).len;

	if (journal_size(&retry->transaction->journal) > retry->context->options.max_bytes)
		retry_stop_journal(retry, GIVE_UP_TOO_LARGE);
	else if (held == 0 || link->reply_rest)
		retry->wake_at = 0;
	else if (held >= MAX_HELD_BYTES ||
	         (link_request(link)->wants_flush && ledger_is_settled(&link->ledger)) ||
	         (retry->wake_at && now >= retry->wake_at))
		retry_deliver(retry);
	else if (!retry->wake_at)
		retry->wake_at = now + MAX_HELD_TIME;
}

static usec_t sooner(usec_t a, usec_t b)
{
	return a && (!b || a < b) ? a : b;
}

usec_t retry_next_wake(const struct retry *retry, usec_t now)
{
	usec_t poll_after = retry->link->poll_after;

	return sooner(sooner(retry->wake_at, poll_after ? now + poll_after : 0),
	              retry->request_deadline > now ? retry->request_deadline : 0);
}

bool retry_advance(struct retry *retry, usec_t now)
{
	if (!retry->request_at && link_has_request(retry->link))
		retry->request_at = now;
	if (retry->attempts || retry->transaction->state > TRANSACTION_RUNNING ||
	    journal_unsent(&retry->transaction->journal).len > 0)
		replay_advance(retry, now);
	if (retry->transaction->journal.is_kept && is_caught_up(retry))
		limit_holding(retry, now);
	return (retry->transaction->state == TRANSACTION_NONE ||
	        (is_caught_up(retry) && journal_unsent(&retry->transaction->journal).len == 0)) &&
	       link_settle(retry->link);
}

bool retry_take_back(struct retry *retry)
{
	struct transaction *transaction = retry->transaction;
	const struct request *request = &transaction->request;
	const struct transaction_facts *ran = &transaction->facts;
	struct link *link = retry->link;

	if (transaction->state != TRANSACTION_RUNNING || !transaction->journal.is_kept ||
	    retry->attempts || retry->barred || buf_len(&transaction->journal.replies) ||
	    (request->has_answer && link->fault != LINK_BACKEND_UNFIT) || request->rest ||
	    retry->pins_before || (link->options->keeps_backend && !request->is_first))
		return false;

	/* Before the hazard check, only a current map can show what a statement triggers. */
	bool cannot_commit = transaction->began.status == TXN_OPEN && !ran->ended &&
	                     !(ran->flags & SQL_OPAQUE) && hazards_are_known(link) &&
	                     eligibility_check_transaction(link, false) == GIVE_UP_NONE;
	if (link->fault == LINK_BACKEND_FAULT && !cannot_commit)
		return false;

	link_forget_requests(link);
	session_rewind(retry->session, transaction->began, SKIP_NOTHING);
	replay_rewind(retry);
	transaction_set_state(transaction, TRANSACTION_DETACHED);
	return true;
}

struct message_queue *retry_next_messages(struct retry *retry)
{
	if (retry->transaction->state != TRANSACTION_DETACHED)
		return &retry->transaction->messages;
	queue_offer(&retry->journaled, journal_unsent(&retry->transaction->journal));
	return &retry->journaled;
}

void retry_fail_unsent(struct retry *retry, const char *sqlstate, const char *message)
{
	no_backend_fail(retry->session, sqlstate, message, retry->out);
	if (retry->transaction->state != TRANSACTION_DETACHED)
		return;
	no_backend_skip(retry->session, retry_next_messages(retry), retry->out);
	forget_transaction(retry);
}

void retry_cancel(struct retry *retry)
{
	/* Between two requests of a block there is nothing to cancel. */
	bool is_busy = link_has_request(retry->link) || !is_caught_up(retry);

	if (retry->transaction->state != TRANSACTION_NONE && is_busy && !retry->barred)
		retry->barred = GIVE_UP_CANCELED;
}

void retry_deliver_last(struct retry *retry)
{
	if (is_caught_up(retry))
		retry_deliver(retry);
}
