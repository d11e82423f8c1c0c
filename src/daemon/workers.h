/* Starts, reconfigures and stops everything that serves clients. For the main thread. */
#pragma once

#include "runtime/runtime.h"

/*
 * Opens the listening sockets, or takes the `inherited` ones, without accepting yet. False, with
 * `*error` to free.
 */
bool proxy_listen(const struct runtime *runtime, unsigned inherited, char **error);
/* Starts the workers, and accepts. */
bool proxy_start(struct runtime *runtime, char **error);

/* Returns once every worker has the new snapshot. */
void proxy_configure(struct runtime *runtime);

/* Stops accepting, and ends each client as soon as it is between transactions: see drain.h. */
void proxy_drain(void);

/* Ends whatever is left. Also for a start that failed. */
void proxy_stop(void);
