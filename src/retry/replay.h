/* The part of retry.h that runs only after a failure. Internal to retry/. */
#pragma once

#include "forward/replies.h"
#include "retry/retry.h"

/* For EVENT_ERROR with a conflict, once all that was delivered has been verified. */
void replay_on_conflict(struct retry *retry, const struct link_event *event, usec_t now);
/* A replay has failed with a conflict before it had caught up. */
void replay_on_early_conflict(struct retry *retry, usec_t now);
void replay_on_refusal(struct retry *retry, const struct link_event *event, usec_t now);
/* Ends a replay that has not caught up; the client gets the earlier failure. */
void replay_abandon(struct retry *retry, enum give_up reason);

/* For the states after a failure, and for a replay that has requests left to send. */
void replay_advance(struct retry *retry, usec_t now);

/* Goes back to the start of the journal. */
void replay_rewind(struct retry *retry);
/* Starts a detached transaction on the link that it has just been given. */
void replay_resume_detached(struct retry *retry);

/* Whether the link is taking the transaction's requests, for the first time or again. */
static inline bool retry_is_sending(const struct retry *retry)
{
	return retry->transaction->state == TRANSACTION_RUNNING ||
	       retry->transaction->state == TRANSACTION_REPLAYING;
}

void failure_clear(struct failure *failure);

/* From retry.c. */
void retry_deliver(struct retry *retry);
void retry_stop_journal(struct retry *retry, enum give_up reason);
void retry_end_transaction(struct retry *retry);
