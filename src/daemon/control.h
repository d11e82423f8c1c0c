/*
 * What signals and the console do to the process. For the main thread. A change has reached every
 * worker when its function returns, and a failure leaves `*error` for the caller to free.
 */
#pragma once

#include "loop/worker.h"
#include "runtime/runtime.h"

/* What the command line says about the log. */
struct log_flags {
	bool quiet, verbose, tracing;
};

/* Reads every file, and changes nothing outside the process. `path` may be NULL. */
bool control_load(const char *path, struct log_flags flags, char **error);
bool control_open_log(char **error);
const struct runtime *control_runtime(void);

/* Listens, as proxy_listen() does, and starts the workers. control_stop() always follows. */
bool control_start(struct event_base *base, unsigned inherited, char **error);
void control_stop(void);
void control_unload(void);

/* Each checks everything, and then swaps the configuration or changes nothing. */
bool control_reload(char **error);
bool control_set(const char *key, const char *value, char **error);

/* NULL is every database. */
void control_pause(const char *database, bool is_paused);
void control_reconnect(const char *database);

enum shutdown {
	SHUTDOWN_NOW,
	SHUTDOWN_AFTER_RUNNING, /* transactions that have a backend may finish */
	SHUTDOWN_AFTER_QUEUED,  /* so may those that have begun, or are waiting for one */
};

/* Ends the main thread's loop, within shutdown_timeout. */
void control_shut_down(enum shutdown how);
bool control_is_shutting_down(void);

/* Runs `fn` on one worker after another, so what it writes to needs no lock. */
void on_each_worker(void (*fn)(void *context), void *context);
