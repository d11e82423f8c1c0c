#include "console/job.h"

#include <event2/event.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "runtime/runtime.h"
#include "stats/stats.h"
#include "wire/error.h"

#define POLL_INTERVAL MILLISECONDS(10)

static struct {
	pthread_mutex_t lock;
	struct list jobs;
	int wake_fd; /* -1 while jobs are not accepted */
} inbox = { PTHREAD_MUTEX_INITIALIZER, { &inbox.jobs, &inbox.jobs }, -1 };

static struct list waiting = { &waiting, &waiting };
static struct event *wake_event, *poll_event;

void job_fail(struct job *job, const char *sqlstate, char *message)
{
	free(job->error);
	job->sqlstate = sqlstate;
	job->error = message;
}

static void send_back(struct job *job)
{
	list_remove(&job->queue);
	worker_post(job->worker, &job->mail, job->done);
}

static void fail_for_shutdown(struct job *job)
{
	job_fail(job, SQLSTATE_SHUTDOWN, xstrdup("the pooler is shutting down"));
	send_back(job);
}

static bool is_over(struct job *job)
{
	const struct command *command = job->invocation.command;

	if (job->error || !command->is_done || job->is_abandoned || command->is_done(job))
		return true;
	if (!job->is_canceled)
		return false;
	if (command->undo)
		command->undo(job);
	job_fail(job, SQLSTATE_CANCELED, xstrdup("canceling statement due to user request"));
	return true;
}

static void on_poll(evutil_socket_t fd, short what, void *arg)
{
	(void)fd, (void)what, (void)arg;
	list_each(node, &waiting) {
		struct job *job = CONTAINER_OF(node, struct job, queue);

		if (is_over(job))
			send_back(job);
	}
	if (!list_is_empty(&waiting))
		event_add(poll_event, &(struct timeval){ .tv_usec = POLL_INTERVAL });
}

/*
 * Privilege is checked here for each command, so a reload can take it from a console that is
 * already open.
 */
static void run(struct job *job, const struct daemon_hooks *hooks)
{
	const struct command *command = job->invocation.command;

	job->daemon = hooks;
	stats_note_command();
	if (privilege_of(&job->caller, runtime_current()->config) < command->privilege)
		job_fail(job, "42501",
		         xasprintf("%s access needed",
		                   command->privilege == PRIVILEGE_ADMIN ? "admin" : "stats"));
	else if (command->run)
		command->run(job);
}

static void on_wake(evutil_socket_t fd, short what, void *hooks)
{
	struct list arrived;
	eventfd_t count;

	eventfd_read(fd, &count);
	list_init(&arrived);
	pthread_mutex_lock(&inbox.lock);
	list_move_all(&arrived, &inbox.jobs);
	pthread_mutex_unlock(&inbox.lock);
	list_each(node, &arrived) {
		list_remove(node);
		list_append(&waiting, node);
		run(CONTAINER_OF(node, struct job, queue), hooks);
	}
	on_poll(fd, what, NULL);
}

bool jobs_start(struct event_base *base, const struct daemon_hooks *hooks)
{
	inbox.wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (inbox.wake_fd < 0)
		return false;
	poll_event = evtimer_new(base, on_poll, NULL);
	wake_event = event_new(base, inbox.wake_fd, EV_READ | EV_PERSIST, on_wake, (void *)hooks);
	return event_add(wake_event, NULL) == 0;
}

void jobs_stop(void)
{
	if (!wake_event)
		return;
	event_free(wake_event);
	event_free(poll_event);
	pthread_mutex_lock(&inbox.lock);
	close(inbox.wake_fd);
	inbox.wake_fd = -1;
	pthread_mutex_unlock(&inbox.lock);
	list_each(node, &inbox.jobs)
		fail_for_shutdown(CONTAINER_OF(node, struct job, queue));
	list_each(node, &waiting)
		fail_for_shutdown(CONTAINER_OF(node, struct job, queue));
}

void job_submit(struct job *job, void (*done)(struct mail *mail))
{
	job->worker = worker_current();
	job->done = done;
	list_init(&job->queue);
	pthread_mutex_lock(&inbox.lock);
	if (inbox.wake_fd < 0) {
		fail_for_shutdown(job);
	} else {
		list_append(&inbox.jobs, &job->queue);
		eventfd_write(inbox.wake_fd, 1);
	}
	pthread_mutex_unlock(&inbox.lock);
}

void job_free(struct job *job)
{
	if (!job)
		return;
	invocation_free(&job->invocation);
	buf_release(&job->cells);
	free(job->caller.user);
	free(job->notice);
	free(job->error);
	free(job);
}
