/*
 * A subpool's queue of clients that wait for a backend, and the timeouts that end a wait. Only the
 * subpool's worker calls these.
 */
#pragma once

#include "pool/pool.h"

/* Only queues the waiter. subpool_wait() also looks for a backend. */
void waiters_append(struct subpool *subpool, struct waiter *waiter);
/* Does nothing if the waiter is not in the queue. */
void subpool_stop_waiting(struct subpool *subpool, struct waiter *waiter);

/* Refuses or notifies the waiters that have waited long enough. */
void waiters_check_timeouts(struct subpool *subpool);
