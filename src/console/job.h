/*
 * One console command on its way from a client's worker to the main thread and back. The main
 * thread runs every command, since it alone may read files and wait for workers.
 */
#pragma once

#include "console/command.h"
#include "loop/worker.h"

enum shutdown_mode {
	SHUTDOWN_NOW,
	SHUTDOWN_AFTER_RUNNING, /* transactions that have a backend may finish */
	SHUTDOWN_AFTER_QUEUED,  /* so may those that have begun, or are waiting for one */
};

/* What commands ask of the daemon. A hook that fails leaves `*error` for the caller to free. */
struct daemon_hooks {
	bool (*reload)(char **error);
	bool (*set_key)(const char *key, const char *value, char **error);
	void (*shut_down)(enum shutdown_mode how);
};

struct job {
	struct invocation invocation;
	struct caller caller;
	const struct daemon_hooks *daemon; /* set when the command runs */

	/* The command's result: rows, a NOTICE or an error. */
	struct buf cells;
	char *notice;
	const char *sqlstate;
	char *error;

	/*
	 * The client's worker may set these flags while the main thread has the job. Either one
	 * ends a waiting command.
	 */
	atomic_bool is_canceled, is_abandoned;

	struct worker *worker;
	struct mail mail;
	void (*done)(struct mail *mail);
	struct list queue;
	void *owner;
};

/*
 * The main thread calls these two. Stopping fails the jobs that are left, so the workers must still
 * be running.
 */
bool jobs_start(struct event_base *base, const struct daemon_hooks *hooks);
void jobs_stop(void);

/* `done` gets the job's `mail`, on the calling worker and never inside this call. */
void job_submit(struct job *job, void (*done)(struct mail *mail));
/* Accepts NULL. */
void job_free(struct job *job);

/* Takes over `message`. */
void job_fail(struct job *job, const char *sqlstate, char *message);
