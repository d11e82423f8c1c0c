/* What a link knows about its backend's session state, and what it has still to find out. */
#pragma once

#include "hazard/watch.h"
#include "link/statement_cache.h"
#include "session/defaults.h"

/* Why a backend stays with its client between transactions. */
enum pin {
	/* A probe counts these, and the pin ends with the last object. */
	PIN_ADVISORY_LOCK,
	PIN_TEMPORARY_OBJECT,
	PIN_HELD_CURSOR,
	PIN_LISTEN,
	PIN_REPLICATION_SLOT,
	COUNTED_PINS,
	PIN_UNNAMED_SETTING = COUNTED_PINS, /* until RESET ALL or DISCARD ALL */
	PIN_PRIVILEGED_SETTING,             /* until the client could set all that is set */
	PIN_BACKUP,                         /* until it is stopped */
	/* These last for as long as the client. */
	PIN_LOADED,
	PIN_UNREADABLE,
	PIN_KINDS,
};

#define PIN_BIT(pin) (1u << (pin))
#define ALL_COUNTED_PINS (PIN_BIT(COUNTED_PINS) - 1)
/* What a scrub or DISCARD ALL leaves. A backend that a client leaves with one of these is closed.
 */
#define UNSCRUBBED_PINS                                                                            \
	(PIN_BIT(PIN_REPLICATION_SLOT) | PIN_BIT(PIN_BACKUP) | PIN_BIT(PIN_LOADED) |               \
	 PIN_BIT(PIN_UNREADABLE))

/* The backend's session state, as far as the pooler has seen or caused it. */
struct mirror {
	uint64_t id;
	uint32_t pid;
	usec_t born;
	usec_t plans_since;      /* when it logged in, or its plans were last discarded */
	unsigned server_version; /* the major one */
	struct defaults *defaults;
	struct settings *reported; /* by ParameterStatus */
	struct settings *settings; /* those that differ from a new connection's */
	bool settings_unknown;
	bool is_superuser; /* the user that it logged in as */

	uint64_t last_session;
	bool dirty; /* something may have changed unseen, so another session needs a scrub first */
	bool has_private_plans;     /* a plan may have one session's settings built into it */
	bool may_have_temp_buffers; /* after which their number cannot be changed */
	bool may_have_slot;         /* a function that makes replication slots has run */
	bool has_verified;          /* the hazard map, since it first served a client */
	bool has_served_others;     /* than `last_session` */
	bool statements_unknown;    /* a routine may have changed them, and no probe has looked */
	bool spent;                 /* it cannot be made fit for another session */

	/* What connect_query left, for every client. */
	struct settings *inherited;
	uint32_t inherited_objects[COUNTED_PINS];
	bool inherits_statements, has_connect_query;

	bool portal_is_own; /* the unnamed portal is left from a statement of the pooler's */
	struct cache cache;
	uint64_t unnamed; /* the serial of its unnamed statement; 0 for none or unknown */

	struct sequence_state {
		uint64_t writer; /* the last session that may have called nextval() */
		bool mixed;      /* so may one before it */
	} sequences;
};

/* Why a probe asks for a setting. */
#define ASKED_GUESS ""    /* it stood in a string */
#define ASKED_MAYBE "may" /* a routine may have changed it */
#define ASKED_SET "set"   /* a statement named it */
#define ASKED_RESET "reset"

/* What the next probe must ask. */
struct probe_plan {
	unsigned pins;
	bool everything;
	bool doubted;       /* what names a setting may not have been evaluated */
	bool undone;        /* or may have been rolled back */
	bool all_settings;  /* RESET ALL */
	bool sets_identity; /* the client's own text has SET ROLE or SET SESSION AUTHORIZATION */
	bool descriptions;  /* of statements that PREPARE has made */
	bool foreign_tables;
	struct settings *names; /* with why each is asked for */
	/* Names outside ASCII, as the client wrote them, with the encoding that it wrote them in.
	 */
	struct settings *encoded_names;
};

/* The link's use of its database's hazard map. See hazards.h. */
struct hazard_view {
	struct hazard_watch *watch; /* NULL if the catalogs may not be read */
	struct hazard_map *map;     /* NULL until there is one */
	bool is_outdated;           /* by DDL that the pooler has seen */

	/* What has run since the last verdict. */
	struct buf statements;
	bool has_overflowed;
	uint32_t judged_by; /* the serial of the map that judged all of it, or 0 */
	unsigned due_pins;  /* that the map asks for, once it is verified */
	uint32_t flags;
	bool has_run, runs_anything, has_logged_in, only_stores, has_new_call, suspects_ddl;
	/* No map has the transaction's own DDL until that has committed. */
	bool defines, defines_hazard, ran_after_defining, is_committing_ddl;

	/* While the verdict waits for the map. */
	usec_t oldest, waiting_since, stepped_at;
	bool is_stepping, step_has_failed;
};
