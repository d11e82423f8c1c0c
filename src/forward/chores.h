/* What a link does between requests: rolling back, the verdict on hazards, probes and scrubs. */
#pragma once

#include "link/link.h"

/*
 * Starts whatever work is due. Returns true when the backend owes nothing and nothing is left to
 * do. Otherwise call it again after the next reply, or after `link->poll_after`.
 */
bool link_settle(struct link *link);

/*
 * Drops the rest of the request's replies and rolls back. That is done once link_settle() returns
 * true.
 */
void link_abort(struct link *link);

/*
 * The next five functions give a chore to a link with no client. The chore is done once
 * link_settle() returns true.
 */

/* Arranges the reset that `always_scrubs` asks for, after a client has given the backend back. */
void link_clean_after_release(struct link *link);
/* Scrubs a dirty backend now, rather than ahead of its next client's statement. */
void link_scrub(struct link *link);
/* Runs `sql` to check the backend's health. An error is a fault. */
void link_check(struct link *link, const char *sql);
/* Plans a step of the hazard map's renewal, or a check of compiled types, if one is due. */
void link_renew_if_due(struct link *link, usec_t now);
/*
 * Plans a step of a renewal that other links have left unfinished. Returns false if there is none.
 */
bool link_finish_renewal(struct link *link, usec_t now);

/* Whether the backend may have state of its client's that the session does not have. */
bool link_may_have_changed(const struct link *link);
