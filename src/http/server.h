/* Serves /metrics, /healthz and /readyz on the main thread. */
#pragma once

#include <stdbool.h>

struct event_base;

/* `address` is a checked host:port. False, with `*error` to free. */
bool http_start(struct event_base *base, const char *address, char **error);
/* Makes /readyz fail from now on. */
void http_report_shutdown(void);
/* Harmless if it was not started. */
void http_stop(void);
