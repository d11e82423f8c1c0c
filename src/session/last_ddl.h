/*
 * Records when DDL last went through any pool. A new connection and a new Parse see the effects of
 * DDL, so what a backend has cached from before then must not serve them. Thread-safe.
 */
#pragma once

#include "base/clock.h"

void ddl_note_seen(void);
/* Returns when DDL was last seen, or 0 if there has been none. */
usec_t ddl_last_seen(void);
/* Returns the earliest time at which something cached may serve a new session or a new Parse. */
usec_t ddl_oldest_trusted(void);
