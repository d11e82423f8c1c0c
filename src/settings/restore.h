/* Brings a backend's state to what a client expects. */
#pragma once

#include "link/link.h"

/*
 * Sends what must commit before the attached client's next transaction: a scrub, its settings, and
 * DISCARD SEQUENCES if asked. Usually that is nothing. `sets_role` says that the transaction
 * starts by changing its role.
 */
void restore_session(struct link *link, bool discard_sequences, bool sets_role);

/* Sends a scrub and a Sync for a backend with no client. */
void restore_clean(struct link *link);
/*
 * Whether DISCARD PLANS must go just ahead of a statement with these flags; the caller then sends
 * it. A connection's first temporary table makes the server plan again, since it may shadow another
 * table. A backend that has had one for an earlier client does not do that by itself.
 */
bool restore_must_replan(struct link *link, uint32_t flags, const struct sql_statement *facts);
/* Sends that DISCARD PLANS, if it is needed, ahead of a message's first statement. */
void restore_before_temporary(struct link *link, uint32_t flags, const struct sql_statement *facts);

/* Sends what gives a backend the client's start-up values again after DISCARD ALL. */
void restore_after_discard(struct link *link);

/*
 * Sends the BEGIN that was answered earlier with no backend. Returns false if the caller must wait,
 * because the block had failed and is being failed again.
 */
bool restore_deferred(struct link *link);

/* Appends one statement that gives `setting` its value. */
void restore_write_set(struct buf *sql, struct setting setting, bool local);

/*
 * Sends the whole restoring of the client's settings, as on another backend, and rolls it back. It
 * shows whether the login user has the privileges for that.
 */
void restore_rehearse(struct link *link);

/* Begins a block of the pooler's own, in which none of a client's settings or roles has any say. */
void restore_begin_neutral_block(struct link *link, enum route route);

/* Begins a block that the client's defaults cannot make wait, fail or take predicate locks. */
#define BEGIN_OWN_BLOCK "BEGIN ISOLATION LEVEL READ COMMITTED"
