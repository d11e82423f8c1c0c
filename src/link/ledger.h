/*
 * The reply ledger: for each message sent to a backend, in order, the reply that it is owed, who
 * gets that reply, and what changes once it has come. A zeroed struct is an empty ledger.
 */
#pragma once

#include "base/buf.h"

enum owed_kind {
	OWED_PARSE,
	OWED_BIND,
	OWED_CLOSE,
	OWED_DESCRIBE,
	OWED_EXECUTE,
	OWED_STATEMENTS, /* the next `count` statements of a Query; see OWED_QUERY */
	/* The next two kinds end with ReadyForQuery, and an error does not drop them. */
	OWED_QUERY, /* whatever remains of a Query or a FunctionCall */
	OWED_SYNC,
};

/* On whose behalf a message was sent, which decides who gets its replies and its error. */
enum route {
	ROUTE_CLIENT,  /* the client asked, and gets everything */
	ROUTE_HELPER,  /* sent so that the client's message works; the client gets only an error */
	ROUTE_PRELUDE, /* readies the backend; after an error nothing of the client's may run */
	ROUTE_BEGIN,   /* a prelude's deferred BEGIN, whose error is the client's own */
	ROUTE_CHORE,   /* the pooler's own; an error leaves the backend's state unknown */
	ROUTE_ASIDE,   /* the pooler's own; an error does not matter */
};

/* What changes once a message has succeeded. Bare names in backquotes are fields of the entry. */
enum effect {
	EFFECT_NONE,
	EFFECT_REFUSE,           /* sent in order to fail; the client gets `link->refusal` */
	EFFECT_USE_SLOT,         /* `binding` ran under the name of slot `number` */
	EFFECT_DESCRIBE_SLOT,    /* `slot` is described, for `binding` */
	EFFECT_CLOSE_SLOT,       /* slot `number` is closed */
	EFFECT_CLOSE_NAME,       /* the alias with the name of `owned` is closed */
	EFFECT_PARSE_NAME,       /* an empty statement holds the name of `owned` */
	EFFECT_DESCRIBE_NAME,    /* `binding` now stands under its own name */
	EFFECT_DESCRIBE_UNNAMED, /* `binding` keeps the parameter types that the client is told */
	EFFECT_PREPARE,          /* `owned` joins the client's names */
	EFFECT_DEALLOCATE,       /* the name of `owned` leaves the client's names */
	EFFECT_DEALLOCATE_ALL,
	EFFECT_DISCARD_ALL,
	EFFECT_SAVEPOINT, /* in this and the next two, `number` hashes the name */
	EFFECT_RELEASE,
	EFFECT_ROLLBACK_TO,
	EFFECT_DISCARD_SEQUENCES,
	EFFECT_LOG_ERROR,
	/*
	 * A SET of temp_buffers or of a custom setting, which a backend may refuse because of what
	 * earlier clients did. `number` is 1 for a custom setting.
	 */
	EFFECT_REFUSABLE_SET,
	/* The rows of the next four effects go to the pooler. */
	EFFECT_ANSWER, /* the answer to question `number` of a probe */
	EFFECT_HAZARD_MAP_ROWS,
	EFFECT_DRAWN_SEQUENCES,
	EFFECT_PERMISSION, /* whether the client may send signal `number` */
};

/* One entry of the ledger. Whoever sends the message fills in its effect. */
struct owed {
	uint8_t kind, route, effect;
	bool for_simple;  /* it serves a Query or a FunctionCall, so no Sync is coming */
	bool commits;     /* its error may come from a commit */
	uint32_t count;   /* how many statements remain, for OWED_STATEMENTS */
	size_t undo_mark; /* where the undo log goes back to if the message fails */
	uint64_t unnamed; /* what the mirror's `unnamed` goes back to if it fails */
	uint64_t number;
	struct binding *binding, *owned;
	struct slot *slot;
};

static inline bool owed_takes_rows(const struct owed *entry)
{
	return entry && entry->effect >= EFFECT_ANSWER;
}

struct ledger {
	struct buf entries;
};

/* Appends an entry. The pointer that it returns lasts until the next call. */
static inline struct owed *ledger_add(struct ledger *ledger, struct owed owed)
{
	struct owed *entry = (struct owed *)buf_reserve(&ledger->entries, sizeof(owed));

	*entry = owed;
	buf_commit(&ledger->entries, sizeof(owed));
	return entry;
}

static inline size_t ledger_depth(const struct ledger *ledger)
{
	return buf_len(&ledger->entries) / sizeof(struct owed);
}

static inline bool ledger_is_settled(const struct ledger *ledger)
{
	return buf_len(&ledger->entries) == 0;
}

/* Returns the oldest entry, or NULL if nothing is owed. */
static inline struct owed *ledger_head(const struct ledger *ledger)
{
	if (ledger_is_settled(ledger))
		return NULL;
	return (struct owed *)(ledger->entries.data + ledger->entries.start);
}

/* Returns the newest entry, which must exist. */
static inline struct owed *ledger_tail(const struct ledger *ledger)
{
	return (struct owed *)(ledger->entries.data + ledger->entries.end) - 1;
}

/* Removes the oldest entry, which must exist. */
static inline struct owed ledger_take(struct ledger *ledger)
{
	struct owed owed;

	memcpy(&owed, buf_span(&ledger->entries).data, sizeof(owed));
	buf_consume(&ledger->entries, sizeof(owed));
	return owed;
}
