/*
 * Loads the configuration at start-up, and replaces it for a reload or a SET. Only the main thread
 * calls these functions, and its runtime_current() is the configuration in force. A change has
 * reached every worker when its function returns. A failure leaves `*error` for the caller to free.
 */
#pragma once

#include "runtime/runtime.h"

/* What the command line says about the log. */
struct log_flags {
	bool quiet, verbose, tracing;
};

/* Reads every file, and changes nothing outside the process. `path` may be NULL. */
bool daemon_load_config(const char *path, struct log_flags flags, char **error);
bool daemon_open_log(char **error);

/* These two check everything first, and then either swap the configuration or change nothing. */
bool daemon_reload(char **error);
bool daemon_set_key(const char *key, const char *value, char **error);
