/*
 * Decides when a shutdown starts to close clients. If another process takes over the port, a
 * connection that this one has just accepted should not fail, so each worker first gives its logins
 * time to finish and to begin a transaction.
 */
#pragma once

#include <stdbool.h>

/* Starts the drain. The main thread calls this once no more clients can arrive. */
void drain_begin(bool has_successor);
/*
 * Returns whether the calling worker should close its clients between transactions. Call each tick.
 */
bool drain_tick(void);
/* Whether any worker is still giving its logins time to finish. */
bool drain_is_held(void);
