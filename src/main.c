/* The command line, start-up, signals and shutdown. */
#include <event2/event.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>

#include "base/log.h"
#include "proxy/proxy.h"

enum {
	EXIT_USAGE = 2
};

#define DRAIN_POLL MILLISECONDS(20)

static struct {
	const char *config_path;
	bool quiet, verbose;

	struct runtime *runtime;
	struct event_base *base;
	struct event *drain_timer;
	usec_t drain_deadline;
} process;

static const char usage[] =
	"Usage: pgencore [OPTION]... [CONFIG]\n"
	"A PostgreSQL connection pooler. With no CONFIG, it needs DATABASE_URL.\n"
	"\n"
	"  -q, --quiet     write nothing to stderr\n"
	"  -v, --verbose   log more\n"
	"  -V, --version   print the version and exit\n"
	"  -h, --help      print this and exit\n";

static void read_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "quiet", no_argument, NULL, 'q' },
		{ "verbose", no_argument, NULL, 'v' },
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};

	for (int option; (option = getopt_long(argc, argv, "qvVh", options, NULL)) != -1;) {
		if (option == 'q') {
			process.quiet = true;
		} else if (option == 'v') {
			process.verbose = true;
		} else if (option == 'V') {
			puts("pgencore " PGENCORE_VERSION);
			exit(EXIT_SUCCESS);
		} else {
			fputs(usage, option == 'h' ? stdout : stderr);
			exit(option == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
		}
	}
	if (argc - optind > 1) {
		fputs(usage, stderr);
		exit(EXIT_USAGE);
	}
	process.config_path = optind < argc ? argv[optind] : NULL;
}

/* Reads every file. Nothing has changed unless it succeeds. */
static struct runtime *load(char **error)
{
	struct config *config = config_load(process.config_path, error);

	if (!config)
		return NULL;
	if (process.runtime)
		config_keep_fixed(config, process.runtime->config);

	struct runtime *runtime = runtime_load(config, process.runtime, error);
	struct log_options log = config_log_options(config);

	log.quiet |= process.quiet;
	log.verbose |= process.verbose;
	if (runtime && !log_configure(&log, error)) {
		runtime_release(runtime);
		runtime = NULL;
	}
	if (runtime)
		config_log_notes(config);
	config_release(config);
	return runtime;
}

static void reload(void)
{
	char *error;
	struct runtime *runtime = load(&error);

	if (!runtime) {
		log_error("reload failed, and nothing has changed: %s", error);
		free(error);
		return;
	}
	proxy_configure(runtime);
	runtime_release(process.runtime);
	process.runtime = runtime;
	log_info("configuration reloaded");
}

static void on_drain_timer(evutil_socket_t fd, short what, void *arg)
{
	(void)fd, (void)what, (void)arg;
	if (!proxy_has_clients() || clock_now() >= process.drain_deadline)
		event_base_loopbreak(process.base);
}

static void on_signal(evutil_socket_t number, short what, void *arg)
{
	usec_t timeout = process.runtime->config->shutdown_timeout;

	(void)what, (void)arg;
	if (number == SIGHUP) {
		reload();
	} else if (number == SIGQUIT || process.drain_deadline) {
		event_base_loopbreak(process.base);
	} else {
		log_info("shutting down once the transactions under way have ended");
		process.drain_deadline = timeout ? clock_now() + timeout : INT64_MAX;
		proxy_drain();
		event_add(process.drain_timer, &(struct timeval){ .tv_usec = DRAIN_POLL });
	}
}

static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static bool serve(char **error)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGTERM, SIGQUIT };
	struct event *signals[COUNT_OF(numbers)];

	signal(SIGPIPE, SIG_IGN);
	raise_descriptor_limit();
	process.base = event_base_new();
	if (!process.base) {
		*error = xstrdup("cannot make an event loop");
		return false;
	}
	process.drain_timer = event_new(process.base, -1, EV_PERSIST, on_drain_timer, NULL);
	for (size_t i = 0; i < COUNT_OF(numbers); i++) {
		signals[i] = evsignal_new(process.base, numbers[i], on_signal, NULL);
		event_add(signals[i], NULL);
	}

	log_start();
	bool started = proxy_listen(process.runtime, error) && proxy_start(process.runtime, error);
	if (started)
		event_base_dispatch(process.base);
	proxy_stop();
	log_stop();

	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		event_free(signals[i]);
	event_free(process.drain_timer);
	event_base_free(process.base);
	return started;
}

int main(int argc, char **argv)
{
	char *error = NULL;

	read_arguments(argc, argv);
	process.runtime = load(&error);

	bool succeeded = process.runtime && serve(&error);
	if (!succeeded)
		fprintf(stderr, "pgencore: %s\n", error);
	free(error);
	runtime_release(process.runtime);
	buf_store_free();
	return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
