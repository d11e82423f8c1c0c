/*
 * The log. Any thread may write to it. Control characters in a message are escaped, so text from
 * a peer can be passed as an argument. Secrets and users' data never are.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/clock.h"
#include "base/mem.h"

enum log_level {
	LEVEL_DEBUG,
	LEVEL_INFO,
	LEVEL_WARNING,
	LEVEL_ERROR
};

enum log_format {
	FORMAT_TEXT,
	FORMAT_JSON
};

struct log_options {
	enum log_format format;
	/* Include debug lines (-v). */
	bool verbose;
	/* Include the lines of log_trace() too (-vv). Has no effect without `verbose`. */
	bool tracing;
	/* Write nothing to stderr (-q). */
	bool quiet;
	/* The path of the log file, or NULL or "" for none. */
	const char *file;
	bool syslog;
	const char *syslog_ident;
	int syslog_facility;
};

/*
 * Sets where the log goes, and opens the file afresh, so calling it again follows a rotation. On
 * failure nothing changes, and the caller frees `*error`. The default is text on stderr.
 */
bool log_configure(const struct log_options *options, char **error);

/*
 * Between these two calls, a separate thread does the writing, and lines that it cannot keep up
 * with are dropped and counted. Otherwise a line is written before the call returns. Start after
 * any fork(). Stopping writes what is queued, and gives up on a log that is stuck for 3 seconds.
 * These two and log_configure() are for one thread at a time.
 */
void log_start(void);
void log_stop(void);

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_debug(...) log_write(LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LEVEL_ERROR, __VA_ARGS__)

/* Only log_configure() writes this flag. Read it through log_is_tracing(). */
extern atomic_bool log_tracing;

static inline bool log_is_tracing(void)
{
	return atomic_load_explicit(&log_tracing, memory_order_relaxed);
}

/* Logs a change of state as a debug line. The arguments are evaluated only while tracing. */
#define log_trace(...)                                                                             \
	do {                                                                                       \
		if (log_is_tracing())                                                              \
			log_debug(__VA_ARGS__);                                                    \
	} while (0)

struct log_limit {
	_Atomic usec_t window_start;
	atomic_uint lines;
};

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
	PRINTF_LIKE(3, 4);

/*
 * Logs a line that a peer can cause at will. Each call site writes 10 lines in 10 seconds, and then
 * one that says how many more there were.
 */
#define log_limited(level, ...)                                                                    \
	do {                                                                                       \
		static struct log_limit limit_;                                                    \
		log_write_limited(&limit_, level, __VA_ARGS__);                                    \
	} while (0)
