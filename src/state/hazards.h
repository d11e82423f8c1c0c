/*
 * Judges what a client's statements may do out of sight, by the hazard map.
 *
 * A statement is judged as it is sent, by whatever map there is. That verdict is provisional. Once
 * the transaction is over, and before its backend is probed, released or used for a replay, the map
 * must have been verified recently enough; if it has changed, the statements are judged again. If
 * it cannot be verified, they may have done anything. No statement waits for the map.
 */
#pragma once

#include "state/inspect.h"

/* Gives a new link its database's watch, and takes over the reference to `watch`. */
void hazards_start(struct link *link, struct hazard_watch *watch);
void hazards_destroy(struct link *link);
/* Picks up the latest map. Call it before judging statements. */
void hazards_update(struct link *link);

/* Returns the flags that the map adds to those of a statement's own text. */
uint32_t hazards_flags(const struct link *link, const struct sql_statement *facts, struct span sql,
                       struct sql_dialect dialect);
uint32_t hazards_flags_of_prepared(const struct link *link, struct statement *statement);

/* Records what the statement may do, and keeps it for the verdict. */
void hazards_note_statement(const struct inspection *inspection, uint32_t flags);
/* Records that code runs which could call any routine. */
void hazards_note_anything(struct link *link);
/* Records a new backend's login. The verdict on it reads the first map, if that is quick. */
void hazards_note_login(struct link *link, bool has_triggers);
/*
 * Records that plans made from now on may have this session's settings built in. Unless
 * `is_hidden`, the link sees the change coming, so only the plans inside routines are affected.
 */
void hazards_note_private_plans(struct link *link, bool is_hidden);

/* Records that the request being sent may commit the transaction's DDL. */
void hazards_note_commit(struct link *link);
/* Records the end of a request, and so of any commit of DDL in it. */
void hazards_note_request_end(struct link *link);

/*
 * Passes the verdict, between transactions. Returns false while the verdict waits for a reply or
 * for `link->poll_after`. Unless `is_urgent`, a map that is merely old puts the verdict off.
 */
bool hazards_settle(struct link *link, bool is_urgent);
/* Whether a verdict that is still to come is likely to find state that the client would miss. */
bool hazards_may_hide_state(const struct link *link);

/* Whether the map knows what the transaction has run, as far as can be told without a verdict. */
static inline bool hazards_are_known(const struct link *link)
{
	const struct hazard_view *view = &link->hazards;

	return view->map && !view->is_outdated && !view->has_new_call && !view->defines;
}

/* Returns how long the backend has been running a renewal step, or 0 if it is running none. */
static inline usec_t hazards_step_time(const struct link *link, usec_t now)
{
	return link->hazards.is_stepping ? now - link->hazards.stepped_at : 0;
}

/* Whether the link is waiting for the map, and so must take no request. */
static inline bool hazards_are_awaited(const struct link *link)
{
	return link->hazards.waiting_since || link->hazards.is_stepping;
}
