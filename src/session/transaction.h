/*
 * A client's transaction: its messages, the request under way, what it has run, and its journal.
 * The client owns it, so it outlasts a backend. A link works on it while the two are joined.
 *
 *            a message              conflict
 *     NONE --------------> RUNNING ----------> ROLLING_BACK <-------------+
 *      ^                   |  ^  ^                  |                     |
 *      | ends              |  |  |                  v                     | diverges,
 *      +-------------------+  |  |             BACKING_OFF ---> NONE      | or conflicts
 *                             |  | verified         |        gives up     |
 *     its backend was dead    v  +------------- REPLAYING ----------------+
 *     before it began     DETACHED
 *
 * A request is a Query, a FunctionCall, or extended messages up to a Sync. One is under way at a
 * time.
 *
 *            a message             Sync, Query                ReadyForQuery
 *     NONE -------------> OPEN -------------------> SENT -------------------> NONE
 *                        ^  |                       ^  |
 *      replies have come |  v                       |  v
 *            WAITING, HELD, COPYING           SENT_COPYING, SYNC_DUE
 */
#pragma once

#include "session/journal.h"
#include "session/message_queue.h"
#include "session/transaction_facts.h"

enum transaction_state {
	TRANSACTION_NONE,
	TRANSACTION_RUNNING,
	TRANSACTION_ROLLING_BACK, /* so as to be run again */
	TRANSACTION_BACKING_OFF,
	TRANSACTION_REPLAYING, /* what the client has seen is unverified, so it may not commit */
	TRANSACTION_DETACHED,  /* it has no backend, and its journal is to run on the next */
};

enum request_state {
	REQUEST_NONE,
	/* In the next four states, more of the request is to come from the client. */
	REQUEST_OPEN,
	REQUEST_WAITING, /* the next message depends on the replies that are owed */
	REQUEST_HELD,    /* the next message could commit an unverified replay */
	REQUEST_COPYING, /* an Execute runs COPY FROM STDIN */
	/* In the next three states, the client awaits ReadyForQuery. */
	REQUEST_SENT,
	REQUEST_SENT_COPYING, /* a Query runs COPY FROM STDIN */
	REQUEST_SYNC_DUE,     /* the server skips a streamed Query, and then needs a Sync */
};

/* How far a request's extended messages have got. The server opens a transaction for them. */
enum request_progress {
	PROGRESS_NONE,
	PROGRESS_UNSYNCED,
	PROGRESS_BOUND, /* a Bind is among them, so the client may have a portal */
};

/* Text that the pooler put into a Query, which must not show in an error's position. */
struct splice {
	uint32_t offset, len;
};

/* A call of pg_cancel_backend() or pg_terminate_backend() with a client's process id. */
struct signal {
	enum signal_state {
		SIGNAL_WANTS_TARGET,
		SIGNAL_AWAITS_TARGET,
		SIGNAL_HAS_TARGET,
		SIGNAL_AWAITS_PERMISSION,
		SIGNAL_PERMITTED,
		SIGNAL_DUE, /* the server has made the call, and the target must be told */
		SIGNAL_OVER,
	} state;
	uint32_t pid;
	bool terminates;      /* the call is of pg_terminate_backend() */
	bool is_first_column; /* the call alone gives the result's first column */
	char *user;           /* the user as whom the target's backends log in */
	bool is_superuser;    /* `user` is a superuser */
	char denial; /* from the server: 's' if it takes a superuser, 'n' for other reasons */
	uint64_t request_id; /* which of the target's requests was under way; 0 for none */
};

enum {
	MAX_SIGNALS = 8 /* in one message */
};

/* The signalling calls in one message. Owned by state/signals. */
struct signals {
	uint64_t serial;
	unsigned count;
	bool are_sent; /* the message with these calls has gone to the server */
	struct signal all[MAX_SIGNALS];
};

/* This module owns the fields, except for the last group, which it only frees. */
struct request {
	enum request_state state;
	enum request_progress progress;
	uint64_t serial;
	bool is_first;    /* it is the client's first request on this backend */
	bool is_simple;   /* the message being taken is a Query or a FunctionCall */
	bool wants_flush; /* the client is waiting for the replies so far */
	bool has_answer;  /* the server has completed some message of it */

	size_t rest;     /* the bytes still to come of a streamed message */
	size_t wanted;   /* the size of a message that is being gathered */
	size_t examined; /* bytes of prepared statements read since the server last owed nothing */

	/* Steps that are taken once, though their message may be offered several times. */
	enum request_step {
		STEP_CLEARED_SLOTS = 1 << 0,
		STEP_REVIVED_BLOCK = 1 << 1,
		STEP_ASKED_DRAWN = 1 << 2,
	} steps;

	struct buf drawn_sequences; /* state/sequences: the names of the sequences drawn from */
	struct buf splices;         /* forward/query: a struct splice for each insertion */
	struct signals *signals;    /* state/signals: NULL unless a statement signals a client */
};

/* This module owns the fields whose comment names no other owner. Zeroed, it has not begun. */
struct transaction {
	enum transaction_state state;
	struct message_queue messages;
	struct request request;
	struct transaction_facts facts;

	struct buf savepoints;       /* forward/reply_effects: the hashes of their names */
	struct statement *portal;    /* what the unnamed portal runs, if Execute must know */
	struct map portals;          /* what named portals run, as bindings */
	struct settings *first_view; /* forward/attach: the client's view before it changed */

	/* What it takes to run the transaction again. retry/ sets `began` and `journal.is_kept`. */
	struct deferred began; /* the BEGIN that came before the journal */
	struct journal journal;
	struct undo undo; /* the log of changes to the client's statement names */
};

void transaction_set_state(struct transaction *transaction, enum transaction_state state);
void request_set_state(struct request *request, enum request_state state);

/* Opens a request, at its first message. */
void request_begin(struct request *request, uint64_t serial, bool is_first);
/* Ends a request that has been answered or given up. Its signals stay until the next one begins. */
void request_end(struct request *request);
void request_forget_signals(struct request *request);

/*
 * Records what a portal runs. `statement` is NULL for a portal that has closed, or that Execute
 * need not know about.
 */
void transaction_put_portal(struct transaction *transaction, struct span name,
                            struct statement *statement);
const struct statement *transaction_find_portal(const struct transaction *transaction,
                                                struct span name);
/* Forgets the portals and savepoints of a transaction that the server has ended. */
void transaction_close_portals(struct transaction *transaction);

/*
 * Forgets how far the transaction had got on its backend, and keeps its messages and its journal.
 * With `successor`, copies that progress there first, for whoever must still roll it back.
 */
void transaction_leave_backend(struct transaction *transaction, struct transaction *successor);
/* Resets the transaction to TRANSACTION_NONE, and keeps a little memory for the next one. */
void transaction_clear(struct transaction *transaction);
void transaction_free(struct transaction *transaction);

static inline bool request_is_open(const struct request *request)
{
	return request->state >= REQUEST_OPEN && request->state <= REQUEST_COPYING;
}

static inline bool request_is_copying(const struct request *request)
{
	return request->state == REQUEST_COPYING || request->state == REQUEST_SENT_COPYING;
}

/* Records the end of COPY FROM STDIN. It does nothing to a request that is not copying. */
static inline void request_stop_copying(struct request *request)
{
	if (request_is_copying(request))
		request_set_state(request,
		                  request_is_open(request) ? REQUEST_WAITING : REQUEST_SENT);
}

/* Records whether the message that is being taken is a Query or a FunctionCall. */
static inline void request_note_message(struct request *request, bool is_simple)
{
	request->is_simple = is_simple;
}

/* Records that the messages which follow are the pooler's own, and serve none of the client's. */
static inline void request_note_chores(struct request *request)
{
	request->is_simple = false;
}

static inline void request_note_extended_message(struct request *request)
{
	if (request->progress == PROGRESS_NONE)
		request->progress = PROGRESS_UNSYNCED;
}

static inline void request_note_bind(struct request *request)
{
	request->progress = PROGRESS_BOUND;
}

static inline void request_note_flush(struct request *request)
{
	request->wants_flush = true;
}

static inline void request_note_answer(struct request *request)
{
	request->has_answer = true;
}

/* Records that the server owes nothing, so a request that was waiting for replies can go on. */
static inline void request_note_settled(struct request *request)
{
	if (request->state > REQUEST_OPEN)
		request_set_state(request, REQUEST_OPEN);
	request->examined = 0;
}

/* Records that `rest` bytes of the current message are still to be passed to the backend. */
static inline void request_stream(struct request *request, size_t rest)
{
	request->rest = rest;
}

/* Records the size of a message that must come whole before it is taken, or 0 for none. */
static inline void request_gather(struct request *request, size_t size)
{
	request->wanted = size;
}

static inline void request_count_examined(struct request *request, size_t bytes)
{
	request->examined += bytes;
}

/* Lets a later message of the request take `step` again. */
static inline void request_finish_step(struct request *request, enum request_step step)
{
	request->steps &= ~step;
}

/* Marks `step` as taken. Returns true if the request had not taken it yet. */
static inline bool request_take_step(struct request *request, enum request_step step)
{
	bool is_new = !(request->steps & step);

	request->steps |= step;
	return is_new;
}
