/* The main thread's event loop, with everything that starts before it and stops after it. */
#pragma once

#include <stdbool.h>

/*
 * Serves clients until a shutdown has ended. `inherited` counts the listening sockets that systemd
 * passed. Returns false, with `*error` to free, if the pooler could not start.
 */
bool main_loop_run(unsigned inherited, char **error);
