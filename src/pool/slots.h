/*
 * Counts backends against the limits of their pool, database and user. A backend holds its slot
 * from before it connects until the server has closed its socket, so the server never sees more.
 * Only one that the server has not closed after ten seconds is written off.
 */
#pragma once

#include "pool/registry.h"

/* Opens backends on the calling worker, if the limits allow, until `wanted` are opening. */
void pool_grow(struct subpool *subpool, unsigned wanted, bool may_use_reserve);
/* Opens the backends for which another pool has given up a slot. */
void pool_open_granted(struct subpool *subpool);

void pool_member_init(struct member *member, struct subpool *subpool, const struct mirror *mirror);
/* It has logged in. */
void pool_member_opened(struct member *member);
/* It could not, so the next one waits a while. */
void pool_member_failed(struct member *member, const char *sqlstate, const char *message);
void pool_member_closing(struct member *member);
/* Its socket is closed. */
void pool_member_gone(struct member *member);

/* Marks a free member as closing if its pool has more than `keep`, or is above another limit. */
bool pool_sheds(struct member *member, unsigned keep);
/* Why the last backend could not be opened. */
struct refusal pool_failure(struct pool *pool, char sqlstate[6]);
