/*
 * Shuts the pooler down, at once or when its clients have finished. Only the main thread uses this
 * module.
 */
#pragma once

#include "console/job.h"

/* Names the event loop that a shutdown ends. */
void shutdown_init(struct event_base *base);

/* Ends the main thread's loop within shutdown_timeout. A second call may hurry the first. */
void shutdown_begin(enum shutdown_mode how);
bool shutdown_has_begun(void);

/* Ends the loop if a shutdown has no more clients to wait for, or has run out of time. */
void shutdown_tick(usec_t now);
