/* What a link knows about its backend, and about the transaction that runs on it. */
#pragma once

#include "session/cache.h"
#include "session/settings.h"

/* Why a backend stays with its client between transactions. */
enum pin {
	/* A probe counts these four, and the pin ends with the last object. */
	PIN_ADVISORY_LOCK,
	PIN_TEMPORARY_OBJECT,
	PIN_HELD_CURSOR,
	PIN_LISTEN,
	COUNTED_PINS,
	/* These last for as long as the client, and its backend is then closed. */
	PIN_LOADED = COUNTED_PINS,
	PIN_UNREADABLE,
	PIN_KINDS,
};

#define PIN_BIT(pin) (1u << (pin))
#define ALL_COUNTED_PINS (PIN_BIT(COUNTED_PINS) - 1)

/* The backend's session state, as far as the pooler has seen or caused it. */
struct mirror {
	uint64_t id;
	struct settings *reported; /* by ParameterStatus */
	struct settings *settings; /* those that differ from a new connection's */
	bool settings_unknown;
	bool is_superuser; /* the user that it logged in as */

	uint64_t last_session;
	bool dirty; /* something may have changed unseen, so another session needs a scrub first */
	bool statements_unknown; /* a routine may have changed them, and no probe has looked */
	bool spent;              /* it cannot be made fit for another session */

	/* What connect_query left, for every client. */
	struct settings *inherited;
	uint32_t inherited_objects[COUNTED_PINS];
	bool inherits_statements;

	struct cache cache;
	uint64_t unnamed; /* the serial of its unnamed statement; 0 for none or unknown */

	struct sequence_state {
		uint64_t writer; /* the last session that may have called nextval() */
		bool mixed;      /* so may one before it */
		bool shared;     /* it has served another session at all */
	} sequences;
	bool caches_sequences; /* some sequence has CACHE above 1 */
};

/* What the next probe must ask. */
struct asks {
	unsigned pins;
	bool everything;
	bool defaults;     /* a setting may have been reset */
	bool doubted;      /* a setting that was named may not have been set */
	bool all_settings; /* RESET ALL */
	bool descriptions; /* of statements that PREPARE has made */
	bool foreign_tables;
	struct settings *names;    /* "named" if a statement set it; "" for a guess */
	struct settings *routines; /* names only */
};

/* The client's current transaction, as far as it has been sent. The grounds for a retry. */
struct notes {
	uint32_t flags; /* every enum sql_flag seen */
	bool in_block;
	bool ended;           /* by COMMIT, ROLLBACK or PREPARE TRANSACTION */
	bool ran_past_end;    /* it has committed, or more has been sent behind its end */
	bool may_self_commit; /* something ran outside a block that is not a plain data statement */
	bool outlives_rollback;
	bool early_currval;       /* read before any nextval() of its own */
	bool had_sequence_values; /* from before it began */
	bool runs_named_portal;
	bool resets;  /* a setting, by name */
	bool rebuilt; /* it is a failed block that stands for one on another backend, or none */
	bool ran_data, wrote;
	bool failed; /* some statement did */
	bool stray_set_transaction;
	char retry_level[12]; /* what it last set pgencore.retry to, if it has */
};
