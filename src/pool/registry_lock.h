/*
 * The one lock under which pools are made and connections are counted, and the list of pools that
 * it guards. They are apart from registry.h because the modules below the registry need them too.
 */
#pragma once

#include <stdint.h>

#include "base/list.h"

void registry_lock(void);
void registry_unlock(void);
/* How often a thread has had to wait for the lock. */
uint64_t registry_lock_waits(void);

/* Every pool, linked by its `all` field. The caller holds the lock. */
struct list *registry_pools(void);
