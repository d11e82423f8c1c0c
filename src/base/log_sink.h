/* Where log lines end up: stderr, a file and syslog. One thread at a time uses a sink. */
#pragma once

#include "base/log.h"

struct log_sink;

struct log_sink *log_sink_open(const struct log_options *options, char **error);
/* Accepts NULL. */
void log_sink_close(struct log_sink *sink);
/* Writes a line, and may block. A NULL sink writes text to stderr. */
void log_sink_write(struct log_sink *sink, enum log_level level, usec_t time, const char *message);
