/*
 * What a pool has learnt about its users' functions and procedures, by name. Thread-safe.
 *
 * The first few transactions that call a routine are followed by a full probe, which also reads
 * the routine's source. One that changed nothing and shows no sign that it could is then called
 * quiet, and costs only a scrub.
 */
#pragma once

#include <pthread.h>

#include "base/map.h"
#include "session/settings.h"

enum routine_trait {
	ROUTINE_UNREAD = 1 << 0,   /* its source has not been looked at */
	ROUTINE_UNPROVEN = 1 << 1, /* it has not run quietly often enough */
	ROUTINE_STATEFUL = 1 << 2,
	ROUTINE_OUTLIVES_ROLLBACK = 1 << 3,
	ROUTINE_HOLDS = 1 << 4,            /* as SQL_HOLDS */
	ROUTINE_SHAPES_CONSTANTS = 1 << 5, /* it may set TimeZone or the like, if only locally */
	ROUTINE_LOADS = 1 << 6,            /* as SQL_LOADS */
};

struct routines {
	pthread_mutex_t lock;
	struct map by_name;
	struct settings *custom_names;
};

void routines_init(struct routines *routines);
void routines_destroy(struct routines *routines);

unsigned routines_traits(struct routines *routines, const char *name);
/* Records that the source has been read, and adds `traits`. */
void routines_learn(struct routines *routines, const char *name, unsigned traits);
void routines_ran_quietly(struct routines *routines, const char *name);
/* For when some routine has been defined anew. */
void routines_forget(struct routines *routines);

/* pg_settings hides custom settings, so a full probe asks for the ones that sources name. */
void routines_add_custom_name(struct routines *routines, const char *name);
/* A new reference. */
struct settings *routines_custom_names(struct routines *routines);
