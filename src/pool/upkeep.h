/* What pools do by the clock: close idle backends, time out waiters, and keep a minimum size. */
#pragma once

#include "pool/pool.h"

/* Each worker calls this at every tick. */
void upkeep_tick(void);
/* Whether this worker's last tick saw clients of a pool that is no longer configured. */
bool upkeep_found_orphans(void);
