/*
 * The log. Any thread may write to it. Control characters in a message are escaped, so text from
 * a peer can be passed as an argument. Secrets and users' data never are.
 */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"
#include "base/mem.h"

enum log_level {
	LEVEL_DEBUG,
	LEVEL_INFO,
	LEVEL_WARNING,
	LEVEL_ERROR
};

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_debug(...) log_write(LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LEVEL_ERROR, __VA_ARGS__)

struct log_limit {
	_Atomic usec_t window_start;
	atomic_uint lines;
};

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* For a line that a peer can cause at will: each call site writes 10 lines in 10 seconds. */
#define log_limited(level, ...)                                                                    \
	do {                                                                                       \
		static struct log_limit limit_;                                                    \
		log_write_limited(&limit_, level, __VA_ARGS__);                                    \
	} while (0)
