/*
 * Stands between a client and its link, and runs a transaction again when it fails with a conflict
 * and the client could not tell the second run from the first. It has no sockets and no clock.
 *
 * A replay feeds the journal's requests to the link, just as the client did. Until it has given
 * back every reply that the client saw, nothing that can commit is sent and nothing is delivered.
 * session/transaction.h has the states.
 */
#pragma once

#include "base/counter.h"
#include "lanes/lanes.h"
#include "retry/eligibility.h"
#include "retry/futility.h"

struct retry_options {
	enum retry_level level;
	unsigned max_attempts;
	usec_t timeout;
	size_t max_bytes;
};

struct retry_counters {
	counter_t conflicts; /* every run that failed with one */
	counter_t attempts;  /* replays after a conflict */
	counter_t rescues;   /* transactions that a replay saved from their conflict */
	counter_t give_ups[GIVE_UP_REASONS];
};

/* The options and counters that all the retries of one subpool share. */
struct retry_context {
	struct retry_options options;
	struct retry_counters counters;
	struct futility *futility;
	struct lanes *lanes; /* NULL when conflict lanes are off */
};

/* The latest failure, saved to show to the client if no replay succeeds. */
struct failure {
	struct buf replies, error; /* the replies held back before the error, and the error */
	struct undo redo;          /* the failed run's changes to statement names */
	enum skip skip;   /* what the server would skip of the client's input after the error */
	size_t delivered; /* how much of the journal's replies the client had by then */
	size_t sent;      /* how much of the journal's requests had been sent */
	enum txn_status status;
	bool is_conflict;
	bool is_stray; /* a cancel or timeout that was not this client's, before anything ran */
	bool is_fresh; /* no replay has followed the failure yet */
};

/* What has happened since the last retry_take_progress(). */
struct retry_progress {
	uint32_t requests, transactions; /* how many have ended */
	enum lane_exit exit;             /* how the last transaction ended */
	bool wants_cancel;               /* the backend's query should be canceled */
};

/* A client's retry state, kept beside its transaction. A zeroed one is ready for retry_start(). */
struct retry {
	struct session *session;
	struct transaction *transaction;
	struct retry_context *context;
	struct buf *out;
	struct link *link;     /* NULL while the client has no backend */
	struct ticket *ticket; /* the transaction's place in its lanes, or NULL */

	struct message_queue journaled; /* the journal's requests that are being sent again */
	unsigned pins_before;           /* the link's pins when the transaction began */
	struct failure failure;
	enum give_up barred; /* why there will be no more replays */
	bool lost;           /* a conflict has reached the client */
	unsigned attempts;   /* replays of this transaction so far */
	uint64_t shape, jitter;
	/* When retry_timeout ends the replays, and when the current state's timer is due. */
	usec_t deadline, wake_at;
	usec_t request_at;       /* when the client's latest request began; 0 between requests */
	usec_t request_deadline; /* when statement_timeout ends it; set at a conflict */
	struct retry_progress progress;
};

/* Binds the retry to a client. `out` is the client's output buffer. */
void retry_start(struct retry *retry, struct session *session, struct transaction *transaction,
                 struct retry_context *context, struct buf *out);
/* Forgets the transaction, which has ended or whose client has gone. */
void retry_stop(struct retry *retry);
void retry_free(struct retry *retry);

/* Joins the client to a link, in place of link_attach(). */
void retry_attach(struct retry *retry, struct link *link);
/*
 * Forgets the link, which has released the client. A detached transaction is kept, and continues at
 * the next retry_attach().
 */
void retry_detach(struct retry *retry);
void retry_set_ticket(struct retry *retry, struct ticket *ticket);

/* These two wrap link_take_requests() and link_take_replies(). Call retry_advance() after them. */
void retry_take_requests(struct retry *retry);
size_t retry_take_replies(struct retry *retry, struct span input, usec_t now);

/* Does the work that is due. Returns true if the link has settled and no request is under way. */
bool retry_advance(struct retry *retry, usec_t now);
/* Returns when to call retry_advance() even if no input arrives, or 0 for never. */
usec_t retry_next_wake(const struct retry *retry, usec_t now);
struct retry_progress retry_take_progress(struct retry *retry);

/*
 * Tries to detach the transaction from a backend that was already dead or unfit when it began.
 * Returns true, with the session as it was before, if none of the transaction can have taken
 * effect.
 */
bool retry_take_back(struct retry *retry);
/* Returns the messages that need a backend: a detached transaction's, or else the client's. */
struct message_queue *retry_next_messages(struct retry *retry);
/* Fails a request that has not reached a backend, leaving the state that an error would. */
void retry_fail_unsent(struct retry *retry, const char *sqlstate, const char *message);

/* Records that the client has asked to cancel, so that no further replay starts. */
void retry_cancel(struct retry *retry);
/* Delivers the held replies, ahead of an error that ends the connection. */
void retry_deliver_last(struct retry *retry);
