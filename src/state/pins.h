/* Decides what keeps a backend with its client, and limits how many backends are kept so. */
#pragma once

#include "link/link.h"

/* Has the next probe count whatever a statement with these flags may make or end. */
void pins_suspect(struct link *link, uint32_t flags);
/* Returns the pins that a statement with these flags makes, and that no probe can count. */
unsigned pins_made_by(uint32_t flags);

/*
 * Whether a statement with these flags may run. If not, the request has been refused. With
 * `may_end_first`, what it makes may be gone again before its transaction ends.
 */
bool pins_admit(struct link *link, uint32_t flags, bool may_end_first);
/*
 * Begins and ends the pins that no probe counts, by what has been sent. Call it between
 * transactions.
 */
void pins_settle_uncounted(struct link *link);
/*
 * Counts the backend as pinned or not, and fails the client past max_pinned_backends. Call it
 * between transactions.
 */
void pins_count(struct link *link);
/* Takes the backend out of the pool's count of pinned backends, if it is in it. */
void pins_uncount(struct link *link);
