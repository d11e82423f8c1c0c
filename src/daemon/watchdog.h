/* Feeds systemd's watchdog for as long as the main thread's loop and every worker's turn. */
#pragma once

#include "base/clock.h"

/* For the main thread's tick, while the workers run. It never waits for them. */
void watchdog_tick(usec_t now);
