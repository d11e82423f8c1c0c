/*
 * What a transaction has run so far, and how it has ended. These facts decide whether it may be
 * replayed. Whoever sees a statement or a reply reports it through the functions here.
 */
#pragma once

#include "base/clock.h"
#include "sql/facts.h"
#include "wire/writer.h"

/* Two more bits for a statement's flags, which state/hazards.h adds. */
enum {
	HAZARDS_NAMED = 1 << 29,   /* the hazard map has something to say about the statement */
	HAZARDS_UNJUDGED = 1 << 30 /* it calls a routine that the map may not know as it is now */
};

/* This module owns the fields, except for the groups whose heading names another owner. */
struct transaction_facts {
	uint32_t flags;       /* every enum sql_flag seen */
	bool in_block;        /* what has been sent so far leaves a transaction block open */
	bool ended;           /* COMMIT, ROLLBACK or PREPARE TRANSACTION has been sent */
	bool ran_past_end;    /* it has committed, or more has been sent behind its end */
	bool may_self_commit; /* something ran outside a block that is not a plain data statement */
	bool was_rolled_back; /* by ROLLBACK, by the pooler, or by an error outside a block */
	bool failed;          /* some statement has failed */
	bool rebuilt;  /* it is a failed block that stands for one on another backend, or on none */
	bool ran_data; /* a data statement or an EXECUTE has been sent */
	bool wrote;    /* an INSERT, UPDATE, DELETE or MERGE has completed */
	bool outlives_rollback;  /* it has done something that a rollback does not take back */
	bool has_foreign_tables; /* a probe has found some in the database, or could not tell */

	bool had_sequence_values; /* the backend had the client's sequence values at its start */
	bool early_currval;       /* it may have read a sequence value that it did not draw */

	bool resets_all;            /* it has run RESET ALL */
	bool sets_unnamed;          /* its own text changes a setting whose name cannot be told */
	bool stray_set_transaction; /* SET TRANSACTION outside a block is still to be logged */

	/* Owned by state/inspect. */
	bool resets;              /* it has reset a setting by name */
	usec_t statement_timeout; /* as it last set that; 0 if it has not, -1 for no limit */
	char retry_level[12];     /* the value that it last gave pgencore.retry, or empty */

	/* Owned by state/sequences. */
	bool reads_across; /* it reads a sequence value that an earlier transaction drew */

	/* Owned by state/pins. */
	bool pin_is_admitted; /* a pin was allowed uncounted, since it may end with the block */

	/* Owned by forward/extended. */
	bool runs_named_portal; /* an Execute has named a portal */
};

static inline void facts_begin(struct transaction_facts *facts, bool had_sequence_values)
{
	*facts = (struct transaction_facts){ .had_sequence_values = had_sequence_values };
}

/* Records the BEGIN of a block that was opened with no backend, and whether that block failed. */
void facts_note_deferred_begin(struct transaction_facts *facts, enum txn_status status);
/* Records a statement that is about to run. Call it ahead of facts_note_flags() for its flags. */
void facts_note_statement(struct transaction_facts *facts, const struct sql_statement *statement);
/* Records that something with these flags runs, in the client's own text or out of sight. */
void facts_note_flags(struct transaction_facts *facts, uint32_t flags);
/* Follows the block's beginning and end. Call it for each statement, in the order that they run. */
void facts_note_run(struct transaction_facts *facts, const struct sql_statement *statement);

/* Records the command tag of a client's statement. ROLLBACK TO has the same tag as ROLLBACK. */
void facts_note_tag(struct transaction_facts *facts, struct span tag, bool is_rollback_to);
void facts_note_error(struct transaction_facts *facts);
/* Records the status in the ReadyForQuery that ends a request. */
void facts_note_ready(struct transaction_facts *facts, enum txn_status status);
/* Forgets the events that begin or end uncounted pins, once the pins have been changed for them. */
void facts_note_pins_settled(struct transaction_facts *facts);

/* Records that the pooler is rolling the transaction back. */
static inline void facts_note_abort(struct transaction_facts *facts)
{
	facts->was_rolled_back = true;
}

/* Rules out a replay, which would need a savepoint that is not on record. */
static inline void facts_note_untracked_savepoint(struct transaction_facts *facts)
{
	facts->flags |= SQL_UNSURE;
}

/* Records that a routine may call currval() or lastval(). */
static inline void facts_note_hidden_currval(struct transaction_facts *facts)
{
	facts->early_currval |= facts->had_sequence_values;
}

/* Records that a routine has prepared a statement, which no rollback takes back. */
static inline void facts_note_hidden_prepare(struct transaction_facts *facts)
{
	facts->outlives_rollback = true;
}

static inline void facts_note_unnamed_setting(struct transaction_facts *facts)
{
	facts->sets_unnamed = true;
}

static inline void facts_note_foreign_tables(struct transaction_facts *facts, bool may_exist)
{
	facts->has_foreign_tables = may_exist;
}

static inline void facts_note_stray_set_logged(struct transaction_facts *facts)
{
	facts->stray_set_transaction = false;
}

/* Whether the transaction was rolled back with no part of it committed. */
static inline bool facts_show_full_rollback(const struct transaction_facts *facts)
{
	return facts->was_rolled_back && !facts->ran_past_end && !facts->may_self_commit;
}
