/*
 * The part of retry.h that runs after a failure: rollback, back-off and replay. Private to retry/.
 */
#pragma once

#include "forward/replies.h"
#include "retry/retry.h"

/* Handles a conflict in a run that is caught up: starts a retry, or passes the error on. */
void replay_on_conflict(struct retry *retry, const struct link_event *event, usec_t now);
/* Handles a conflict in a replay that has not caught up with what the client saw. */
void replay_on_early_conflict(struct retry *retry, usec_t now);
/* Handles EVENT_REFUSED, an error that came before any of the client's request ran. */
void replay_on_refusal(struct retry *retry, const struct link_event *event, usec_t now);
/* Rolls back a replay. Unless `reason` is GIVE_UP_NONE, the client gets the saved failure. */
void replay_abandon(struct retry *retry, enum give_up reason);

/* Takes the steps that are due: finishes the rollback, ends the back-off, sends the journal. */
void replay_advance(struct retry *retry, usec_t now);

/* Rewinds the journal, so that its requests are sent again from the start. */
void replay_rewind(struct retry *retry);
/* Starts a detached transaction on the link that it has just been given. */
void replay_resume_detached(struct retry *retry);

/* Whether the link is taking the transaction's requests, for the first time or again. */
static inline bool retry_is_sending(const struct retry *retry)
{
	return retry->transaction->state == TRANSACTION_RUNNING ||
	       retry->transaction->state == TRANSACTION_REPLAYING;
}

void replay_clear_failure(struct failure *failure);

/*
 * retry.c defines the remaining functions, for replay.c to call. This one sends the client the
 * replies that are being held back.
 */
void retry_deliver(struct retry *retry);
/* Delivers the held replies and stops journaling, so the transaction cannot be replayed. */
void retry_stop_journal(struct retry *retry, enum give_up reason);
/* Counts the finished transaction and resets the retry for the next. */
void retry_end_transaction(struct retry *retry);
