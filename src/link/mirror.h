/*
 * The mirror: a backend's session state, as far as the pooler has seen or caused it. Other modules
 * report what has happened to the backend through the functions here.
 */
#pragma once

#include "link/pin.h"
#include "link/statement_cache.h"
#include "session/defaults.h"

/* This module owns the fields, except for the groups whose heading names another owner. */
struct mirror {
	uint64_t id; /* unique in the process */
	uint32_t pid;
	usec_t born;
	unsigned server_version; /* the major version */
	bool is_superuser;       /* the user that the backend logged in as is a superuser */
	bool has_connect_query;  /* connect_query was run after the login */

	struct settings *reported; /* the latest values from ParameterStatus */
	struct settings *settings; /* the settings that differ from a new connection's */
	bool settings_unknown;     /* `settings` may be wrong, so a RESET ALL must come first */

	uint64_t last_session;  /* the session whose state the backend has, or 0 */
	bool has_served;        /* the backend has had a client */
	bool has_served_others; /* the backend has passed from one session to another */
	bool dirty; /* something may have changed unseen, so another session needs a scrub first */
	bool spent; /* the backend cannot be made fit for another session */

	usec_t renewed_at; /* when the backend logged in, or was last renewed for a new client */
	bool has_private_plans; /* a plan may have one session's settings built into it */
	bool has_others_plans;  /* a plan may have been made by another session than `last_session`
	                         */
	/* The shape of `last_session`'s last statement that may make a temporary table unseen. */
	uint64_t replanned_for;
	bool statements_unknown; /* a routine may have prepared statements that no probe has seen */
	uint64_t unnamed;        /* the serial of the unnamed statement; 0 for none or unknown */
	bool portal_is_own;      /* the unnamed portal is left from a statement of the pooler's */

	/* Whose values currval() and lastval() would give. */
	struct sequence_state {
		uint64_t writer; /* the last session that may have called nextval() */
		bool mixed;      /* values of an earlier session may remain too */
	} sequences;

	/* Owned by link/statement_cache. */
	struct cache cache;

	/* Owned by state/pins. */
	bool may_have_temp_buffers; /* temporary tables may have been used, fixing temp_buffers */
	bool may_have_slot;         /* a function that makes replication slots has run */

	/* Owned by state/hazards. */
	bool has_verified; /* the hazard map has been verified since the backend's first client */

	/*
	 * Owned by state/probe. What connect_query and login triggers leave, every client inherits.
	 */
	struct defaults *defaults;
	struct settings *inherited;
	uint32_t inherited_objects[COUNTED_PINS];
	bool inherits_statements; /* prepared statements are among what is inherited */
};

void mirror_init(struct mirror *mirror);
void mirror_destroy(struct mirror *mirror);

/* Records the parameters and the process id that the server gave at login. */
void mirror_note_login(struct mirror *mirror, struct settings *reported, uint32_t pid,
                       bool has_connect_query);
/* Takes the backend's present state as the clean one, once connect_query has run. */
void mirror_accept_as_clean(struct mirror *mirror);
/* Records that readying the backend for a client failed part-way, so its state is unknown. */
void mirror_note_failed_restore(struct mirror *mirror);
/* Records that all settings, and the role, have been reset. */
void mirror_note_settings_reset(struct mirror *mirror);
void mirror_note_plans_discarded(struct mirror *mirror);
/* Records that what the backend had cached from before now is being dropped. */
void mirror_note_renewal(struct mirror *mirror);

static inline void mirror_note_attach(struct mirror *mirror, uint64_t session_id)
{
	mirror->has_served_others |= mirror->last_session && mirror->last_session != session_id;
}

/* Records whose state the backend has from now on. A `session_id` of 0 stands for nobody. */
static inline void mirror_hand_over(struct mirror *mirror, uint64_t session_id)
{
	mirror->has_others_plans |= mirror->has_served;
	mirror->replanned_for = 0;
	mirror->last_session = session_id;
	mirror->has_served |= session_id != 0;
}

static inline void mirror_note_parameter_status(struct mirror *mirror, const char *name,
                                                const char *value)
{
	settings_put(&mirror->reported, name, value);
}

/* Records all that is set on the backend, as a probe has found it or the pooler has made it. */
static inline void mirror_note_settings(struct mirror *mirror, struct settings *settings)
{
	settings_assign(&mirror->settings, settings);
}

/* Makes the next restore start from RESET ALL. */
static inline void mirror_doubt_settings(struct mirror *mirror)
{
	mirror->settings_unknown = true;
}

/* Calls for a scrub before the backend serves another session. */
static inline void mirror_note_unseen_change(struct mirror *mirror)
{
	mirror->dirty = true;
}

static inline void mirror_note_replanning(struct mirror *mirror, uint64_t shape)
{
	mirror->replanned_for = shape;
}

/* Records that the temporary table for which plans were discarded may never have been made. */
static inline void mirror_forget_replanning(struct mirror *mirror)
{
	mirror->replanned_for = 0;
}

static inline void mirror_note_scrub(struct mirror *mirror)
{
	mirror->dirty = false;
}

/* Records that no scrub can make the backend fit for another session. */
static inline void mirror_note_lasting_change(struct mirror *mirror)
{
	mirror->spent = true;
}

/* Calls for DISCARD PLANS before the backend serves another session. */
static inline void mirror_note_private_plans(struct mirror *mirror)
{
	mirror->has_private_plans = true;
}

/* Calls for DEALLOCATE ALL when the backend is next cleaned with no client. */
static inline void mirror_doubt_statements(struct mirror *mirror)
{
	mirror->statements_unknown = true;
}

static inline void mirror_note_deallocate_all(struct mirror *mirror)
{
	mirror->statements_unknown = false;
}

/* Records which binding the unnamed statement holds. A `serial` of 0 stands for none. */
static inline void mirror_note_unnamed(struct mirror *mirror, uint64_t serial)
{
	mirror->unnamed = serial;
}

static inline void mirror_forget_unnamed(struct mirror *mirror)
{
	mirror->unnamed = 0;
}

/* Records that a statement of the pooler's has replaced the unnamed statement and portal. */
static inline void mirror_note_own_statement(struct mirror *mirror)
{
	mirror->unnamed = 0;
	mirror->portal_is_own = true;
}

/* Records that the unnamed portal has been closed, or replaced by one of the client's. */
static inline void mirror_forget_own_portal(struct mirror *mirror)
{
	mirror->portal_is_own = false;
}

/* Records that a session may have called nextval(). With `is_mixed`, others' values remain too. */
static inline void mirror_note_nextval(struct mirror *mirror, uint64_t session_id, bool is_mixed)
{
	mirror->sequences = (struct sequence_state){ .writer = session_id, .mixed = is_mixed };
}

static inline void mirror_note_sequences_discarded(struct mirror *mirror)
{
	mirror->sequences = (struct sequence_state){ 0 };
}

/* Records that the backend may hold any session's sequence values. */
static inline void mirror_doubt_sequences(struct mirror *mirror)
{
	mirror->sequences = (struct sequence_state){ .mixed = true };
}
