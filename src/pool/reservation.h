/*
 * A backend on which a client has just drawn from a sequence is reserved for a moment, since that
 * client may ask for lastval() next. Other clients get it only if the pool has no other backend and
 * cannot open one (a soft reservation), or not at all (a firm one).
 *
 * A reservation is made while the client has the backend, and takes effect in subpool_put(). Only
 * the subpool's worker calls these.
 */
#pragma once

#include "pool/member.h"

/* Makes or replaces the reservation of a member that is on no list. */
static inline void member_reserve(struct member *member, enum reservation reservation, usec_t until)
{
	member->reservation = reservation;
	member->reserved_until = until;
}

/* The member must be on no list. For one that is free, call subpool_end_reservation(). */
static inline void member_cancel_reservation(struct member *member)
{
	member->reservation = RESERVED_NOT;
}

/* Puts a reserved member that is on no list at the front of the reserved list. */
void member_set_aside(struct member *member);
/* Returns the backend with this id if it is reserved in this subpool, or else NULL. */
struct member *subpool_find_reserved(struct subpool *subpool, uint64_t id);

/* Makes idle the members whose time is up, and the softly reserved ones that others need. */
void reservations_expire(struct subpool *subpool);
/* Kicks the subpools that have soft reservations, if the pool needs those backends. */
void reservations_reclaim_soft(struct pool *pool);
