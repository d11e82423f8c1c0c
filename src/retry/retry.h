/*
 * Stands between a client and its link, and runs a transaction again when it fails with a conflict
 * and the client could not tell the second run from the first. It has no sockets and no clock.
 *
 * A replay feeds the journal's requests to the link, just as the client did. Until it has given
 * back every reply that the client saw, nothing that can commit is sent and nothing is delivered.
 */
#pragma once

#include "base/counter.h"
#include "lanes/lanes.h"
#include "retry/futility.h"
#include "retry/give_up.h"
#include "session/journal.h"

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

enum retry_state {
	RETRY_BETWEEN, /* no transaction */
	RETRY_RUNNING,
	RETRY_ROLLING_BACK,
	RETRY_BACKING_OFF,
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

struct retry {
	struct link *link;
	struct retry_context *context;
	struct buf *out;
	struct ticket *ticket; /* the caller's, or NULL */

	enum retry_state state;
	struct deferred began; /* the BEGIN that came before the journal */
	unsigned pins_before;
	bool journals;
	struct journal journal;
	struct failure failure;
	enum give_up barred; /* why there will be no more replays */
	bool lost;           /* a conflict has reached the client */
	unsigned attempts;
	uint64_t shape, jitter;
	usec_t deadline, wake_at;
	usec_t request_at;       /* when the client's latest request began; 0 between requests */
	usec_t request_deadline; /* by its statement_timeout, once it has had a conflict */

	/* For the caller. */
	bool wants_cancel; /* of what the backend is running; clear it */
	uint32_t requests; /* answered; the caller takes and clears these three */
	uint32_t transactions;
	enum lane_exit exit;
};

void retry_init(struct retry *retry, struct link *link, struct retry_context *context);
void retry_destroy(struct retry *retry);

/* Takes the place of link_attach(). */
void retry_attach(struct retry *retry, struct session *session, struct buf *out);
/* Forgets the transaction, for a client that has gone. */
void retry_detach(struct retry *retry);

/* In place of the link's. Call retry_advance() after them. */
size_t retry_take_requests(struct retry *retry, struct span input);
size_t retry_take_replies(struct retry *retry, struct span input, usec_t now);

/* When to call retry_advance() even if nothing has come. 0 for never. */
usec_t retry_next_wake(const struct retry *retry, usec_t now);
/* Does what is due. True when the link has settled and no request is under way. */
bool retry_advance(struct retry *retry, usec_t now);

/*
 * For a backend that was already dead when the transaction began on it. True if nothing of that can
 * have taken effect; the session is then as it was, and `requests` has what the link had taken.
 */
bool retry_take_back(struct retry *retry, struct buf *requests);

/* The client has asked to cancel. */
void retry_cancel(struct retry *retry);
/* Delivers what is held, ahead of an error that ends the connection. */
void retry_deliver_last(struct retry *retry);
