#include "base/log_sink.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <syslog.h>
#include <time.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/utf8.h"

struct log_sink {
	enum log_format format;
	bool quiet, file_failing, syslog_open;
	int file;
	/* The name for syslog, or NULL if syslog is off. */
	char *ident;
	int facility;
};

static const struct {
	const char *text, *json;
	int priority;
} levels[] = {
	[LEVEL_DEBUG] = { "DEBUG", "debug", LOG_DEBUG },
	[LEVEL_INFO] = { "LOG", "info", LOG_INFO },
	[LEVEL_WARNING] = { "WARNING", "warning", LOG_WARNING },
	[LEVEL_ERROR] = { "ERROR", "error", LOG_ERR },
};

struct log_sink *log_sink_open(const struct log_options *options, char **error)
{
	/* Without O_NONBLOCK, a FIFO with no reader would hang the caller. */
	const int flags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
	bool has_file = options->file && *options->file;
	int file = has_file ? open(options->file, flags, 0640) : -1;

	if (has_file && file < 0) {
		*error = xasprintf("cannot open the log file %s: %s", options->file,
		                   strerror(errno));
		return NULL;
	}

	struct log_sink *sink = xmalloc(sizeof(*sink));
	*sink = (struct log_sink){
		.format = options->format,
		.quiet = options->quiet,
		.file = file,
		.ident = options->syslog ? xstrdup(options->syslog_ident) : NULL,
		.facility = options->syslog_facility,
	};
	return sink;
}

void log_sink_close(struct log_sink *sink)
{
	if (!sink)
		return;
	if (sink->file >= 0)
		close(sink->file);
	if (sink->syslog_open)
		closelog();
	free(sink->ident);
	free(sink);
}

/* Returns whether a character could end a line or steer a terminal. */
static bool is_control(uint32_t code)
{
	return code < 0x20 || (code >= 0x7f && code <= 0x9f) || code == 0x2028 || code == 0x2029;
}

static void append_escaped(struct buf *out, const char *message, bool json)
{
	for (const unsigned char *at = (const unsigned char *)message; *at;) {
		uint32_t code;
		size_t len = utf8_decode((const char *)at, &code);

		if (len == 0)
			buf_printf(out, json ? "\\\\x%02x" : "\\x%02x", *at);
		else if (is_control(code))
			buf_printf(out, json || len > 1 ? "\\u%04x" : "\\x%02x", code);
		else if (json && (code == '"' || code == '\\'))
			buf_printf(out, "\\%c", *at);
		else
			buf_append(out, at, len);
		at += len ? len : 1;
	}
}

/*
 * Formats a line. Returns where the part for syslog starts, since syslog adds its own time and
 * process id.
 */
static size_t render(struct buf *out, bool json, enum log_level level, usec_t time,
                     const char *message)
{
	time_t seconds = (time_t)(time / SECONDS(1));
	int millis = (int)(time % SECONDS(1) / MILLISECONDS(1));
	struct tm parts = { 0 };
	char stamp[32];

	gmtime_r(&seconds, &parts);
	strftime(stamp, sizeof(stamp), json ? "%Y-%m-%dT%H:%M:%S" : "%Y-%m-%d %H:%M:%S", &parts);
	if (json)
		buf_printf(out, "{\"time\":\"%s.%03dZ\",\"level\":\"%s\",\"pid\":%d,\"message\":\"",
		           stamp, millis, levels[level].json, (int)getpid());
	else
		buf_printf(out, "%s.%03d UTC [%d] %s ", stamp, millis, (int)getpid(),
		           levels[level].text);

	size_t start = json ? 0 : buf_len(out);
	append_escaped(out, message, json);
	buf_append_text(out, json ? "\"}\n" : "\n");
	return start;
}

static bool write_all(int fd, struct span bytes)
{
	while (bytes.len) {
		ssize_t written = write(fd, bytes.data, bytes.len);

		if (written >= 0)
			bytes = span_after(bytes, (size_t)written);
		else if (errno == EAGAIN)
			poll(&(struct pollfd){ .fd = fd, .events = POLLOUT }, 1, -1);
		else if (errno != EINTR)
			return false;
	}
	return true;
}

/* A full disk is reported once, on stderr, until a write succeeds again. */
static void write_file(struct log_sink *sink, struct span line, usec_t time)
{
	bool was_failing = sink->file_failing;

	sink->file_failing = !write_all(sink->file, line);
	if (!sink->file_failing || was_failing)
		return;

	char *message = xasprintf("cannot write to the log file: %s", strerror(errno));
	struct buf complaint = { 0 };

	render(&complaint, sink->format == FORMAT_JSON, LEVEL_ERROR, time, message);
	write_all(STDERR_FILENO, buf_span(&complaint));
	buf_release(&complaint);
	free(message);
}

static void write_syslog(struct log_sink *sink, enum log_level level, struct span text)
{
	if (!sink->syslog_open)
		openlog(sink->ident, LOG_PID, sink->facility);
	sink->syslog_open = true;
	syslog(levels[level].priority, "%.*s", (int)text.len - 1, text.data);
}

void log_sink_write(struct log_sink *sink, enum log_level level, usec_t time, const char *message)
{
	struct buf line = { 0 };
	size_t start = render(&line, sink && sink->format == FORMAT_JSON, level, time, message);

	if (!sink || !sink->quiet)
		write_all(STDERR_FILENO, buf_span(&line));
	if (sink && sink->file >= 0)
		write_file(sink, buf_span(&line), time);
	if (sink && sink->ident)
		write_syslog(sink, level, span_after(buf_span(&line), start));
	buf_release(&line);
}
