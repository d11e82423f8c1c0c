/*
 * A link is the pooler's end of one backend: the ledger of the replies that it owes, and the mirror of
 * its session state. It serves one client after another, and works on that client's transaction. It
 * has no sockets: forward/ feeds it bytes, and bytes leave through two buffers.
 *
 *              attach                        first message
 *     FREE ------------> ATTACHED -------------------------------> SERVING
 *      ^ ^                  |                                      ^ | ^ |
 *      | |                  +-------> TRIED_STARTUP ---------------+ | | | a replay,
 *      | +------------------------------ release --------------------+ | v or its client has gone
 *      +------------------------ rolled back ------------------------ ABORTING
 */
#pragma once

#include "link/ledger.h"
#include "link/mirror.h"
#include "session/transaction.h"

enum link_state {
	LINK_FREE,          /* it has no client, but may have chores */
	LINK_ATTACHED,      /* nothing has been taken from its client yet */
	LINK_TRIED_STARTUP, /* the same, and the client's start-up settings have been sent */
	LINK_SERVING,
	LINK_ABORTING, /* it drops the replies that are owed, and rolls back */
};

/* A graver fault replaces a lesser one. */
enum link_fault {
	LINK_SOUND,
	LINK_CLIENT_LEFT,   /* the client sent Terminate */
	LINK_CLIENT_FAULT,  /* the client must go; the backend may be reusable */
	LINK_BACKEND_FAULT, /* the backend must go, and so must a client that loses something by that */
	/* The backend must go, and nothing of the client's request has run on it. */
	LINK_BACKEND_DIED_UNREAD,
	LINK_BACKEND_UNFIT, /* for this client */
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
	CHORE_READ_DEFAULTS,  /* of a new backend */
	CHORE_READ_INHERITED, /* what connect_query and login triggers have left */
	CHORE_AFTER_CLIENT,   /* find out what a client that has gone may have left */
	CHORE_RESET,          /* run server_reset_query */
	CHORE_SCRUB,
	CHORE_RENEW_MAP, /* take a step for the hazard map */
};

/* For the statistics. Only named statements count. */
struct link_counts {
	uint32_t client_parses, server_parses, binds;
};

struct link {
	enum link_state state;
	struct shared_state *shared;
	const struct session_options *options;
	struct buf *to_backend, *to_client;
	struct session *session;         /* NULL between clients */
	struct transaction *transaction; /* the client's, or else `own` */

	struct mirror mirror;
	struct ledger ledger;
	enum stream_state stream;
	enum txn_status status; /* at the last ReadyForQuery */
	uint64_t last_serial;
	uint64_t private_context; /* keeps statements parsed under unprobed settings apart */

	unsigned pins;          /* PIN_BIT()s */
	unsigned unprobed_pins; /* those that it may have, in session mode */
	bool counts_as_pinned;

	/* Between transactions. */
	enum chore chore;
	struct hazard_view hazards;
	struct probe_plan next_probe;
	struct probe *probe;
	struct settings *tried_startup; /* as the client gave them */
	unsigned cancels_in_flight;     /* nothing new starts while one could hit it */
	usec_t poll_after;              /* if not 0, link_settle() is due again after this long */
	uint8_t rollbacks;
	enum txn_status aborted_status; /* what the failure had left, before the rollback */

	/* The reply that is being read. */
	size_t reply_rest, reply_wanted;
	bool reply_forwarded;
	struct buf types; /* a ParameterDescription, until its RowDescription comes */
	struct buf refusal, scratch;

	struct link_counts counts;
	char database_to_vacate[SQL_NAME_SIZE];
	enum link_fault fault;
	struct buf fault_report; /* an ErrorResponse that says why */

	/* For the pooler's own statements, and to roll back what a client has abandoned. */
	struct transaction own;
};

/* forward/attach.h has the rest of a link's life. */
void link_init(struct link *link, struct shared_state *shared,
               const struct session_options *options, struct buf *to_backend);
void link_set_state(struct link *link, enum link_state state);

void link_fail(struct link *link, enum link_fault fault, const char *sqlstate, const char *format,
               ...) PRINTF_LIKE(4, 5);
void link_fail_unfit(struct link *link, const char *why);

/* Gives the counts since the last call. */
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

/* Whether it has a client, and has taken nothing from it yet. */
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

/* For a link that has settled. */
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
	link->mirror.spent = true;
}

/* Statements that are prepared from here to the transaction's end serve no other transaction. */
static inline void link_keep_plans_private(struct link *link)
{
	link->private_context = session_new_id();
}

static inline void link_send_replies_to(struct link *link, struct buf *out)
{
	link->to_client = out;
}

/* Each cancel request that is sent to the backend is counted until the server has dealt with it. */
static inline void link_count_cancel(struct link *link, int change)
{
	link->cancels_in_flight += (unsigned)change;
}

/* Unique in the process, without touching memory that workers share. */
static inline uint64_t link_new_serial(struct link *link)
{
	return link->mirror.id << 32 ^ ++link->last_serial;
}
