/*
 * Counts backends against the limits of their pool, database and user. A backend holds its slot
 * from before it connects until the server has closed its socket, so the server never sees more.
 * Only a backend that the server has not closed after ten seconds is written off.
 */
#pragma once

#include "pool/pool.h"

/* Opens backends on the calling worker, if the limits allow, until `wanted` are opening. */
void pool_grow(struct subpool *subpool, unsigned wanted, bool may_use_reserve);
/* Opens the backends for which another pool has given up a slot. */
void pool_open_granted_slots(struct subpool *subpool);

void pool_member_init(struct member *member, struct subpool *subpool, const struct mirror *mirror);
/* Records that the backend has logged in. */
void pool_member_opened(struct member *member);
/* Records that the backend could not log in, and delays the next attempt. */
void pool_member_failed(struct member *member, const char *sqlstate, const char *message);
void pool_member_closing(struct member *member);
/* Frees the backend's slot, once its socket is closed. */
void pool_member_gone(struct member *member);

/*
 * Marks a free member as closing if its pool has more than `keep` backends, or its database or user
 * is above its limit. The caller must close the member if this returns true.
 */
bool pool_retire_if_surplus(struct member *member, unsigned keep);
/* Returns why the last backend could not be opened. The result points into `sqlstate`. */
struct refusal pool_last_failure(struct pool *pool, char sqlstate[6]);
