/*
 * Judges what a client's statements may do out of sight, by the hazard map. Internal to session/.
 *
 * A statement is judged as it is sent, by whatever map there is. That verdict is provisional. Once
 * the transaction is over, and before its backend is probed, released or used for a replay, the map
 * must have been verified recently enough; if it has changed, the statements are judged again. If
 * it cannot be verified, they may have done anything. No statement waits for the map.
 */
#pragma once

#include "state/inspect.h"

/* Takes over the reference to `watch`. */
void hazards_start(struct link *link, struct hazard_watch *watch);
void hazards_destroy(struct link *link);
/* Picks up the latest map. Call it before judging statements. */
void hazards_update(struct link *link);

/* The flags that the map adds to those of a statement's own text. */
uint32_t hazards_flags(const struct link *link, const struct sql_statement *facts, struct span sql,
                       struct sql_dialect dialect);
uint32_t hazards_flags_of_prepared(const struct link *link, struct statement *statement);

/* Notices what the statement may do, and keeps it for the verdict. */
void hazards_note_statement(const struct inspection *inspection, uint32_t flags);
/* Something runs that could call any routine. */
void hazards_note_anything(struct link *link);
/* For a new backend. It reads the first map, if that is quick. */
void hazards_note_login(struct link *link, bool has_triggers);
/*
 * What is planned from now on may have this session's settings built in. Unless `is_hidden`, the
 * link sees that coming, so only the plans inside routines are affected.
 */
void hazards_note_private_plans(struct link *link, bool is_hidden);

/* The request that is being sent may commit the transaction's DDL. */
void hazards_note_commit(struct link *link);
/* That request is over. */
void hazards_note_request_end(struct link *link);

/*
 * Between transactions. False while the verdict waits, for a reply or for `link->poll_after`.
 * Unless `is_urgent`, a map that is merely old puts the verdict off.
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

/* How long the server has been asked for the map. 0 if it is not being asked. */
static inline usec_t renewal_step_time(const struct link *link, usec_t now)
{
	return link->hazards.is_stepping ? now - link->hazards.stepped_at : 0;
}

static inline bool hazards_are_awaited(const struct link *link)
{
	return link->hazards.waiting_since || link->hazards.is_stepping;
}
