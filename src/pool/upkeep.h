/* What a pool does by the clock: timeouts, its minimum size, and telling clients of trouble. */
#pragma once

#include "pool/pool.h"

/* On each worker, at every tick. */
void upkeep_tick(void);
/* Whether the last tick saw clients of a pool that is no longer configured. */
bool upkeep_found_orphans(void);

/* Refuses the waiters who have waited long enough. */
void upkeep_waiters(struct subpool *subpool);
