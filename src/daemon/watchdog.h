/*
 * Feeds systemd's watchdog for as long as the loops of the main thread and of every worker keep
 * running.
 */
#pragma once

#include "base/clock.h"

/* Call this from the main thread's tick while the workers run. It never waits for them. */
void watchdog_tick(usec_t now);
