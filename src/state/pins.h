/* What keeps a backend with its client, and the limit on how many are kept. Internal to session/.
 */
#pragma once

#include "link/link.h"

/* Has the next probe count whatever a statement with these flags may make or end. */
void pins_suspect(struct link *link, uint32_t flags);
/* The pins that no probe can count, and that a statement with these flags makes. */
unsigned pins_made_by(uint32_t flags);

/*
 * Whether a statement with these flags may run. If not, the request has been refused. With
 * `may_end_first`, what it makes may be gone again before its transaction ends.
 */
bool pins_admit(struct link *link, uint32_t flags, bool may_end_first);
/* Between transactions: begins and ends the pins that no probe counts, by what has been sent. */
void pins_settle_uncounted(struct link *link);
/* Between transactions: counts the backend as pinned or not, and faults past the limit. */
void pins_count(struct link *link);
/* For a backend that is being closed. */
void pins_uncount(struct link *link);
