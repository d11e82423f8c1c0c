/*
 * A link is the pooler's end of one backend: the ledger of the replies that it owes, and the mirror
 * of its session state. It serves one client after another, and works on that client's transaction.
 * It has no sockets: forward/ feeds it bytes, and bytes leave through two buffers.
 *
 *              attach                        first message
 *     FREE ------------> ATTACHED -------------------------------> SERVING
 *      ^ ^                  |                                      ^ | ^ |
 *      | |                  +-------> TRIED_STARTUP ---------------+ | | | a replay,
 *      | +------------------------------ release --------------------+ | v or its client has gone
 *      +------------------------ rolled back ------------------------ ABORTING
 */
#pragma once

#include "link/hazard_view.h"
#include "link/ledger.h"
#include "link/mirror.h"
#include "link/probe_plan.h"
#include "session/transaction.h"

enum link_state {
	LINK_FREE,          /* it has no client, but may have chores */
	LINK_ATTACHED,      /* nothing has been taken from its client yet */
	LINK_TRIED_STARTUP, /* nothing is taken yet, but start-up settings are sent */
	LINK_SERVING,
	LINK_ABORTING, /* it drops the replies that are owed, and rolls back */
};

/* Why a link cannot go on. The values rise in gravity, and a graver fault replaces a lesser one. */
enum link_fault {
	LINK_SOUND,
	LINK_CLIENT_LEFT,   /* the client sent Terminate */
	LINK_CLIENT_FAULT,  /* the client must go; the backend may be reusable */
	LINK_BACKEND_FAULT, /* the backend must go, and so must a client that needs it */
	/* The backend must go, and nothing of the client's request has run on it. */
	LINK_BACKEND_DIED_UNREAD,
	LINK_BACKEND_UNFIT, /* the backend cannot serve this client */
};

/* What the server still needs before it has answered all that was written to it. */
enum stream_state {
	STREAM_SYNCED,
	STREAM_UNFLUSHED, /* extended messages, whose replies it keeps until a Flush or a Sync */
	STREAM_FLUSHED,
	STREAM_SKIPPING, /* after an error, it ignores everything up to a Sync */
};

/* What a link with no client has still to do. */
enum chore {
	CHORE_NONE,
	CHORE_READ_DEFAULTS,  /* read the defaults of a new backend */
	CHORE_READ_INHERITED, /* read what connect_query and login triggers have left */
	CHORE_AFTER_CLIENT,   /* find out what a client that has gone may have left */
	CHORE_RESET,          /* run server_reset_query */
	CHORE_SCRUB,
	CHORE_RENEW_MAP, /* run a step of the hazard map's renewal */
};

/* Counts of Parse and Bind messages, for the statistics. Only named statements count. */
struct link_counts {
	uint32_t client_parses, server_parses, binds;
};

/* Anyone may read a field. Only the module that heads its group assigns to it. */
struct link {
	/* Owned by this module. */
	enum link_state state;
	struct shared_state *shared;
	struct buf *to_backend, *to_client;
	uint64_t last_serial;
	uint64_t private_context; /* keeps statements parsed under unprobed settings apart */
	unsigned pins;            /* the PIN_BIT()s that keep the backend with its client */
	enum chore chore;
	struct settings
		*tried_startup;     /* the start-up settings on trial, as the client gave them */
	unsigned cancels_in_flight; /* nothing new starts while a cancel could hit it */
	usec_t poll_after;          /* if not 0, link_settle() is due again after this long */
	bool reply_forwarded;       /* the reply that is being read goes to the client */
	struct link_counts counts;
	enum link_fault fault;
	struct buf fault_report; /* an ErrorResponse that explains the fault */

	/* Each of these is owned by the module that declares its type. */
	struct mirror mirror;
	struct ledger ledger;
	struct probe_plan next_probe;
	struct probe *probe;    /* the probe under way, or NULL */
	struct transaction own; /* for the pooler's statements, and to roll back abandoned work */

	/* Owned by link/send. */
	enum stream_state stream;
	struct buf refusal; /* the ErrorResponse that the client gets for EFFECT_REFUSE */

	/* Owned by forward/attach. */
	const struct session_options *options;
	struct session *session;         /* NULL between clients */
	struct transaction *transaction; /* the client's, or else `own` */

	/* Owned by forward/requests. */
	char database_to_vacate[SQL_NAME_SIZE];

	/* Owned by forward/replies, which lends `scratch` to forward/reply_effects. */
	enum txn_status status; /* from the last ReadyForQuery */
	size_t reply_rest;      /* the bytes still to come of a reply that is being streamed */
	size_t reply_wanted;    /* the size of the reply that is being read */
	struct buf types;       /* a ParameterDescription, until its RowDescription comes */
	struct buf scratch;     /* an event's message, if it had to be rewritten */

	/* Owned by forward/chores. */
	unsigned unprobed_pins; /* the pins that a probe might have found, in session mode */
	uint8_t rollbacks;      /* how many ROLLBACKs in a row have been sent */
	enum txn_status aborted_status; /* the status that a failure left, before the rollback */

	/* Owned by state/hazards. */
	struct hazard_view hazards;

	/* Owned by state/pins. */
	bool counts_as_pinned; /* the backend is counted in `shared->pinned` */
};

/* Initializes a link. The functions that start, attach and destroy it are in forward/attach.h. */
void link_init(struct link *link, struct shared_state *shared,
               const struct session_options *options, struct buf *to_backend);
void link_set_state(struct link *link, enum link_state state);

/* Records a fault with a FATAL error that explains it, unless the link has one as grave. */
void link_fail(struct link *link, enum link_fault fault, const char *sqlstate, const char *format,
               ...) PRINTF_LIKE(4, 5);
/* Gives up a backend that cannot serve this client, who may then move to another. */
void link_fail_unfit(struct link *link, const char *why);
/* Ends the client for a malformed message. */
void link_fail_malformed(struct link *link, const struct client_message *message);
/* Replaces the fault's report with the server's own ErrorResponse. */
void link_report_server_error(struct link *link, struct span error);
/* Forgets a client's fault once that client has gone. */
void link_clear_fault(struct link *link);

/* Records that the client's start-up settings are being sent for the server to check. */
void link_begin_startup_trial(struct link *link);
/* Drops what the link kept for its client, and makes the link free. */
void link_become_free(struct link *link);

/* Returns the counts since the last call. */
struct link_counts link_take_counts(struct link *link);
const char *pin_name(enum pin pin);

static inline struct request *link_request(const struct link *link)
{
	return &link->transaction->request;
}

static inline struct transaction_facts *link_facts(const struct link *link)
{
	return &link->transaction->facts;
}

static inline bool link_has_request(const struct link *link)
{
	return link_request(link)->state != REQUEST_NONE;
}

/* Whether the link has a client, and has taken nothing from that client yet. */
static inline bool link_awaits_request(const struct link *link)
{
	return link->state == LINK_ATTACHED || link->state == LINK_TRIED_STARTUP;
}

/* Whether the server may be working on something that the client asked for. */
static inline bool link_is_running(const struct link *link)
{
	return link_has_request(link) &&
	       (!ledger_is_settled(&link->ledger) || request_is_copying(link_request(link)));
}

static inline bool link_has_lost_backend(const struct link *link)
{
	return link->fault >= LINK_BACKEND_FAULT;
}

/* Whether the client can give the backend back. The link must have settled. */
static inline bool link_can_release(const struct link *link)
{
	return link->status == TXN_IDLE && !link->pins && !link->options->keeps_backend &&
	       link_request(link)->wanted < MESSAGE_HEAD_SIZE;
}

/* Whether the transaction may have drawn from a sequence. */
static inline bool link_has_drawn(const struct link *link)
{
	return link_facts(link)->flags & SQL_MAY_NEXTVAL;
}

static inline void link_pin(struct link *link, unsigned pins)
{
	link->pins |= pins;
}

static inline void link_unpin(struct link *link, unsigned pins)
{
	link->pins &= ~pins;
}

/* Has the backend closed as soon as it is free. */
static inline void link_retire(struct link *link)
{
	mirror_note_lasting_change(&link->mirror);
}

static inline void link_note_terminate(struct link *link)
{
	link->fault = LINK_CLIENT_LEFT;
}

/* Sets what the link does next once it has no client, in place of any earlier chore. */
static inline void link_plan_chore(struct link *link, enum chore chore)
{
	link->chore = chore;
}

static inline enum chore link_take_chore(struct link *link)
{
	enum chore chore = link->chore;

	link->chore = CHORE_NONE;
	return chore;
}

/* Asks for link_settle() to be called again after `delay`. A delay of 0 withdraws the request. */
static inline void link_poll_after(struct link *link, usec_t delay)
{
	link->poll_after = delay;
}

/* Decides whether the reply that is being read, with any streamed rest, goes to the client. */
static inline void link_route_reply(struct link *link, bool is_forwarded)
{
	link->reply_forwarded = is_forwarded;
}

static inline void link_count_client_parse(struct link *link)
{
	link->counts.client_parses++;
}

static inline void link_count_server_parse(struct link *link)
{
	link->counts.server_parses++;
}

static inline void link_count_bind(struct link *link)
{
	link->counts.binds++;
}

/*
 * Keeps the statements that are prepared from now on from serving other transactions, because the
 * backend's settings may no longer be the mirror's.
 */
static inline void link_keep_plans_private(struct link *link)
{
	link->private_context = session_new_id();
}

/* Lets statements be shared again, now that the mirror has the backend's settings. */
static inline void link_share_plans(struct link *link)
{
	link->private_context = 0;
}

static inline void link_send_replies_to(struct link *link, struct buf *out)
{
	link->to_client = out;
}

/* Counts a cancel request: +1 when it is sent, and -1 when the server has dealt with it. */
static inline void link_count_cancel(struct link *link, int change)
{
	link->cancels_in_flight += (unsigned)change;
}

/* Returns a number that is unique in the process, without touching memory that workers share. */
static inline uint64_t link_new_serial(struct link *link)
{
	return link->mirror.id << 32 ^ ++link->last_serial;
}
