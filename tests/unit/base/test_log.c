#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../unit.h"
#include "base/buf.h"
#include "base/log.h"

static char folder[] = "/tmp/pgencore-test-XXXXXX";
static char *path;
static struct buf contents, sent_to_syslog;

/* These stand in for the C library's, so that nothing reaches the machine's syslog. */
void openlog(const char *ident, int option, int facility);
void syslog(int priority, const char *format, ...);
void fortified_syslog(int priority, int flag, const char *format, ...) __asm__("__syslog_chk");

void openlog(const char *ident, int option, int facility)
{
	(void)option;
	buf_printf(&sent_to_syslog, "%s/%d ", ident, facility);
}

static void record(int priority, const char *format, va_list args)
{
	char text[128];

	vsnprintf(text, sizeof(text), format, args);
	buf_printf(&sent_to_syslog, "<%d>%s", priority, text);
}

void syslog(int priority, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	record(priority, format, args);
	va_end(args);
}

void fortified_syslog(int priority, int flag, const char *format, ...)
{
	va_list args;

	(void)flag;
	va_start(args, format);
	record(priority, format, args);
	va_end(args);
}

static void configure(struct log_options options)
{
	char *error;

	options.quiet = true;
	assert_true(log_configure(&options, &error));
}

static void use_fresh_file(struct log_options options)
{
	unlink(path);
	options.file = path;
	configure(options);
}

static void *read_to_end(void *fd)
{
	ssize_t got;

	buf_clear(&contents);
	while ((got = read(*(int *)fd, buf_reserve(&contents, 4096), 4096)) > 0)
		buf_commit(&contents, (size_t)got);
	close(*(int *)fd);
	return NULL;
}

static const char *logged(void)
{
	int fd = open(path, O_RDONLY);

	read_to_end(&fd);
	return buf_string(&contents);
}

static size_t count_of(const char *text, const char *part)
{
	size_t count = 0, len = strlen(part);

	for (; *text; text++)
		count += *text == *part && strncmp(text, part, len) == 0;
	return count;
}

static void a_text_line_has_a_time_and_cannot_be_broken(void **state)
{
	char *expected = xasprintf(
		" UTC [%d] WARNING a\\x0ab\\x1b[0m é\\xff\\xc0\\x80\\u009b\\xe2\\x82\n", getpid());

	(void)state;
	use_fresh_file((struct log_options){ 0 });
	errno = EDOM;
	log_warning("%s", "a\nb\x1b[0m é\xff\xc0\x80\xc2\x9b\xe2\x82");
	assert_int_equal(errno, EDOM);
	assert_string_equal(logged() + strlen("2000-01-01 00:00:00.000"), expected);
	free(expected);
}

static void a_json_line_is_one_valid_object(void **state)
{
	char *expected = xasprintf("Z\",\"level\":\"error\",\"pid\":%d,"
	                           "\"message\":\"\\\"\\\\\\u000aé\\\\xff\"}\n",
	                           getpid());

	(void)state;
	use_fresh_file((struct log_options){ .format = FORMAT_JSON });
	log_error("%s", "\"\\\né\xff");
	assert_string_equal(logged() + strlen("{\"time\":\"2000-01-01T00:00:00.000"), expected);
	free(expected);
}

static void debug_lines_need_verbose(void **state)
{
	(void)state;
	use_fresh_file((struct log_options){ 0 });
	log_debug("detail");
	assert_string_equal(logged(), "");
	use_fresh_file((struct log_options){ .verbose = true });
	log_debug("detail");
	assert_int_equal(count_of(logged(), "DEBUG detail\n"), 1);
}

static void a_trace_evaluates_nothing_unless_tracing(void **state)
{
	int evaluations = 0;

	(void)state;
	use_fresh_file((struct log_options){ .verbose = true });
	log_trace("change %d", ++evaluations);
	assert_string_equal(logged(), "");
	use_fresh_file((struct log_options){ .verbose = true, .tracing = true });
	log_trace("change %d", ++evaluations);
	assert_int_equal(count_of(logged(), "DEBUG change 1\n"), 1);
}

static void a_huge_message_is_cut(void **state)
{
	(void)state;
	use_fresh_file((struct log_options){ 0 });
	log_info("%0100000d", 1);
	assert_in_range(strlen(logged()), 4096, 4200);
	assert_int_equal(count_of(logged(), "0...\n"), 1);
}

static void a_file_that_cannot_be_opened_changes_nothing(void **state)
{
	char *error;

	(void)state;
	use_fresh_file((struct log_options){ 0 });
	assert_false(log_configure(&(struct log_options){ .file = "/nonexistent/log" }, &error));
	assert_int_equal(count_of(error, "/nonexistent/log: No such file"), 1);
	free(error);
	log_info("still here");
	assert_int_equal(count_of(logged(), "still here"), 1);
}

static void syslog_gets_the_bare_message(void **state)
{
	(void)state;
	configure(
		(struct log_options){ .syslog = true, .syslog_ident = "p", .syslog_facility = 8 });
	log_error("100%%\n");
	configure((struct log_options){ 0 });
	assert_string_equal(buf_string(&sent_to_syslog), "p/8 <3>100%\\x0a");
}

static void a_limited_line_says_how_many_were_held_back(void **state)
{
	(void)state;
	use_fresh_file((struct log_options){ 0 });
	for (int at = 0; at < 100; at++)
		log_limited(LEVEL_INFO, "noise %d", at);
	log_stop();
	assert_int_equal(count_of(logged(), "LOG noise"), 10);
	assert_int_equal(
		count_of(logged(), "held back 90 similar lines, the first being: noise 10"), 1);
}

static void *log_many(void *unused)
{
	for (int at = 0; at < 1000; at++)
		log_info("busy");
	return unused;
}

static void stopping_writes_every_threads_lines(void **state)
{
	pthread_t threads[4];

	(void)state;
	log_start();
	use_fresh_file((struct log_options){ 0 });
	for (size_t at = 0; at < COUNT_OF(threads); at++)
		assert_int_equal(pthread_create(&threads[at], NULL, log_many, NULL), 0);
	for (size_t at = 0; at < COUNT_OF(threads); at++)
		pthread_join(threads[at], NULL);
	log_stop();
	assert_int_equal(count_of(logged(), "LOG busy\n"), 4000);
}

/* Nobody reads the FIFO while the lines are logged, so a call that blocked would hang the test. */
static void a_stuck_log_drops_lines_and_counts_them(void **state)
{
	static const char report[] = "too slow: ";
	pthread_t reader;

	(void)state;
	unlink(path);
	assert_int_equal(mkfifo(path, 0600), 0);

	int fd = open(path, O_RDONLY | O_NONBLOCK);
	configure((struct log_options){ .file = path });
	assert_int_equal(fcntl(fd, F_SETFL, 0), 0);
	log_start();
	for (int at = 0; at < 5000; at++)
		log_info("%01000d!", at);
	assert_int_equal(pthread_create(&reader, NULL, read_to_end, &fd), 0);
	log_stop();
	configure((struct log_options){ 0 });
	pthread_join(reader, NULL);

	size_t dropped = 0;
	for (const char *at = buf_string(&contents); (at = strstr(at, report)); at++)
		dropped += strtoul(at + strlen(report), NULL, 10);
	assert_true(dropped > 0);
	assert_int_equal(count_of(buf_string(&contents), "!\n") + dropped, 5000);
}

static int make_folder(void **state)
{
	(void)state;
	if (!mkdtemp(folder))
		return -1;
	path = xasprintf("%s/log", folder);
	return 0;
}

static int remove_folder(void **state)
{
	(void)state;
	unlink(path);
	return rmdir(folder);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_text_line_has_a_time_and_cannot_be_broken),
		cmocka_unit_test(a_json_line_is_one_valid_object),
		cmocka_unit_test(debug_lines_need_verbose),
		cmocka_unit_test(a_trace_evaluates_nothing_unless_tracing),
		cmocka_unit_test(a_huge_message_is_cut),
		cmocka_unit_test(a_file_that_cannot_be_opened_changes_nothing),
		cmocka_unit_test(syslog_gets_the_bare_message),
		cmocka_unit_test(a_limited_line_says_how_many_were_held_back),
		cmocka_unit_test(stopping_writes_every_threads_lines),
		cmocka_unit_test(a_stuck_log_drops_lines_and_counts_them),
	};

	return cmocka_run_group_tests(tests, make_folder, remove_folder);
}
