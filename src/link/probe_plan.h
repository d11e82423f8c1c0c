/* The questions that a probe must ask, gathered while a transaction runs. See state/probe.h. */
#pragma once

#include "session/settings.h"

/* Why a probe asks for a setting. */
#define ASKED_GUESS ""      /* its name stood in a string */
#define ASKED_MAYBE "may"   /* a routine may have changed it */
#define ASKED_SET "set"     /* a statement set it by name */
#define ASKED_RESET "reset" /* a statement reset it by name */

/* This module owns all the fields. A zeroed plan asks nothing. */
struct probe_plan {
	unsigned pins;       /* the PIN_BIT()s of the objects to count */
	bool everything;     /* unreadable code has run, so all session state must be read */
	bool doubted;        /* a call that names a setting may not have been evaluated */
	bool undone;         /* a change of a setting may have been rolled back */
	bool all_settings;   /* RESET ALL has run */
	bool sets_identity;  /* the client's own text has SET ROLE or SET SESSION AUTHORIZATION */
	bool descriptions;   /* statements that PREPARE has made must be described */
	bool foreign_tables; /* a replay must know whether the database has foreign tables */
	struct settings *names; /* the settings to read, each with its ASKED_ reason */
	/* Names outside ASCII, as the client wrote them, each with the encoding that it used. */
	struct settings *encoded_names;
};

void probe_plan_clear(struct probe_plan *plan);
/* Moves the questions out of `plan`. Descriptions stay, to be asked once the names have settled. */
struct probe_plan probe_plan_take(struct probe_plan *plan);

/* Asks for a setting. `why` is one of the ASKED_ strings, and replaces any earlier reason. */
void probe_plan_setting(struct probe_plan *plan, const char *name, const char *why);
/* Asks for a setting, unless the plan already has a reason to. */
void probe_plan_setting_if_new(struct probe_plan *plan, const char *name, const char *why);
void probe_plan_encoded_setting(struct probe_plan *plan, const char *name, const char *encoding);
/* Drops the settings that were asked for by name, since DISCARD ALL has reset them. */
void probe_plan_forget_settings(struct probe_plan *plan);

static inline void probe_plan_everything(struct probe_plan *plan)
{
	plan->everything = true;
}

static inline void probe_plan_pins(struct probe_plan *plan, unsigned pins)
{
	plan->pins |= pins;
}

static inline void probe_plan_descriptions(struct probe_plan *plan)
{
	plan->descriptions = true;
}

static inline void probe_plan_want_foreign_tables(struct probe_plan *plan, bool is_wanted)
{
	plan->foreign_tables = is_wanted;
}

static inline void probe_plan_note_reset_all(struct probe_plan *plan)
{
	plan->all_settings = true;
}

static inline void probe_plan_note_set_identity(struct probe_plan *plan)
{
	plan->sets_identity = true;
}

/* Records a set_config() that the server may never evaluate. */
static inline void probe_plan_note_doubtful_set(struct probe_plan *plan)
{
	plan->doubted = true;
}

static inline void probe_plan_note_rollback(struct probe_plan *plan)
{
	plan->undone = true;
}
