#include "daemon/control.h"

#include <errno.h>
#include <event2/event.h>

#include "console/console.h"
#include "console/job.h"
#include "daemon/descriptors.h"
#include "daemon/systemd.h"
#include "daemon/watchdog.h"
#include "daemon/workers.h"
#include "http/server.h"
#include "pool/subpool.h"
#include "relay/checkout.h"
#include "relay/drain.h"
#include "stats/stats.h"

#define TICK MILLISECONDS(100)

static struct {
	struct runtime *runtime;
	struct log_flags flags;
	struct event_base *base;
	struct event *tick;
	usec_t shutdown_at; /* 0 until a shutdown begins */
} control;

const struct runtime *control_runtime(void)
{
	return control.runtime;
}

void on_each_worker(void (*fn)(void *context), void *context)
{
	for (unsigned i = 0; i < workers_count(); i++)
		worker_call(worker_at(i), fn, context);
}

bool control_load(const char *path, struct log_flags flags, char **error)
{
	struct config *config = config_load(path, error);

	control.flags = flags;
	control.runtime = config ? runtime_load(config, NULL, error) : NULL;
	config_release(config);
	return control.runtime != NULL;
}

static bool open_log(const struct config *config, char **error)
{
	struct log_options log = config_log_options(config);

	log.quiet |= control.flags.quiet;
	log.verbose |= control.flags.verbose;
	log.tracing |= control.flags.tracing;
	return log_configure(&log, error);
}

bool control_open_log(char **error)
{
	return open_log(control.runtime->config, error);
}

/* Takes over `config`, which may be NULL. Opening the log is the last thing that can fail. */
static bool adopt(struct config *config, char **error)
{
	struct runtime *runtime = config ? runtime_load(config, control.runtime, error) : NULL;

	config_release(config);
	if (!runtime || !open_log(runtime->config, error)) {
		runtime_release(runtime);
		return false;
	}
	config_log_notes(runtime->config);
	descriptors_raise_limit(runtime);
	descriptors_check_limit(runtime);
	proxy_configure(runtime);
	runtime_release(control.runtime);
	control.runtime = runtime;
	return true;
}

static bool reload(char **error)
{
	const struct config *running = control.runtime->config;
	struct config *config = config_load(*running->conffile ? running->conffile : NULL, error);
	char *unopened = NULL;

	if (config)
		config_keep_fixed(config, running);
	if (adopt(config, error)) {
		log_info("configuration reloaded");
		return true;
	}
	/* The signal may have come from a rotation of the log, which must work regardless. */
	control_open_log(&unopened);
	free(unopened);
	log_error("reload failed, and nothing has changed: %s", *error);
	return false;
}

bool control_reload(char **error)
{
	/* READY would take back STOPPING. */
	if (control_is_shutting_down())
		return reload(error);
	systemd_notify(SERVICE_RELOADING);

	bool succeeded = reload(error);
	systemd_notify(SERVICE_READY);
	return succeeded;
}

bool control_set(const char *key, const char *value, char **error)
{
	return adopt(config_with(control.runtime->config, key, value, error), error);
}

static void refresh_subpool(struct pool *pool, void *context)
{
	struct subpool *subpool = pool_subpool(pool);
	bool was_paused = subpool->is_paused;

	(void)context;
	subpool_configure(subpool, runtime_current()->config);
	if (subpool->is_paused && !was_paused)
		checkout_reconsider(subpool);
	subpool_serve(subpool);
}

static void refresh_shelves(void *context)
{
	registry_each_pool(refresh_subpool, context);
}

void control_pause(const char *database, bool is_paused)
{
	registry_hold(database, HOLD_PAUSED, is_paused);
	on_each_worker(refresh_shelves, NULL);
}

void control_reconnect(const char *database)
{
	registry_outdate_backends(database);
	on_each_worker(refresh_shelves, NULL);
}

bool control_is_shutting_down(void)
{
	return control.shutdown_at != 0;
}

void control_shut_down(enum shutdown how)
{
	if (!control.shutdown_at)
		systemd_notify(SERVICE_STOPPING);
	if (how == SHUTDOWN_NOW) {
		log_info("shutting down at once");
		event_base_loopbreak(control.base);
		return;
	}
	if (!control.shutdown_at) {
		log_info("shutting down once the transactions under way have ended");
		control.shutdown_at = clock_now();
		proxy_drain();
	}
	if (how == SHUTDOWN_AFTER_RUNNING)
		control_pause(NULL, true);
}

static void count_clients(struct pool *pool, void *count)
{
	*(unsigned *)count += pool->clients;
}

/* The console's clients are not waited for, so they can watch to the end. */
static void follow_shutdown(usec_t now)
{
	usec_t timeout = control.runtime->config->shutdown_timeout;
	unsigned clients = 0;

	registry_each_pool(count_clients, &clients);
	if ((clients > 0 || drain_is_held()) && (!timeout || now - control.shutdown_at < timeout))
		return;
	if (clients > 0)
		log_warning("shutdown_timeout has passed; clients left: %u", clients);
	event_base_loopbreak(control.base);
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
	usec_t now = clock_now();

	(void)fd, (void)what, (void)arg;
	registry_expire(now, stats_keep);
	stats_tick(control.runtime->config, now);
	watchdog_tick(now);
	if (control.shutdown_at)
		follow_shutdown(now);
}

bool control_start(struct event_base *base, unsigned inherited, char **error)
{
	const char *metrics_listen = control.runtime->config->metrics_listen;

	control.base = base;
	control.tick = event_new(base, -1, EV_PERSIST, on_tick, NULL);
	event_add(control.tick, &(struct timeval){ .tv_usec = TICK });
	console_install();
	if (!jobs_start(base)) {
		*error = xasprintf("cannot start the console: %s", strerror(errno));
		return false;
	}
	return (!*metrics_listen || http_start(base, metrics_listen, error)) &&
	       proxy_listen(control.runtime, inherited, error) &&
	       proxy_start(control.runtime, error);
}

void control_stop(void)
{
	http_stop();
	jobs_stop();
	proxy_stop();
	stats_free();
	if (control.tick)
		event_free(control.tick);
}

void control_unload(void)
{
	runtime_release(control.runtime);
	control.runtime = NULL;
}
