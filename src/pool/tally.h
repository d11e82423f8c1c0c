/*
 * What pools have in common when they share a database or a user: the tally of connections that
 * count against its limits and, for a database, its holds and lanes. A tally exists for as long as
 * something has a reference to it. Callers hold the registry's lock, except where noted.
 */
#pragma once

#include "config/config.h"
#include "retry/retry.h"

enum tally_kind {
	TALLY_DATABASE,
	TALLY_USER
};

struct tally {
	struct map_node node;
	char *name;
	unsigned refs;
	unsigned clients;
	atomic_uint backends, closing; /* also read without the lock */
};

/* A restriction that an operator has put on a database. */
enum hold {
	HOLD_PAUSED = 1,   /* the database keeps no backend, and its clients wait */
	HOLD_DISABLED = 2, /* the database takes no new client */
};

struct database {
	struct tally tally;
	atomic_uint holds; /* while there are any, they count as one reference to the database */
	bool is_automatic; /* the database is served by the `*` entry */
	/* A backend of an older generation is closed as soon as it is free. */
	atomic_uint generation;
	atomic_uint next_host;
	struct lanes lanes;
	struct futility futility;
};

/* A limit of 0 means no limit. */
static inline bool limit_is_reached(unsigned count, int limit)
{
	return limit > 0 && count >= (unsigned)limit;
}

/* The tallies of one kind, by name. */
const struct map *tally_map(enum tally_kind kind);

struct tally *user_tally_retain(const char *name);
void user_tally_release(struct tally *user);

/* `entry` is NULL for a database that is not configured. */
struct database *database_retain(const char *name, const struct config_database *entry);
void database_release(struct database *database);
/* Returns NULL if the name is not in use, and takes no reference. */
struct database *database_find(const char *name);

/* A NULL database stands for the holds that are on all databases. Reading needs no lock. */
unsigned database_holds(const struct database *database);
/* The caller has a reference to the database. */
void database_set_hold(struct database *database, enum hold hold, bool is_on);
