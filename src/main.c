/* The command line, start-up and signals. */
#include <event2/event.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "daemon/control.h"
#include "daemon/descriptors.h"
#include "daemon/ping.h"
#include "daemon/process.h"
#include "daemon/systemd.h"

enum {
	EXIT_USAGE = 2
};

struct arguments {
	const char *config_path, *user;
	struct log_flags log;
	bool detaches, only_checks, only_pings;
};

static const int handled_signals[] = { SIGHUP, SIGINT, SIGTERM, SIGQUIT, SIGUSR1, SIGUSR2 };

static const char usage[] =
	"Usage: pgencore [OPTION]... [CONFIG]\n"
	"A PostgreSQL connection pooler. With no CONFIG, it needs DATABASE_URL.\n"
	"\n"
	"  -d, --daemon      run in the background\n"
	"  -u, --user=NAME   switch to this system user\n"
	"  -q, --quiet       write nothing to stderr\n"
	"  -v, --verbose     log more; twice, trace changes of state too\n"
	"      --check       check the configuration and exit\n"
	"      --ping        exit with 0 if a pooler answers where CONFIG listens\n"
	"  -V, --version     print the version and exit\n"
	"  -h, --help        print this and exit\n";

static _Noreturn void leave(int status, const char *text)
{
	fputs(text, status == EXIT_SUCCESS ? stdout : stderr);
	exit(status);
}

static void take_option(struct arguments *arguments, int option)
{
	switch (option) {
	case 'd':
		arguments->detaches = true;
		break;
	case 'u':
		arguments->user = optarg;
		break;
	case 'q':
		arguments->log.quiet = true;
		break;
	case 'v':
		arguments->log.tracing = arguments->log.verbose;
		arguments->log.verbose = true;
		break;
	case 'c':
		arguments->only_checks = true;
		break;
	case 'p':
		arguments->only_pings = true;
		break;
	case 'R':
		leave(EXIT_USAGE,
		      "pgencore: -R is not supported; to restart with no gap, start another "
		      "copy with so_reuseport and then stop the old one\n");
	case 'V':
		leave(EXIT_SUCCESS, "pgencore " PGENCORE_VERSION "\n");
	default:
		leave(option == 'h' ? EXIT_SUCCESS : EXIT_USAGE, usage);
	}
}

/* A container's health check shares the environment, but not the command line. */
static const char *named_by_environment(void)
{
	const char *path = getenv("PGENCORE_CONFFILE");

	return path && *path ? path : NULL;
}

static struct arguments read_arguments(int argc, char **argv)
{
	static const struct option options[] = {
		{ "daemon", no_argument, NULL, 'd' }, { "user", required_argument, NULL, 'u' },
		{ "quiet", no_argument, NULL, 'q' },  { "verbose", no_argument, NULL, 'v' },
		{ "check", no_argument, NULL, 'c' },  { "ping", no_argument, NULL, 'p' },
		{ "reboot", no_argument, NULL, 'R' }, { "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },   { 0 },
	};
	struct arguments arguments = { 0 };

	for (int option; (option = getopt_long(argc, argv, "du:qvRVh", options, NULL)) != -1;)
		take_option(&arguments, option);
	if (argc - optind > 1 || (arguments.only_checks && arguments.only_pings))
		leave(EXIT_USAGE, usage);
	arguments.config_path = optind < argc ? argv[optind] : named_by_environment();
	return arguments;
}

static void on_signal(evutil_socket_t number, short what, void *arg)
{
	char *error = NULL;

	(void)what, (void)arg;
	if (number == SIGHUP) {
		control_reload(&error);
		free(error);
	} else if (number == SIGUSR1 || number == SIGUSR2) {
		log_info("%s", number == SIGUSR1 ? "PAUSE by SIGUSR1" : "RESUME by SIGUSR2");
		control_pause(NULL, number == SIGUSR1);
	} else if (number == SIGQUIT || control_is_shutting_down()) {
		control_shut_down(SHUTDOWN_NOW);
	} else {
		control_shut_down(number == SIGINT ? SHUTDOWN_AFTER_RUNNING
		                                   : SHUTDOWN_AFTER_QUEUED);
	}
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		sigaddset(&set, handled_signals[i]);
	sigprocmask(how, &set, NULL);
}

/* Process 1 loses any signal that has no handler yet, and inherits every orphan. */
static void act_as_init(void)
{
	mask_signals(SIG_BLOCK);
	signal(SIGCHLD, SIG_IGN);
}

static bool serve(unsigned inherited, char **error)
{
	struct event *signals[COUNT_OF(handled_signals)];
	struct event_base *base = event_base_new();
	const char *pidfile = control_runtime()->config->pidfile;

	if (!base) {
		*error = xstrdup("cannot make an event loop");
		return false;
	}
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
		signals[i] = evsignal_new(base, handled_signals[i], on_signal, NULL);
		event_add(signals[i], NULL);
	}
	mask_signals(SIG_UNBLOCK);

	log_start();
	/* Only now is it safe to signal the process that the file names. */
	bool started = (!*pidfile || pidfile_create(pidfile, error)) &&
	               control_start(base, inherited, error);
	if (started) {
		daemon_ready();
		systemd_notify(SERVICE_READY);
		event_base_dispatch(base);
	}
	control_stop();
	log_stop();
	pidfile_remove();

	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		event_free(signals[i]);
	event_base_free(base);
	return started;
}

/* The user changes first, so that it owns the log, the pidfile and the socket. */
static bool run(const struct arguments *arguments, char **error)
{
	const struct config *config = control_runtime()->config;
	const char *user = arguments->user ? arguments->user : config->user;

	signal(SIGPIPE, SIG_IGN);
	descriptors_raise_limit(control_runtime());
	if ((*user && !daemon_switch_user(user, error)) || !control_open_log(error))
		return false;
	config_log_notes(config);
	descriptors_check_limit(control_runtime());

	unsigned inherited = systemd_take_sockets();
	/* The parent's exit would take the whole container with it. */
	if (arguments->detaches && getpid() == 1)
		log_warning("-d is ignored by process 1");
	else if (arguments->detaches && !daemon_detach(error))
		return false;
	return serve(inherited, error);
}

static bool act(const struct arguments *arguments, char **error)
{
	if (arguments->only_pings)
		return ping(arguments->config_path, error);
	if (getpid() == 1)
		act_as_init();
	if (!control_load(arguments->config_path, arguments->log, error))
		return false;
	if (!arguments->only_checks)
		return run(arguments, error);
	if (!arguments->log.quiet) {
		config_log_notes(control_runtime()->config);
		puts("the configuration is valid");
	}
	return true;
}

int main(int argc, char **argv)
{
	struct arguments arguments = read_arguments(argc, argv);
	char *error = NULL;
	bool succeeded = act(&arguments, &error);

	if (!succeeded)
		fprintf(stderr, "pgencore: %s\n", error);
	free(error);
	control_unload();
	buf_store_free();
	return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
