/* The process's limit on file descriptors. For the main thread. */
#pragma once

#include "runtime/runtime.h"

/* Raises the limit to the hard one, and that too if it is short and the process may. */
void fd_limit_raise(const struct runtime *runtime);
/* Logs a warning if max_client_conn and the backends do not fit. */
void fd_limit_check(const struct runtime *runtime);
