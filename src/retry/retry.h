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
#include "retry/futility.h"
#include "retry/give_up.h"

struct retry_options {
	enum retry_level level;
	unsigned max_attempts;
	usec_t timeout;
	size_t max_bytes;
};

struct retry_counters {
	counter_t conflicts; /* every run that failed with one */
	counter_t attempts;  /* replays */
	counter_t rescues;
	counter_t give_ups[GIVE_UP_REASONS];
};

/* What a pool, on one worker, gives to all of its retries. */
struct retry_context {
	struct retry_options options;
	struct retry_counters counters;
	struct futility *futility;
	struct lanes *lanes; /* NULL when they are off */
};

/* The latest failure that the client could be shown, and all that goes with it. */
struct failure {
	struct buf replies, error;
	struct undo redo; /* its changes of statement names */
	enum skip skip;
	size_t delivered; /* of the journal's replies, when it came */
	size_t sent;      /* of the journal's requests; the server would have skipped the rest */
	enum txn_status status;
	bool is_conflict;
	bool is_stray; /* a cancel or timeout that was not this client's, before anything ran */
	bool is_fresh; /* no replay has followed it yet */
};

/* What has happened since the caller last asked. */
struct retry_progress {
	uint32_t requests, transactions; /* that have ended */
	enum lane_exit exit;             /* how the last transaction did */
	bool wants_cancel;               /* of what the backend is running */
};

/* It belongs to the client, beside its transaction. Zeroed, it is ready for retry_start(). */
struct retry {
	struct session *session;
	struct transaction *transaction;
	struct retry_context *context;
	struct buf *out;
	struct link *link;     /* NULL while the client has no backend */
	struct ticket *ticket; /* the transaction's place in its lanes, or NULL */

	struct message_queue journaled; /* the journal's requests that are being sent again */
	unsigned pins_before;
	struct failure failure;
	enum give_up barred; /* why there will be no more replays */
	bool lost;           /* a conflict has reached the client */
	unsigned attempts;
	uint64_t shape, jitter;
	usec_t deadline, wake_at;
	usec_t request_at;       /* when the client's latest request began; 0 between requests */
	usec_t request_deadline; /* by its statement_timeout, once it has had a conflict */
	struct retry_progress progress;
};

/* `out` is the client's. */
void retry_start(struct retry *retry, struct session *session, struct transaction *transaction,
                 struct retry_context *context, struct buf *out);
/* Forgets the transaction, which has ended or whose client has gone. */
void retry_stop(struct retry *retry);
void retry_free(struct retry *retry);

/* Joins the client to a link, in place of link_attach(). */
void retry_attach(struct retry *retry, struct link *link);
/* Once the link has let the client go. A detached transaction goes on at the next retry_attach(). */
void retry_detach(struct retry *retry);
void retry_set_ticket(struct retry *retry, struct ticket *ticket);

/* These take the place of the link's. Call retry_advance() after them. */
void retry_take_requests(struct retry *retry);
size_t retry_take_replies(struct retry *retry, struct span input, usec_t now);

/* Does what is due. True when the link has settled and no request is under way. */
bool retry_advance(struct retry *retry, usec_t now);
/* When to call retry_advance() even if nothing has come. 0 for never. */
usec_t retry_next_wake(const struct retry *retry, usec_t now);
struct retry_progress retry_take_progress(struct retry *retry);

/*
 * For a backend that was already dead or unfit when the transaction began on it. True if nothing of
 * the transaction can have taken effect. It is then detached, and the session is as it was before.
 */
bool retry_take_back(struct retry *retry);
/* The messages that the next backend is wanted for: a detached transaction's, or else the client's. */
struct message_queue *retry_next_messages(struct retry *retry);
/* Fails the request that has not reached a backend yet, with the state that an error would leave. */
void retry_fail_unsent(struct retry *retry, const char *sqlstate, const char *message);

/* The client has asked to cancel. */
void retry_cancel(struct retry *retry);
/* Delivers what is held, ahead of an error that ends the connection. */
void retry_deliver_last(struct retry *retry);
