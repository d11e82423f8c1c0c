/*
 * A probe asks the server what a transaction left in the session, once that transaction is over
 * and its client has had the reply.
 *
 * The pooler does not model SET, ROLLBACK or locks. It only records what may have changed. If a
 * probe fails, the backend stays with its client for good, so that nothing is lost and nothing
 * leaks.
 */
#pragma once

#include "link/link.h"

enum question {
	ASK_TIMEOUT,
	ASK_VALUES,
	ASK_ENCODED_VALUE,
	ASK_SESSION_SETTINGS,
	ASK_RESET_VALUES,
	ASK_RELOAD,
	ASK_PREPARED,
	ASK_FOREIGN_TABLES,
	ASK_ROLE_DEFAULTS,
	ASK_STARTING_VALUES,
	ASK_LOGIN_TRIGGERS,
	ASK_PINS, /* the first of several: add an enum pin to it */
};

enum probe_kind {
	PROBE_SESSION,
	PROBE_INHERITED, /* reads a new backend, so what it finds is every client's */
	PROBE_DEFAULTS,
	PROBE_REHEARSAL, /* see restore_rehearse() */
	PROBE_SECOND_REHEARSAL,
};

struct probe {
	enum probe_kind kind;
	struct probe_plan plan;
	bool lists, resets; /* whether `listed` and `reset_values` have been asked for */
	struct settings *values, *listed, *reset_values;
	uint32_t objects[COUNTED_PINS];
	bool has_slots;  /* the server still has a statement with a slot's name */
	bool met_reload; /* the server's defaults may have changed between two answers */
	bool failed;     /* the answers are incomplete, and must not be applied */

	usec_t asked_at;
	struct buf starting_values; /* pairs, laid out as in struct settings */
	bool has_login_triggers;    /* the database has an enabled login trigger */
};

/* Says whether the next probe must find out if the database has foreign tables. */
static inline void probe_ask_foreign_tables(struct link *link, bool is_wanted)
{
	facts_note_foreign_tables(link_facts(link), false);
	probe_plan_want_foreign_tables(&link->next_probe, is_wanted);
}

/* Sends the questions that `link->next_probe` calls for. Returns false if there are none. */
bool probe_start(struct link *link);
/* Reads what connect_query and login triggers have left on a new backend. */
void probe_start_inherited(struct link *link);
/* Drops the settings that a session probe has read, and asks its questions again. */
void probe_repeat(struct link *link);
/* Reads the backend's defaults, and what a new one would get. */
void probe_start_defaults(struct link *link);
/* Tests whether the client's settings could be restored on another backend. */
void probe_start_rehearsal(struct link *link, enum probe_kind kind);

/* Takes one row of the answer to `question`. Returns false if the row is malformed. */
bool probe_take_row(struct link *link, uint64_t question, const struct message *row);
/* Handles an error in a probe, or in any other chore. */
void probe_failed(struct link *link, const struct error_fields *error);
/* Applies the answers, once the ledger has settled. It may start another probe. */
void probe_finish(struct link *link);
/*
 * Keeps the questions of a probe under way for the clean-up, when its client is leaving and the
 * answers will have no session to go to.
 */
void probe_lose_session(struct link *link);
void probe_free(struct link *link);
