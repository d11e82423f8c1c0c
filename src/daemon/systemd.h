/*
 * What systemd hands to the process, and what the process tells it. For the main thread. Under
 * any other parent, or in a build without libsystemd, it hands over nothing and hears nothing.
 */
#pragma once

#include "base/clock.h"

enum service_state {
	SERVICE_READY,
	SERVICE_RELOADING,
	SERVICE_STOPPING,
	SERVICE_ALIVE
};

void systemd_notify(enum service_state state);

/* How soon each SERVICE_ALIVE must follow the last, or 0 if nobody is watching. */
usec_t systemd_watchdog_timeout(void);

/* How many sockets were passed, from descriptor 3 up. Call it once, before any fork(). */
unsigned systemd_take_sockets(void);
