/*
 * When a shutdown starts to end clients. If another process takes over the port, a connection that
 * this one has just accepted should not fail for being early, so each worker first gives its
 * logins time to finish and to begin a transaction.
 */
#pragma once

#include <stdbool.h>

/* For the main thread, once no more clients can arrive. */
void drain_begin(bool has_successor);
/* For each worker's tick: whether it is to end its clients between transactions. */
bool drain_tick(void);
/* Whether a worker is still giving logins that time. */
bool drain_is_held(void);
