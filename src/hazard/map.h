/*
 * A database's hazard map: for each name, what a statement that mentions it may do out of sight,
 * through routines, triggers, views, rules, policies, defaults and constraints at any depth.
 *
 * A map is immutable and reference-counted. To err on the safe side, it ignores schemas, argument
 * types and conditions. In most databases the map has no entry.
 */
#pragma once

#include <stdatomic.h>

#include "sql/facts.h"

enum hazard_trait {
	HAZARD_SETS_UNNAMED = 1 << 0, /* changes a setting whose name cannot be worked out */
	HAZARD_SHAPES_PLANS = 1 << 1, /* sets TimeZone or the like, if only locally */
	/* An IMMUTABLE routine reads session state, which the planner then builds into plans. */
	HAZARD_FOLDS_STATE = 1 << 2,
	HAZARD_SPENDS_BACKEND = 1 << 3, /* may by mishap leave state that no scrub removes */
	HAZARD_READS_STATE = 1 << 4,    /* reads session state; harmless unless IMMUTABLE */
};

enum {
	HAZARD_SETTINGS = 256, /* further names count as unnamed */
	HAZARD_SETTERS = 4,
	HAZARD_ARGUMENTS = 6, /* a setting's name is looked for in this many arguments */
};

struct hazard {
	uint32_t flags;                          /* enum sql_flag */
	uint32_t traits;                         /* enum hazard_trait */
	uint64_t settings[HAZARD_SETTINGS / 64]; /* a bit for each of the map's `settings` */
};

/* Says that a routine changes the setting that is named by `prefix` and one of its arguments. */
struct hazard_setter {
	unsigned position; /* from 0 */
	char *prefix;
};

struct hazard_entry {
	uint64_t key;
	struct hazard hazard;
	struct hazard_setter *setters;
	unsigned setter_count;
};

struct hazard_map {
	atomic_uint refs;
	uint32_t serial;              /* unique in the process, and never zero */
	struct hazard_entry *entries; /* in order of key */
	size_t entry_count;
	uint32_t *routine_names; /* as in `calls` of a statement's facts, in order */
	size_t routine_count;
	char *settings[HAZARD_SETTINGS]; /* in the server's encoding */
	unsigned setting_count;

	struct hazard always;    /* of operators, casts and domains, which have no name to go by */
	struct hazard on_ddl;    /* of event triggers on DDL */
	struct hazard on_login;  /* of event triggers on login */
	struct hazard any_table; /* of all tables and views, less what would pin */
	struct hazard anything;  /* of everything */
	struct hazard guessed;   /* only settings: the possible names in any routine's source */

	char *percent_type_tables;     /* the names of those that routines take a %TYPE from, with
	                            blanks between */
	bool makes_percent_type_table; /* a routine creates one of those as a temporary table */
	bool lacks_routines;           /* pg_proc may not be read, so any call may do anything */
	bool has_event_triggers;
	bool routines_keep_plans; /* some are in SQL or PL/pgSQL, whose plans stay on a backend */
	bool caches_sequences;
};

/* What the pooler assumes of code that it cannot read. */
#define HAZARD_UNKNOWN_FLAGS (SQL_OPAQUE | SQL_COMPUTED)

/* Retain and release both accept NULL. */
struct hazard_map *hazard_map_retain(struct hazard_map *map);
void hazard_map_release(struct hazard_map *map);

/* Looks up a mention of a call, a table or DDL. NULL if what is mentioned is harmless. */
const struct hazard_entry *hazard_map_find(const struct hazard_map *map,
                                           const struct sql_mention *mention);
/* `call` is one of a statement's `calls`. */
bool hazard_map_has_routine(const struct hazard_map *map, uint32_t call);

/* Merges `more` into `to`. True if `to` has changed. */
bool hazard_add(struct hazard *to, const struct hazard *more);

static inline bool hazard_has_setting(const struct hazard *hazard, unsigned index)
{
	return hazard->settings[index / 64] >> index % 64 & 1;
}

static inline bool hazard_is_harmless(const struct hazard *hazard)
{
	uint64_t any = hazard->flags | (hazard->traits & ~HAZARD_READS_STATE);

	for (size_t i = 0; i < COUNT_OF(hazard->settings); i++)
		any |= hazard->settings[i];
	return !any;
}
