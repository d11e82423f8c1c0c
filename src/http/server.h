/* Serves /metrics, /healthz and /readyz on the main thread. */
#pragma once

#include <stdbool.h>

struct event_base;

/*
 * `address` is a host:port that has been checked. Returns false on failure, with `*error` to free.
 */
bool http_start(struct event_base *base, const char *address, char **error);
/* Makes /readyz fail from now on. */
void http_report_shutdown(void);
/* Does nothing if the server was not started. */
void http_stop(void);
