#include "daemon/main_loop.h"

#include <errno.h>
#include <event2/event.h>

#include "console/console.h"
#include "console/job.h"
#include "daemon/process.h"
#include "daemon/reload.h"
#include "daemon/shutdown.h"
#include "daemon/signals.h"
#include "daemon/systemd.h"
#include "daemon/watchdog.h"
#include "daemon/workers.h"
#include "http/server.h"
#include "pool/registry.h"
#include "stats/stats.h"

#define TICK MILLISECONDS(100)

static struct event *tick;

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
	usec_t now = clock_now();

	(void)fd, (void)what, (void)arg;
	registry_expire(now, stats_keep_ended_pool);
	stats_tick(runtime_current()->config, now);
	watchdog_tick(now);
	shutdown_tick(now);
}

static bool start_services(struct event_base *base, unsigned inherited, char **error)
{
	static const struct daemon_hooks hooks = { daemon_reload, daemon_set_key, shutdown_begin };
	const char *metrics_listen = runtime_current()->config->metrics_listen;

	shutdown_init(base);
	tick = event_new(base, -1, EV_PERSIST, on_tick, NULL);
	event_add(tick, &(struct timeval){ .tv_usec = TICK });
	if (!jobs_start(base, &hooks)) {
		*error = xasprintf("cannot start the console: %s", strerror(errno));
		return false;
	}
	return (!*metrics_listen || http_start(base, metrics_listen, error)) &&
	       proxy_listen(runtime_current(), inherited, error) &&
	       proxy_start(runtime_current(), error);
}

/* Also cleans up after a start that failed part of the way. */
static void stop_services(void)
{
	http_stop();
	jobs_stop();
	proxy_stop();
	stats_free();
	if (tick)
		event_free(tick);
}

bool main_loop_run(unsigned inherited, char **error)
{
	struct event_base *base = event_base_new();
	const char *pidfile = runtime_current()->config->pidfile;

	if (!base) {
		*error = xstrdup("cannot make an event loop");
		return false;
	}
	signals_start(base);
	log_start();

	/*
	 * The pidfile comes after the signal handlers, because it invites others to send signals.
	 */
	bool started = (!*pidfile || pidfile_create(pidfile, error)) &&
	               start_services(base, inherited, error);
	if (started) {
		daemon_ready();
		systemd_notify(SERVICE_READY);
		event_base_dispatch(base);
	}
	stop_services();
	log_stop();
	pidfile_remove();
	signals_stop();
	event_base_free(base);
	return started;
}
