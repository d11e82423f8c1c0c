/* Reads the command line, and prepares the process for the main loop. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "daemon/fd_limit.h"
#include "daemon/main_loop.h"
#include "daemon/ping.h"
#include "daemon/process.h"
#include "daemon/reload.h"
#include "daemon/signals.h"
#include "daemon/systemd.h"
#include "runtime/runtime.h"

enum {
	EXIT_USAGE = 2
};

struct arguments {
	const char *config_path, *user;
	struct log_flags log;
	bool detaches, only_checks, only_pings;
};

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

static _Noreturn void print_and_exit(int status, const char *text)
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
		print_and_exit(
			EXIT_USAGE,
			"pgencore: -R is not supported; to restart with no gap, start another "
			"copy with so_reuseport and then stop the old one\n");
	case 'V':
		print_and_exit(EXIT_SUCCESS, "pgencore " PGENCORE_VERSION "\n");
	default:
		print_and_exit(option == 'h' ? EXIT_SUCCESS : EXIT_USAGE, usage);
	}
}

/* A container's health check shares the environment, but not the command line. */
static const char *config_path_from_environment(void)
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
		print_and_exit(EXIT_USAGE, usage);
	arguments.config_path = optind < argc ? argv[optind] : config_path_from_environment();
	return arguments;
}

/*
 * The process switches user first, so that the new user owns the log, the pidfile and the socket.
 */
static bool run(const struct arguments *arguments, char **error)
{
	const struct config *config = runtime_current()->config;
	const char *user = arguments->user ? arguments->user : config->user;

	signal(SIGPIPE, SIG_IGN);
	fd_limit_raise(runtime_current());
	if ((*user && !daemon_switch_user(user, error)) || !daemon_open_log(error))
		return false;
	config_log_notes(config);
	fd_limit_check(runtime_current());

	unsigned inherited = systemd_take_sockets();
	/* Process 1 cannot detach, because the parent's exit would end the whole container. */
	if (arguments->detaches && getpid() == 1)
		log_warning("-d is ignored by process 1");
	else if (arguments->detaches && !daemon_detach(error))
		return false;
	return main_loop_run(inherited, error);
}

static bool dispatch(const struct arguments *arguments, char **error)
{
	if (arguments->only_pings)
		return ping(arguments->config_path, error);
	if (getpid() == 1)
		signals_act_as_init();
	if (!daemon_load_config(arguments->config_path, arguments->log, error))
		return false;
	if (!arguments->only_checks)
		return run(arguments, error);
	if (!arguments->log.quiet) {
		config_log_notes(runtime_current()->config);
		puts("the configuration is valid");
	}
	return true;
}

int main(int argc, char **argv)
{
	struct arguments arguments = read_arguments(argc, argv);
	char *error = NULL;
	bool succeeded = dispatch(&arguments, &error);

	if (!succeeded)
		fprintf(stderr, "pgencore: %s\n", error);
	free(error);
	runtime_set_current(NULL);
	buf_store_free();
	return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
