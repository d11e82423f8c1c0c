#include "retry/replay.h"

#include "base/hash.h"
#include "forward/attach.h"
#include "forward/chores.h"
#include "forward/requests.h"
#include "link/send.h"
#include "session/no_backend.h"
#include "state/probe.h"

#define FIRST_BACK_OFF MILLISECONDS(2)
#define CANCEL_AFTER MILLISECONDS(200)
#define LONGEST_BACK_OFF MILLISECONDS(250)

void replay_clear_failure(struct failure *failure)
{
	buf_release(&failure->replies);
	buf_release(&failure->error);
	undo_forget(&failure->redo);
	*failure = (struct failure){ 0 };
}

static void count_give_up(struct retry *retry, enum give_up reason)
{
	counter_add(&retry->context->counters.give_ups[reason], 1);
	if (reason == GIVE_UP_DIVERGED)
		futility_diverged(retry->context->futility, retry->shape);
}

static void report_conflict(struct retry *retry, usec_t now)
{
	const struct session *session = retry->session;
	struct span requests = buf_span(&retry->transaction->journal.requests);
	struct message_queue queue = { 0 };
	struct identity identity;

	queue_offer(&queue, requests);

	bool is_known = identity_find(session, true, &queue, &identity);

	counter_add(&retry->context->counters.conflicts, 1);
	retry->shape = is_known ? identity.shape : 0;
	if (retry->context->lanes) {
		if (is_known)
			identity.tables |= identity_all_tables(session, requests);
		lanes_conflict(retry->context->lanes, retry->ticket, is_known ? &identity : NULL,
		               now);
	}
	queue_free(&queue);
}

static enum give_up check_bounds(const struct retry *retry, usec_t now)
{
	const struct retry_options *options = &retry->context->options;

	if (retry->barred)
		return retry->barred;
	if (retry->attempts >= options->max_attempts)
		return GIVE_UP_ATTEMPTS;
	if ((retry->attempts && options->timeout && now >= retry->deadline) ||
	    (retry->request_deadline && now >= retry->request_deadline))
		return GIVE_UP_TIMEOUT;
	return GIVE_UP_NONE;
}

static enum give_up judge(struct retry *retry, enum retry_level level, usec_t now)
{
	bool saw_data = eligibility_saw_data(journal_seen(&retry->transaction->journal));
	enum give_up reason = check_bounds(retry, now);

	if (!reason &&
	    journal_size(&retry->transaction->journal) > retry->context->options.max_bytes)
		reason = GIVE_UP_TOO_LARGE;
	if (!reason)
		reason = eligibility_check_transaction(retry->link, saw_data);
	if (reason || !saw_data)
		return reason;
	if (level == RETRY_UNSEEN)
		return GIVE_UP_SEEN;
	if (!retry->attempts && futility_skips(retry->context->futility, retry->shape))
		return GIVE_UP_FUTILE;
	return GIVE_UP_NONE;
}

static void roll_back(struct retry *retry)
{
	transaction_set_state(retry->transaction, TRANSACTION_ROLLING_BACK);
	retry->wake_at = 0;
	link_abort(retry->link);
}

/* Saves the error and the held replies, to show to the client if no replay succeeds. */
static void keep_failure(struct retry *retry, const struct link_event *event)
{
	struct link *link = retry->link;
	struct failure *failure = &retry->failure;

	replay_clear_failure(failure);
	if (retry->transaction->journal.is_kept)
		buf_append_span(&failure->replies, journal_held(&retry->transaction->journal));
	buf_append_span(&failure->error, event->message.bytes);
	failure->is_fresh = true;
	failure->delivered = retry->transaction->journal.delivered;
	failure->skip = retry->session->skip;
	if (failure->skip == SKIP_NOTHING && request_is_open(link_request(link)))
		failure->skip =
			link_request(link)->progress != PROGRESS_NONE ? SKIP_TO_SYNC : SKIP_REQUEST;
}

void replay_on_conflict(struct retry *retry, const struct link_event *event, usec_t now)
{
	struct link *link = retry->link;
	enum retry_level level = eligibility_level(link, retry->context->options.level);
	usec_t timeout = link_facts(link)->statement_timeout
	                         ? link_facts(link)->statement_timeout
	                         : session_timeout(retry->session, "statement_timeout");

	if (timeout > 0 && !retry->request_deadline)
		retry->request_deadline = (retry->request_at ? retry->request_at : now) + timeout;
	report_conflict(retry, now);
	if (level == RETRY_OFF || (!retry->transaction->journal.is_kept && !retry->barred)) {
		retry->lost = true;
		retry_stop_journal(retry, GIVE_UP_NONE);
		buf_append_span(retry->out, event->message.bytes);
		return;
	}

	enum give_up reason = judge(retry, level, now);
	if (reason) {
		/* The client sees this error, which no replay could repeat, so stop journaling. */
		retry->lost = true;
		retry_stop_journal(retry, reason);
		count_give_up(retry, reason);
		give_up_write_error(retry->out, &event->message, reason);
		return;
	}

	keep_failure(retry, event);
	retry->failure.is_conflict = true;
	probe_ask_foreign_tables(link, eligibility_may_follow_remote_commit(event));
	if (!retry->attempts)
		retry->deadline = now + retry->context->options.timeout;
	roll_back(retry);
}

void replay_on_early_conflict(struct retry *retry, usec_t now)
{
	report_conflict(retry, now);
	roll_back(retry);
}

void replay_on_refusal(struct retry *retry, const struct link_event *event, usec_t now)
{
	/*
	 * The backend's previous client may have left a statement_timeout that cancels the reset.
	 */
	bool is_stray = retry->transaction->journal.is_kept &&
	                strcmp(event->error.sqlstate, SQLSTATE_CANCELED) == 0;

	if (retry->attempts) {
		replay_abandon(retry, is_stray ? GIVE_UP_NONE : GIVE_UP_CANCELED);
		return;
	}
	keep_failure(retry, event);
	retry->failure.is_stray = is_stray;
	retry->deadline = now + retry->context->options.timeout;

	retry->failure.status =
		retry->transaction->began.status == TXN_IDLE && !link_facts(retry->link)->in_block
			? TXN_IDLE
			: TXN_FAILED;
	roll_back(retry);
}

void replay_abandon(struct retry *retry, enum give_up reason)
{
	if (!retry->barred)
		retry->barred = reason;
	roll_back(retry);
}

static void skip_journal(struct retry *retry, size_t from)
{
	queue_clear(&retry->journaled);
	queue_offer(&retry->journaled,
	            span_after(buf_span(&retry->transaction->journal.requests), from));
	no_backend_skip(retry->session, &retry->journaled, retry->out);
}

static void end_failed_request(struct retry *retry)
{
	const struct failure *failure = &retry->failure;

	session_rewind(retry->session, (struct deferred){ .status = failure->status },
	               failure->skip);
	if (failure->skip == SKIP_NOTHING)
		write_ready(retry->out, failure->status);
	else
		skip_journal(retry, failure->sent);
}

/* Nothing of a refused request has run, so it fails as one that was still waiting for a backend. */
static void end_refused_request(struct retry *retry)
{
	undo_all(&retry->transaction->undo, &retry->session->names, NULL);
	session_rewind(retry->session, retry->transaction->began, SKIP_NOTHING);
	session_fail_request(retry->session);
	skip_journal(retry, 0);
}

/*
 * Sends the saved failure to the client and ends the transaction. The backend has already rolled
 * back, so the session itself remembers a failed block.
 */
static void show_failure(struct retry *retry, enum give_up reason)
{
	struct session *session = retry->session;
	struct failure *failure = &retry->failure;
	struct message error;

	undo_all(&failure->redo, &session->names, NULL);
	buf_append_span(retry->out, buf_span(&failure->replies));
	message_peek(buf_span(&failure->error), &error);
	if (failure->is_conflict) {
		count_give_up(retry, reason);
		give_up_write_error(retry->out, &error, reason);
	} else {
		buf_append_span(retry->out, error.bytes);
	}

	link_write_view(retry->link, retry->out);
	if (failure->is_conflict || !retry->transaction->journal.is_kept ||
	    failure->delivered > 0 || buf_len(&failure->replies) > 0)
		end_failed_request(retry);
	else
		end_refused_request(retry);
	retry->lost = failure->is_conflict;
	retry->progress.requests++;
	retry_end_transaction(retry);
}

/* Returns the delay before the next replay: none for the first, then exponential with jitter. */
static usec_t back_off(struct retry *retry, usec_t now)
{
	usec_t longest = FIRST_BACK_OFF;

	if (retry->attempts == 0)
		return 0;
	for (unsigned doubled = 1; doubled < retry->attempts && longest < LONGEST_BACK_OFF;
	     doubled++)
		longest *= 2;
	retry->jitter = hash_mix(retry->jitter + retry->link->mirror.id, (uint64_t)now);
	return longest / 4 + (usec_t)(retry->jitter % (uint64_t)(longest - longest / 4));
}

/* Looks for reasons to give up that only the hazard check and the probe after the rollback show. */
static enum give_up judge_after_rollback(const struct retry *retry)
{
	const struct link *link = retry->link;

	if (!retry->failure.is_conflict)
		return GIVE_UP_NONE;
	if (link_facts(link)->outlives_rollback || (link->pins & ~retry->pins_before))
		return GIVE_UP_SIDE_EFFECT;
	if (link_facts(link)->flags & SQL_COMPUTED)
		return GIVE_UP_UNSURE;
	if (link_facts(link)->early_currval)
		return GIVE_UP_CURRVAL;
	if ((link_facts(link)->flags & SQL_HOLDS) &&
	    eligibility_saw_data(journal_seen(&retry->transaction->journal)))
		return GIVE_UP_HOLDS;
	if (retry->failure.is_fresh && link_facts(link)->has_foreign_tables)
		return GIVE_UP_FOREIGN_TABLES;
	return GIVE_UP_NONE;
}

void replay_rewind(struct retry *retry)
{
	journal_rewind(&retry->transaction->journal);
	queue_clear(&retry->journaled);
}

static void on_rolled_back(struct retry *retry, usec_t now)
{
	struct link *link = retry->link;
	struct failure *failure = &retry->failure;

	if (failure->is_fresh)
		failure->sent = retry->transaction->journal.sent;
	if (!failure->status)
		failure->status = link->aborted_status;
	if (!retry->barred)
		retry->barred = judge_after_rollback(retry);
	if (failure->is_fresh && (retry->barred || !(failure->is_conflict || failure->is_stray))) {
		show_failure(retry, retry->barred);
		return;
	}

	undo_all(&link->transaction->undo, &retry->session->names,
	         failure->is_fresh ? &failure->redo : NULL);
	failure->is_fresh = false;
	replay_rewind(retry);
	transaction_set_state(retry->transaction, TRANSACTION_BACKING_OFF);
	retry->wake_at = now + back_off(retry, now);
}

/*
 * Asks to cancel an abandoned replay that delays the rollback, as on a lock or with endless rows.
 */
static void hurry_rollback(struct retry *retry, usec_t now)
{
	if (retry->wake_at && now < retry->wake_at)
		return;
	retry->progress.wants_cancel =
		retry->wake_at && link_is_running(retry->link) && !retry->failure.is_fresh;
	retry->wake_at = now + CANCEL_AFTER;
}

static void start_run(struct retry *retry)
{
	struct transaction *transaction = retry->transaction;

	transaction_set_state(transaction, journal_is_verified(&transaction->journal)
	                                           ? TRANSACTION_RUNNING
	                                           : TRANSACTION_REPLAYING);
	retry->wake_at = 0;
	session_rewind(retry->session, transaction->began, SKIP_NOTHING);
	link_send_replies_to(retry->link, journal_inlet(&transaction->journal));
}

static void start_replay(struct retry *retry)
{
	retry->attempts++;
	counter_add(&retry->context->counters.attempts, retry->failure.is_conflict);
	start_run(retry);
}

static void send_journal(struct retry *retry)
{
	struct journal *journal = &retry->transaction->journal;
	struct span unsent = journal_unsent(journal);

	queue_offer(&retry->journaled, unsent);
	link_take_requests(retry->link, &retry->journaled);
	journal_count_sent(journal, unsent.len - retry->journaled.input.len);
}

void replay_resume_detached(struct retry *retry)
{
	start_run(retry);
	send_journal(retry);
}

static void feed(struct retry *retry, usec_t now)
{
	struct journal *journal = &retry->transaction->journal;
	struct link *link = retry->link;
	bool is_overdue = retry->request_deadline && now >= retry->request_deadline;

	/* The server times each run separately, but the client's timeout covers all of them. */
	if (is_overdue && !retry->barred && link_is_running(link)) {
		retry->barred = GIVE_UP_TIMEOUT;
		retry->progress.wants_cancel = journal_is_verified(journal);
	}
	if (!journal_is_verified(journal)) {
		retry->wake_at = retry->context->options.timeout ? retry->deadline : 0;
		if (retry->barred || (retry->wake_at && now >= retry->wake_at)) {
			replay_abandon(retry, GIVE_UP_TIMEOUT);
			return;
		}
	}
	send_journal(retry);
	if (journal_is_verified(journal) || link->fault)
		return;

	/* If the server owes no more replies, the rest of the journal can never be verified. */
	bool is_silent =
		(ledger_is_settled(&link->ledger) || request_is_copying(link_request(link))) &&
		!link_request(link)->rest;
	if (is_silent && link_request(link)->state == REQUEST_HELD)
		replay_abandon(retry, GIVE_UP_SEEN_WITH_COMMIT);
	else if (is_silent && journal_unsent(journal).len == 0 &&
	         !request_is_copying(link_request(link)))
		replay_abandon(retry, GIVE_UP_DIVERGED);
	else if (journal_unsent(journal).len == 0)
		send_flush(link);
}

void replay_advance(struct retry *retry, usec_t now)
{
	enum transaction_state before;

	do {
		before = retry->transaction->state;
		if (retry_is_sending(retry)) {
			feed(retry, now);
		} else if (before == TRANSACTION_ROLLING_BACK) {
			if (link_settle(retry->link))
				on_rolled_back(retry, now);
			else
				hurry_rollback(retry, now);
		} else if (before == TRANSACTION_BACKING_OFF) {
			enum give_up reason = check_bounds(retry, now);

			if (reason)
				show_failure(retry, reason);
			else if (now >= retry->wake_at)
				start_replay(retry);
		}
	} while (retry->transaction->state != before);
}
