/*
 * Lines always pass through one queue. While the writer thread runs, it alone touches the sink, and
 * never with the lock held. At other times the caller empties the queue itself, under the lock.
 */
#include "base/log.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "base/buf.h"
#include "base/list.h"
#include "base/log_sink.h"

enum {
	WINDOW_LINES = 10,
	WINDOW_SECONDS = 10,
	MAX_MESSAGE = 4096,
	MAX_QUEUED_BYTES = 1 << 20,
	STOP_SECONDS = 3
};

struct line {
	struct list node;
	enum log_level level;
	usec_t time;
	char message[];
};

/* The lines of one call site that went over its limit. */
struct held {
	struct list node;
	const struct log_limit *site;
	enum log_level level;
	unsigned long count;
	usec_t due;
	char *first;
};

atomic_bool log_tracing;
static atomic_bool verbose;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t wake = PTHREAD_COND_INITIALIZER;
static pthread_t writer;

static struct {
	struct list lines, held;
	size_t bytes;
	unsigned long dropped;
	struct log_sink *sink, *next_sink;
	bool threaded, stopping;
} queue = { .lines = { &queue.lines, &queue.lines }, .held = { &queue.held, &queue.held } };

static size_t line_size(const char *message)
{
	return sizeof(struct line) + strlen(message) + 1;
}

static void push(enum log_level level, const char *message)
{
	struct line *line = xmalloc(line_size(message));

	line->level = level;
	line->time = clock_wall();
	memcpy(line->message, message, strlen(message) + 1);
	list_append(&queue.lines, &line->node);
	queue.bytes += line_size(message);
}

static void push_owned(enum log_level level, char *message)
{
	push(level, message);
	free(message);
}

/* Queues the counts of dropped lines, and of held ones whose window has ended. */
static void push_reports(void)
{
	usec_t now = clock_now();

	if (queue.dropped)
		push_owned(LEVEL_WARNING, xasprintf("the log was too slow: %lu lines were dropped",
		                                    queue.dropped));
	queue.dropped = 0;
	list_each(node, &queue.held) {
		struct held *held = CONTAINER_OF(node, struct held, node);

		if (now < held->due && !queue.stopping)
			continue;
		push_owned(held->level,
		           xasprintf("held back %lu similar lines, the first being: %s",
		                     held->count, held->first));
		list_remove(node);
		free(held->first);
		free(held);
	}
}

/* Writes what is queued now. The caller holds the lock. */
static void flush(void)
{
	struct log_sink *old_sink = NULL;
	bool threaded = queue.threaded;
	struct list batch;

	push_reports();
	if (queue.next_sink) {
		old_sink = queue.sink;
		queue.sink = queue.next_sink;
		queue.next_sink = NULL;
	}
	/* The batch takes the head's place in the circular list. */
	list_append(&queue.lines, &batch);
	list_remove(&queue.lines);
	queue.bytes = 0;

	if (threaded)
		pthread_mutex_unlock(&lock);
	log_sink_close(old_sink);
	list_each(node, &batch) {
		struct line *line = CONTAINER_OF(node, struct line, node);

		log_sink_write(queue.sink, line->level, line->time, line->message);
		free(line);
	}
	if (threaded)
		pthread_mutex_lock(&lock);
}

static void deliver_and_unlock(void)
{
	if (queue.threaded)
		pthread_cond_signal(&wake);
	else
		flush();
	pthread_mutex_unlock(&lock);
}

static struct timespec seconds_ahead(int seconds)
{
	struct timespec time;

	clock_gettime(CLOCK_REALTIME, &time);
	time.tv_sec += seconds;
	return time;
}

static void wait_for_work(void)
{
	struct timespec deadline = seconds_ahead(1);

	if (list_is_empty(&queue.held))
		pthread_cond_wait(&wake, &lock);
	else
		pthread_cond_timedwait(&wake, &lock, &deadline);
}

static void *run_writer(void *unused)
{
	pthread_mutex_lock(&lock);
	while (!queue.stopping) {
		if (list_is_empty(&queue.lines) && !queue.next_sink)
			wait_for_work();
		flush();
	}
	/* Other threads may still be logging, so the last lines are written with the lock held. */
	flush();
	queue.threaded = false;
	flush();
	queue.stopping = false;
	pthread_mutex_unlock(&lock);
	buf_store_free();
	return unused;
}

void log_start(void)
{
	sigset_t all, before;
	int failure = 0;

	/* The writer inherits this mask, which leaves signals to the main thread. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	pthread_mutex_lock(&lock);
	if (!queue.threaded) {
		failure = pthread_create(&writer, NULL, run_writer, NULL);
		queue.threaded = !failure;
	}
	pthread_mutex_unlock(&lock);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (failure)
		log_warning("the log has no thread, so a slow one will delay clients: %s",
		            strerror(failure));
}

void log_stop(void)
{
	struct timespec deadline = seconds_ahead(STOP_SECONDS);

	pthread_mutex_lock(&lock);
	bool threaded = queue.threaded;
	queue.stopping = true;
	if (!threaded) {
		flush();
		queue.stopping = false;
	}
	pthread_cond_signal(&wake);
	pthread_mutex_unlock(&lock);
	/* A log that nobody reads must not keep the process from ending. */
	if (threaded)
		pthread_timedjoin_np(writer, NULL, &deadline);
}

bool log_configure(const struct log_options *options, char **error)
{
	struct log_sink *sink = log_sink_open(options, error);

	if (!sink)
		return false;
	verbose = options->verbose;
	log_tracing = options->verbose && options->tracing;
	pthread_mutex_lock(&lock);
	log_sink_close(queue.next_sink);
	queue.next_sink = sink;
	deliver_and_unlock();
	return true;
}

static void format_message(char message[MAX_MESSAGE], const char *format, va_list args)
{
	static const char cut[] = "...";
	int len = vsnprintf(message, MAX_MESSAGE, format, args);

	if (len < 0 || len >= MAX_MESSAGE)
		memcpy(len < 0 ? message : message + MAX_MESSAGE - sizeof(cut), cut, sizeof(cut));
}

static void write_line(enum log_level level, const char *format, va_list args)
{
	char message[MAX_MESSAGE];

	format_message(message, format, args);
	pthread_mutex_lock(&lock);
	if (queue.bytes + line_size(message) > MAX_QUEUED_BYTES)
		queue.dropped++;
	else
		push(level, message);
	deliver_and_unlock();
}

static void hold_line(const struct log_limit *site, enum log_level level, const char *format,
                      va_list args)
{
	char message[MAX_MESSAGE];

	pthread_mutex_lock(&lock);
	list_each(node, &queue.held) {
		struct held *held = CONTAINER_OF(node, struct held, node);

		if (held->site == site) {
			held->count++;
			pthread_mutex_unlock(&lock);
			return;
		}
	}
	format_message(message, format, args);

	struct held *held = xmalloc(sizeof(*held));
	*held = (struct held){
		.site = site,
		.level = level,
		.count = 1,
		.due = site->window_start + SECONDS(WINDOW_SECONDS),
		.first = xstrdup(message),
	};
	list_append(&queue.held, &held->node);
	deliver_and_unlock();
}

static bool is_wanted(enum log_level level)
{
	return level != LEVEL_DEBUG || atomic_load_explicit(&verbose, memory_order_relaxed);
}

void log_write(enum log_level level, const char *format, ...)
{
	va_list args;

	if (!is_wanted(level))
		return;

	int saved_errno = errno;
	va_start(args, format);
	write_line(level, format, args);
	va_end(args);
	errno = saved_errno;
}

static bool within_limit(struct log_limit *limit)
{
	usec_t now = clock_now(), start = limit->window_start;

	if ((start == 0 || now - start > SECONDS(WINDOW_SECONDS)) &&
	    atomic_compare_exchange_strong(&limit->window_start, &start, now))
		limit->lines = 0;
	return limit->lines++ < WINDOW_LINES;
}

void log_write_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
	va_list args;

	if (!is_wanted(level))
		return;

	int saved_errno = errno;
	va_start(args, format);
	if (within_limit(limit))
		write_line(level, format, args);
	else
		hold_line(limit, level, format, args);
	va_end(args);
	errno = saved_errno;
}
