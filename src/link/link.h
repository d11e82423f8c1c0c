/*
 * A link joins one backend to one client after another. It turns the client's messages into the
 * backend's and back, and does whatever keeps the client's state its own. It has no sockets: bytes
 * come in through link_take_requests() and link_take_replies(), and leave through two buffers.
 *
 * One request is with the backend at a time. A request is a Query, a FunctionCall, or extended
 * messages up to a Sync; the next one is taken after its ReadyForQuery.
 */
#pragma once

#include "link/ledger.h"
#include "link/mirror.h"
#include "session/client_message.h"

enum link_fault {
	LINK_SOUND,
	LINK_CLIENT_LEFT,   /* it sent Terminate */
	LINK_CLIENT_FAULT,  /* the client must go; the backend may be reusable */
	LINK_BACKEND_FAULT, /* both must go */
};

enum request_phase {
	PHASE_BETWEEN, /* no request */
	PHASE_OPEN,    /* more of it is to come from the client */
	PHASE_CLOSED,  /* its ReadyForQuery is awaited */
};

/* What a link with no client has still to do. */
enum chore {
	CHORE_NONE,
	CHORE_SURVEY,  /* read a new backend's defaults */
	CHORE_INHERIT, /* read what connect_query and login triggers have left */
	CHORE_PART,    /* find out what a client that has gone may have left */
	CHORE_RESET,
	CHORE_SCRUB,
	CHORE_RENEW, /* take a step for the hazard map */
};

enum link_event_kind {
	EVENT_NONE,
	EVENT_READY,    /* the request is over; the caller writes the ReadyForQuery */
	EVENT_ERROR,    /* the caller writes `message` */
	EVENT_REFUSED,  /* the same, but nothing ran; the caller must link_abort() */
	EVENT_NOTIFIED, /* `message` is a notification, for the caller to write */
	EVENT_COPY_IN,  /* the client is now expected to send data */
};

struct link_event {
	enum link_event_kind kind;
	struct message message; /* valid until the next call */
	struct error_fields error;
	bool at_commit; /* the error may come from a commit */
};

/* Text that the pooler put into a Query, which must not show in an error's position. */
struct splice {
	uint32_t offset, len;
};

/* A call of pg_cancel_backend() or pg_terminate_backend() with a client's process id. */
struct signal {
	enum signal_state {
		SIGNAL_WANTS_TARGET, /* the caller must call link_name_target() */
		SIGNAL_AWAITS_TARGET,
		SIGNAL_HAS_TARGET,
		SIGNAL_AWAITS_PERMISSION,
		SIGNAL_PERMITTED,
		SIGNAL_DUE, /* the server has made the call; the caller must send the signal */
		SIGNAL_OVER,
	} state;
	uint32_t pid;
	bool terminates;
	bool is_first_column; /* of the statement's result */
	char *user;           /* as whom the target's backends log in */
	bool is_superuser;
	char denial;       /* from the server: 's' if it takes a superuser, 'n' for other reasons */
	uint64_t occasion; /* the caller's */
};

enum {
	MAX_SIGNALS = 8 /* in one message */
};

struct signals {
	uint64_t serial;
	unsigned count;
	bool are_sent; /* the message that has them is with the server */
	struct signal all[MAX_SIGNALS];
};

struct link {
	struct shared_state *shared;
	const struct session_options *options;
	struct buf *to_backend, *to_client;
	struct session *session; /* NULL between clients */

	struct mirror mirror;
	struct ledger ledger;
	enum txn_status status; /* at the last ReadyForQuery */
	unsigned pins;          /* PIN_BIT()s */
	unsigned unprobed_pins; /* those that it may have, in session mode */
	bool counts_as_pinned;
	enum chore chore;
	struct hazard_view hazards;
	bool has_connect_query;
	bool awaits_request; /* nothing has been taken from this client yet */
	bool has_tried_startup;
	struct settings *tried_startup; /* as the client gave them */

	/* The request. */
	enum request_phase phase;
	uint64_t request_serial, last_serial;
	uint64_t listed_in; /* the last request that cleared the slots for pg_prepared_statements */
	size_t examined; /* bytes of prepared statements read since the ledger was last settled */
	bool serving_simple;  /* what is being sent serves a Query or a FunctionCall */
	bool client_unsynced; /* extended messages of the client's have been sent */
	bool client_bound;    /* a Bind among them */
	bool barrier;         /* take nothing more until the ledger is settled */
	bool flush_asked;     /* the client is waiting for the replies so far */
	bool copy_in;
	bool is_first_request;  /* of this client on this backend */
	bool has_revived_block; /* see take_simple.c */
	size_t request_rest;    /* of a message being streamed to the backend */
	bool sync_due;          /* behind that message */
	size_t request_wanted;  /* the size of a message being gathered */
	struct buf splices;
	struct signals *signals;
	struct buf drawn_sequences; /* the names of those that the transaction has used */
	bool has_asked_drawn;

	/* The backend's side of it. */
	bool unsynced, unflushed, skipping;
	bool has_answered; /* anything of this request */
	bool died_unread;  /* it sent a fatal error that comes before anything runs */
	bool is_unfit;     /* for this client, of whose request nothing has run */
	size_t reply_rest, reply_wanted;
	bool reply_forwarded;
	struct buf types; /* a ParameterDescription, until its RowDescription comes */
	struct buf refusal, scratch;

	/* The transaction. */
	struct notes notes;
	struct buf savepoints;
	struct statement *portal; /* what the unnamed one runs, if Execute must know */
	bool portal_is_own;       /* the unnamed one is left from a statement of the pooler's */
	struct map portals;       /* the same for named ones, as bindings */
	struct undo undo;
	uint64_t private_context; /* keeps statements parsed under unprobed settings apart */
	struct probe_plan next_probe;
	struct probe *probe;
	struct settings *first_view; /* the client's, if it has changed in this transaction */

	/* For the caller. */
	struct link_counts {
		uint32_t client_parses, server_parses, binds;
	} counts;                               /* take and clear them */
	char database_to_vacate[SQL_NAME_SIZE]; /* close its idle backends, and clear this */
	bool keeps_undo;    /* set it to be able to take back the transaction's changes of names */
	bool commit_barred; /* set it to stop before anything that can commit */
	bool commit_waits;  /* it has so stopped */
	unsigned cancels_in_flight; /* no chore starts while one could hit it */
	usec_t poll_after;          /* if not 0, call link_settle() again after this long */
	bool aborting;
	uint8_t rollbacks;
	enum txn_status aborted_status; /* what the failure had left, before the rollback */
	bool has_foreign_tables;        /* the answer to next_probe.foreign_tables */

	enum link_fault fault;
	struct buf fault_report; /* an ErrorResponse that says why */
};

void link_init(struct link *link, struct shared_state *shared,
               const struct session_options *options, struct buf *to_backend);
void link_destroy(struct link *link);

/* For a ParameterStatus during the backend's login. False if it is malformed. */
bool link_take_parameter(struct link *link, const struct message *message);
/*
 * After the backend's login. Takes over the reference to `watch`. `connect_query` may be empty.
 * Wait for link_settle().
 */
void link_start(struct link *link, struct hazard_watch *watch, const char *connect_query);

/*
 * Wait for link_settle() if the session has no defaults, or its start-up settings are untried. They
 * are then in the server's own spelling, and `mirror.reported` is the view that they give.
 */
void link_attach(struct link *link, struct session *session, struct buf *to_client);
/* For a link that has settled, and link_can_release(). */
void link_release(struct link *link);
/* Has a link with no client take a step for the hazard map, if it is time to. */
void link_renew_if_due(struct link *link, usec_t now);
/* The same, but only to go on with a renewal that others have left. True if it will. */
bool link_finish_renewal(struct link *link, usec_t now);
/*
 * For a client that has gone. True if the backend can be reused after link_settle(). False if it
 * must be closed, with not a byte more sent, since a Sync could commit what the client abandoned.
 */
bool link_leave(struct link *link);

/* Each returns how much of `input` it took. Replies are taken up to the first event. */
size_t link_take_requests(struct link *link, struct span input);
size_t link_take_replies(struct link *link, struct span input, struct link_event *event);

/* Writes the ParameterStatus messages that are due. Call it ahead of each ReadyForQuery. */
void link_write_view(struct link *link, struct buf *out);

/* For a backend that has gone without a word. */
void link_lose(struct link *link, const char *reason);
/* How long the server has been asked for the hazard map; 0 if it is not. */
usec_t link_step_time(const struct link *link, usec_t now);
/* For a backend that has died: takes back the transaction's changes to the client's names. */
void link_forget_requests(struct link *link);

/* Has the server send the replies that it owes. */
void link_flush(struct link *link);

/* Drops the rest of the request's replies and rolls back. Wait for link_settle(). */
void link_abort(struct link *link);

/* Starts the next of the pooler's own chores, if one is due. True when the backend owes nothing. */
bool link_settle(struct link *link);

/* Runs `sql` on a backend that has no client. An error is a fault. Wait for link_settle(). */
void link_check(struct link *link, const char *sql);

/* Scrubs a dirty backend that has no client, rather than ahead of the next one's statement. */
void link_scrub(struct link *link);

/* Answers SIGNAL_WANTS_TARGET. `user` is NULL if no client on this server has that id. */
void link_name_target(struct signal *signal, const char *user, bool is_superuser);

static inline bool link_can_release(const struct link *link)
{
	return link->status == TXN_IDLE && !link->pins && !link->options->keeps_backend;
}

/* Whether the transaction that has just ended may have drawn from a sequence. */
static inline bool link_has_drawn(const struct link *link)
{
	return link->notes.flags & SQL_MAY_NEXTVAL;
}

/* Whether the hazard map knows what the transaction has run, as far as can be told at once. */
bool link_is_judged(const struct link *link);

/* Whether the client would lose nothing with this backend. */
bool link_holds_nothing(const struct link *link);

/* Whether the server may be working on something that the client asked for. */
static inline bool link_is_running(const struct link *link)
{
	return link->phase != PHASE_BETWEEN && (!ledger_is_settled(&link->ledger) || link->copy_in);
}

/* Unique in the process, without touching memory that workers share. */
static inline uint64_t link_new_serial(struct link *link)
{
	return link->mirror.id << 32 ^ ++link->last_serial;
}

const char *pin_name(enum pin pin);
