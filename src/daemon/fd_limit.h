/* The process's limit on file descriptors. Only the main thread uses this module. */
#pragma once

#include "runtime/runtime.h"

/*
 * Raises the soft limit to the hard limit. Raises the hard limit too, if it is too low and the
 * process is allowed to.
 */
void fd_limit_raise(const struct runtime *runtime);
/* Logs a warning if max_client_conn and the backends do not fit. */
void fd_limit_check(const struct runtime *runtime);
