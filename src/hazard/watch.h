/*
 * Keeps the hazard map of one database on one server up to date, for all pools. Thread-safe.
 *
 * It has no connection of its own. Renewing takes steps, each one round trip on whichever backend
 * is at hand: the fingerprint, and then the rows that differ, a few thousand at a time. One step
 * runs at a time, and rows are judged off the caller's thread.
 */
#pragma once

#include "base/clock.h"
#include "hazard/map.h"

struct hazard_watch;

/* Runs `work` on another thread. Returns false if no thread can take it. */
typedef bool hazard_offload_fn(void (*work)(void *arg), void *arg);

/* Returns a new reference to the watch for `name`, making it if need be. Logs use the name too. */
struct hazard_watch *hazard_watch_open(const char *name, hazard_offload_fn *offload);
/* Retaining or releasing NULL does nothing. */
struct hazard_watch *hazard_watch_retain(struct hazard_watch *watch);
void hazard_watch_release(struct hazard_watch *watch);
/* Returns a hash of the watch's server and database, or 0 for NULL. */
uint64_t hazard_watch_id(const struct hazard_watch *watch);

/*
 * For a user who may not read what `watch` reads, returns a new reference to the watch that omits
 * pg_proc, or NULL if `watch` already omits it. Logs `why` once.
 */
struct hazard_watch *hazard_watch_reduce(struct hazard_watch *watch, const char *why);

/* Makes `*map`, which may be NULL, the latest one. Takes no lock if it already is. */
void hazard_watch_update(struct hazard_watch *watch, struct hazard_map **map);
/* Returns when the map was last verified. A later hazard_watch_update() is at least as recent. */
usec_t hazard_watch_verified_at(const struct hazard_watch *watch);

/* Whether DDL has been seen since the map was last verified. */
bool hazard_watch_is_outdated(const struct hazard_watch *watch);
/* Returns the earliest time of verification that is still trusted, by age alone. */
usec_t hazard_watch_oldest_by_age(const struct hazard_watch *watch, usec_t now);
/* Returns the earliest trusted time of verification, allowing for DDL seen or in flight. */
usec_t hazard_watch_oldest(const struct hazard_watch *watch, usec_t now);
/* Whether to take a step now, so that nobody has to wait for one. */
bool hazard_watch_is_due(const struct hazard_watch *watch, usec_t now);
/* Whether a renewal has been left with rows to read. */
bool hazard_watch_is_unfinished(const struct hazard_watch *watch, usec_t now);
/* Whether the fingerprint is cheap enough to take on a mere suspicion. */
bool hazard_watch_is_cheap(const struct hazard_watch *watch);
/* Whether the map may soon be verified. Not so when renewing fails or has outlasted `patience`. */
bool hazard_watch_is_worth_waiting(const struct hazard_watch *watch, usec_t patience, usec_t now);

/* Call these around a request that may commit DDL. Others can see its effects before its reply. */
void hazard_watch_ddl_sent(struct hazard_watch *watch, usec_t now);
void hazard_watch_ddl_ended(struct hazard_watch *watch, usec_t now);

/* Whether a name that the map lacks was called before, and so does not suggest a new routine. */
bool hazard_watch_knows_call(const struct hazard_watch *watch, uint32_t call);
void hazard_watch_note_call(struct hazard_watch *watch, uint32_t call);

/* Starts a step. Returns false if one is under way, or the last has just failed. */
bool hazard_watch_begin_step(struct hazard_watch *watch, usec_t now);
/*
 * Gives the step's queries, to be run with binary results, search_path = pg_catalog and
 * client_encoding = SQL_ASCII. `denied` is retry_deny_functions.
 */
void hazard_watch_ask(struct hazard_watch *watch, unsigned server_version, const char *denied,
                      void (*send)(void *context, const char *sql), void *context);
/* Takes one DataRow of the step's answers. */
void hazard_watch_take_row(struct hazard_watch *watch, struct span message);
void hazard_watch_end_step(struct hazard_watch *watch, bool is_answered, usec_t now);
