#include "daemon/reload.h"

#include "daemon/fd_limit.h"
#include "daemon/shutdown.h"
#include "daemon/systemd.h"
#include "daemon/workers.h"

static struct log_flags command_line;

bool daemon_load_config(const char *path, struct log_flags flags, char **error)
{
	struct config *config = config_load(path, error);
	struct runtime *runtime = config ? runtime_load(config, NULL, error) : NULL;

	command_line = flags;
	config_release(config);
	runtime_set_current(runtime);
	runtime_release(runtime);
	return runtime_current() != NULL;
}

static bool open_log(const struct config *config, char **error)
{
	struct log_options log = config_log_options(config);

	log.quiet |= command_line.quiet;
	log.verbose |= command_line.verbose;
	log.tracing |= command_line.tracing;
	return log_configure(&log, error);
}

bool daemon_open_log(char **error)
{
	return open_log(runtime_current()->config, error);
}

/* Takes over `config`, which may be NULL. Opening the log is the last thing that can fail. */
static bool apply_config(struct config *config, char **error)
{
	struct runtime *runtime = config ? runtime_load(config, runtime_current(), error) : NULL;

	config_release(config);
	if (!runtime || !open_log(runtime->config, error)) {
		runtime_release(runtime);
		return false;
	}
	config_log_notes(runtime->config);
	fd_limit_raise(runtime);
	fd_limit_check(runtime);
	proxy_configure(runtime);
	runtime_set_current(runtime);
	runtime_release(runtime);
	return true;
}

static bool reload(char **error)
{
	const struct config *running = runtime_current()->config;
	struct config *config = config_load(*running->conffile ? running->conffile : NULL, error);
	char *unopened = NULL;

	if (config)
		config_keep_fixed(config, running);
	if (apply_config(config, error)) {
		log_info("configuration reloaded");
		return true;
	}
	/*
	 * The SIGHUP may have come from a rotation of the log, so the log is reopened even though
	 * the reload failed.
	 */
	daemon_open_log(&unopened);
	free(unopened);
	log_error("reload failed, and nothing has changed: %s", *error);
	return false;
}

bool daemon_reload(char **error)
{
	/* During a shutdown systemd is told nothing, because READY would take back STOPPING. */
	if (shutdown_has_begun())
		return reload(error);
	systemd_notify(SERVICE_RELOADING);

	bool succeeded = reload(error);
	systemd_notify(SERVICE_READY);
	return succeeded;
}

bool daemon_set_key(const char *key, const char *value, char **error)
{
	return apply_config(config_with(runtime_current()->config, key, value, error), error);
}
