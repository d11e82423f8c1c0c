#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

enum {
	WINDOW_LINES = 10,
	WINDOW_SECONDS = 10
};

static void write_line(enum log_level level, const char *format, va_list args)
{
	static const char *const names[] = { "DEBUG", "LOG", "WARNING", "ERROR" };
	char line[1024];

	if (level == LEVEL_DEBUG)
		return;
	vsnprintf(line, sizeof(line), format, args);
	for (char *at = line; *at; at++) {
		if ((unsigned char)*at < ' ')
			*at = '?';
	}
	fprintf(stderr, "%s %s\n", names[level], line);
}

void log_write(enum log_level level, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	write_line(level, format, args);
	va_end(args);
}

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
	usec_t now = clock_now();
	va_list args;

	if (now - limit->window_start > SECONDS(WINDOW_SECONDS)) {
		limit->window_start = now;
		limit->lines = 0;
	}
	if (limit->lines++ >= WINDOW_LINES)
		return;
	va_start(args, format);
	write_line(level, format, args);
	va_end(args);
}
