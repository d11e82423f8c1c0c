/* The path that every transaction takes: journal its requests, and hold back its replies. */
#include "retry/retry.h"

#include "retry/replay.h"
#include "session/no_backend.h"

enum {
	MAX_HELD_BYTES = 64 * 1024
};
#define MAX_HELD_TIME MILLISECONDS(50)

void retry_init(struct retry *retry, struct link *link, struct retry_context *context)
{
	*retry = (struct retry){ .link = link, .context = context };
}

void retry_destroy(struct retry *retry)
{
	failure_clear(&retry->failure);
	journal_free(&retry->journal);
}

void retry_attach(struct retry *retry, struct session *session, struct buf *out)
{
	retry->out = out;
	link_attach(retry->link, session, out);
}

static void forget_transaction(struct retry *retry)
{
	if (retry->attempts || retry->state != RETRY_RUNNING)
		failure_clear(&retry->failure);
	journal_clear(&retry->journal);
	retry->state = RETRY_BETWEEN;
	retry->journals = retry->lost = false;
	retry->barred = GIVE_UP_NONE;
	retry->attempts = 0;
	retry->wake_at = retry->request_at = retry->request_deadline = 0;
	retry->wants_cancel = false;
	retry->link->keeps_undo = retry->link->commit_barred = false;
	retry->link->to_client = retry->out;
}

void retry_detach(struct retry *retry)
{
	forget_transaction(retry);
	retry->out = NULL;
	retry->ticket = NULL;
	retry->requests = retry->transactions = 0;
}

void retry_end_transaction(struct retry *retry)
{
	if (retry->attempts && retry->failure.is_conflict && !retry->lost) {
		counter_add(&retry->context->counters.rescues, 1);
		futility_rescued(retry->context->futility, retry->shape);
	}
	retry->transactions++;
	retry->exit = retry->lost ? EXIT_LOST : retry->link->notes.wrote ? EXIT_WROTE : EXIT_READ;
	forget_transaction(retry);
}

static void begin_transaction(struct retry *retry)
{
	struct link *link = retry->link;

	retry->state = RETRY_RUNNING;
	retry->pins_before = link->pins;
	link->to_client = journal_inlet(&retry->journal);
}

void retry_deliver(struct retry *retry)
{
	if (retry->journals)
		journal_deliver(&retry->journal, retry->out);
	retry->link->flush_asked = false;
	retry->wake_at = 0;
}

void retry_stop_journal(struct retry *retry, enum give_up reason)
{
	retry_deliver(retry);
	retry->journals = retry->link->keeps_undo = false;
	retry->link->to_client = retry->out;
	if (!retry->barred)
		retry->barred = reason;
}

static bool is_caught_up(const struct retry *retry)
{
	return retry->state == RETRY_RUNNING && journal_is_verified(&retry->journal);
}

static void journal_requests(struct retry *retry, struct span taken)
{
	const struct link *link = retry->link;

	if (!retry->journals)
		return;
	/* Until its first data statement, SET LOCAL can still turn retries on. */
	if (retry->context->options.level == RETRY_OFF && link->notes.ran_data &&
	    !retry->attempts && is_caught_up(retry) && !link->reply_rest &&
	    verdict_level(link, RETRY_OFF) == RETRY_OFF)
		retry_stop_journal(retry, GIVE_UP_NONE);
	else if (journal_size(&retry->journal) + taken.len <= retry->context->options.max_bytes)
		journal_add_requests(&retry->journal, taken);
	else if (retry->state == RETRY_RUNNING && !retry->link->reply_rest)
		retry_stop_journal(retry, GIVE_UP_TOO_LARGE);
	else
		retry->barred = GIVE_UP_TOO_LARGE;
}

size_t retry_take_requests(struct retry *retry, struct span input)
{
	struct link *link = retry->link;
	struct session *session = link->session;
	size_t skipped = 0;

	if (retry->state == RETRY_BETWEEN) {
		if (session->skip != SKIP_NOTHING)
			skipped = no_backend_skip(session, input, retry->out);
		input = span_after(input, skipped);
		retry->began = session->deferred;
		retry->journals = link->keeps_undo = true;
	} else if (!link->request_rest &&
	           (!is_caught_up(retry) || journal_unsent(&retry->journal).len > 0)) {
		return 0;
	}

	size_t taken = link_take_requests(link, input);
	if (retry->state == RETRY_BETWEEN && link->phase != PHASE_BETWEEN)
		begin_transaction(retry);
	if (retry->state == RETRY_BETWEEN)
		retry->journals = link->keeps_undo = false;
	journal_requests(retry, span_head(input, taken));
	return skipped + taken;
}

/* False if the replay has diverged. */
static bool verify(struct retry *retry)
{
	struct link *link = retry->link;

	if (!retry->journals || buf_len(&retry->journal.fresh) == 0)
		return true;
	if (!journal_verify(&retry->journal))
		return false;
	link->to_client = journal_inlet(&retry->journal);
	link->commit_barred = !journal_is_verified(&retry->journal);
	if (!link->commit_barred)
		retry->wake_at = 0;
	return true;
}

static void on_ready(struct retry *retry)
{
	struct link *link = retry->link;

	retry_deliver(retry);
	link_write_view(link, retry->out);
	write_ready(retry->out, link->status);
	retry->requests++;
	retry->request_at = retry->request_deadline = 0;
	if (link->status == TXN_IDLE) {
		retry_end_transaction(retry);
	} else if (retry->journals) {
		journal_add_ready(&retry->journal, link->status);
	}
}

/* A replay that ran out of time was canceled, and the client can still be shown its conflict. */
static bool is_own_cancel(const struct retry *retry, const struct link_event *event)
{
	return retry->barred == GIVE_UP_TIMEOUT && retry->request_deadline && retry->journals &&
	       retry->journal.delivered == retry->failure.delivered &&
	       !retry->link->notes.ran_past_end && !retry->link->reply_rest &&
	       strcmp(event->error.sqlstate, SQLSTATE_CANCELED) == 0;
}

static void on_live_event(struct retry *retry, const struct link_event *event, usec_t now)
{
	if (event->kind == EVENT_READY) {
		on_ready(retry);
	} else if (event->kind == EVENT_ERROR && verdict_is_conflict(&event->error) &&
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
	} else if (event->kind == EVENT_ERROR && verdict_is_conflict(&event->error)) {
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
	if (retry->state == RETRY_RUNNING && !verify(retry))
		replay_abandon(retry, GIVE_UP_DIVERGED);

	if (event->kind == EVENT_NOTIFIED) {
		if (is_caught_up(retry))
			retry_deliver(retry);
		buf_append_span(retry->out, event->message.bytes);
	} else if (retry->state != RETRY_RUNNING) {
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

/* Deliveries end between messages, so that a replay's own replies can follow them. */
static void limit_holding(struct retry *retry, usec_t now)
{
	struct link *link = retry->link;
	size_t held = journal_held(&retry->journal).len;

	if (journal_size(&retry->journal) > retry->context->options.max_bytes)
		retry_stop_journal(retry, GIVE_UP_TOO_LARGE);
	else if (held == 0 || link->reply_rest)
		retry->wake_at = 0;
	else if (held >= MAX_HELD_BYTES ||
	         (link->flush_asked && ledger_is_settled(&link->ledger)) ||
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
	if (!retry->request_at && retry->link->phase != PHASE_BETWEEN)
		retry->request_at = now;
	if (retry->attempts || retry->state > RETRY_RUNNING)
		replay_advance(retry, now);
	if (retry->journals && is_caught_up(retry))
		limit_holding(retry, now);
	return (retry->state == RETRY_BETWEEN ||
	        (is_caught_up(retry) && journal_unsent(&retry->journal).len == 0)) &&
	       link_settle(retry->link);
}

bool retry_take_back(struct retry *retry, struct buf *requests)
{
	struct link *link = retry->link;
	const struct notes *notes = &link->notes;

	if (retry->state != RETRY_RUNNING || !retry->journals || retry->attempts || retry->barred ||
	    buf_len(&retry->journal.replies) || (link->has_answered && !link->is_unfit) ||
	    link->request_rest || retry->pins_before ||
	    (link->options->keeps_backend && !link->is_first_request))
		return false;

	/* With no verdict, only a map that is up to date can vouch for what a statement fires. */
	bool cannot_commit = retry->began.status == TXN_OPEN && !notes->ended &&
	                     !(notes->flags & SQL_OPAQUE) && link_is_judged(link) &&
	                     verdict_of_transaction(link, false) == GIVE_UP_NONE;
	if (!link->died_unread && !link->is_unfit && !cannot_commit)
		return false;

	link_forget_requests(link);
	link->session->deferred = retry->began;
	buf_append_span(requests, buf_span(&retry->journal.requests));
	return true;
}

void retry_cancel(struct retry *retry)
{
	/* Between two requests of a block there is nothing to cancel. */
	bool is_busy = retry->link->phase != PHASE_BETWEEN || !is_caught_up(retry);

	if (retry->state != RETRY_BETWEEN && is_busy && !retry->barred)
		retry->barred = GIVE_UP_CANCELED;
}

void retry_deliver_last(struct retry *retry)
{
	if (is_caught_up(retry))
		retry_deliver(retry);
}
