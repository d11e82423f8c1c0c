/*
 * What systemd hands to the process, and what the process tells it. Only the main thread uses this
 * module. Under any other parent, or in a build without libsystemd, no sockets are handed over and
 * no notification is sent.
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

/* Returns how soon each SERVICE_ALIVE must follow the last, or 0 if the watchdog is off. */
usec_t systemd_watchdog_timeout(void);

/* Returns how many sockets were passed, from descriptor 3 up. Call it once, before any fork(). */
unsigned systemd_take_sockets(void);
