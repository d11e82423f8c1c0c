/* What a link does between requests: rolling back, the verdict on hazards, probes and scrubs. */
#pragma once

#include "link/link.h"

/*
 * Starts whatever is due. True when the backend owes nothing and nothing is left to do. Otherwise
 * call it again after the next reply, or after `link->poll_after`.
 */
bool link_settle(struct link *link);

/* Drops the rest of the request's replies and rolls back. Wait for link_settle(). */
void link_abort(struct link *link);

/* Each of these gives a link with no client a chore. Wait for link_settle(). */

/* For a client that has given the backend back. */
void link_clean_after_release(struct link *link);
/* Scrubs a dirty backend now, rather than ahead of its next client's statement. */
void link_scrub(struct link *link);
/* Runs `sql`. An error is a fault. */
void link_check(struct link *link, const char *sql);
/* Takes a step for the hazard map, if it is time to. */
void link_renew_if_due(struct link *link, usec_t now);
/* The same, but only to go on with a renewal that others have left. True if it will. */
bool link_finish_renewal(struct link *link, usec_t now);

/* Whether the backend may have state of its client's that the session does not have. */
bool link_may_have_changed(const struct link *link);
