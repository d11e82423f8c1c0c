#include "loop/offload.h"

#include "base/buf.h"
#include "loop/thread.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

/* A circular queue of waiting jobs, which `lock` guards. */
static struct {
	struct offload **jobs;
	unsigned first, count, limit;
	bool open;
} queue;

static pthread_t *threads;
static unsigned thread_count;

/* Waits for a job. Returns NULL once the queue is closed and empty. */
static struct offload *next_job(void)
{
	struct offload *job = NULL;

	pthread_mutex_lock(&lock);
	while (queue.open && queue.count == 0)
		pthread_cond_wait(&changed, &lock);
	if (queue.count) {
		job = queue.jobs[queue.first];
		queue.first = (queue.first + 1) % queue.limit;
		queue.count--;
	}
	pthread_mutex_unlock(&lock);
	return job;
}

static void finish(struct mail *mail)
{
	struct offload *job = CONTAINER_OF(mail, struct offload, mail);

	job->done(job);
}

static void *run_jobs(void *arg)
{
	(void)arg;
	for (struct offload *job; (job = next_job());) {
		job->work(job);
		worker_post(job->worker, &job->mail, finish);
	}
	buf_store_free();
	return NULL;
}

bool offload_start(unsigned count, unsigned queue_limit)
{
	pthread_mutex_lock(&lock);
	queue.jobs = xcalloc(queue_limit, sizeof(struct offload *));
	queue.first = 0;
	queue.limit = queue_limit;
	queue.open = true;
	pthread_mutex_unlock(&lock);

	threads = xcalloc(count, sizeof(*threads));
	for (thread_count = 0; thread_count < count; thread_count++) {
		if (!thread_start(&threads[thread_count], "pgencore-slow", run_jobs, NULL)) {
			int error = errno;

			offload_stop();
			errno = error;
			return false;
		}
	}
	return true;
}

void offload_stop(void)
{
	pthread_mutex_lock(&lock);
	queue.open = false;
	pthread_cond_broadcast(&changed);
	pthread_mutex_unlock(&lock);

	while (thread_count)
		pthread_join(threads[--thread_count], NULL);
	free(threads);
	free(queue.jobs);
	threads = NULL;
	queue.jobs = NULL;
}

bool offload_submit(struct offload *job, void (*work)(struct offload *),
                    void (*done)(struct offload *))
{
	*job = (struct offload){ .work = work, .done = done, .worker = worker_current() };

	pthread_mutex_lock(&lock);
	bool accepted = queue.open && queue.count < queue.limit;
	if (accepted) {
		queue.jobs[(queue.first + queue.count++) % queue.limit] = job;
		pthread_cond_signal(&changed);
	}
	pthread_mutex_unlock(&lock);
	return accepted;
}

struct call {
	struct offload job;
	void (*work)(void *arg);
	void *arg;
};

static void run_call(struct offload *job)
{
	struct call *call = CONTAINER_OF(job, struct call, job);

	call->work(call->arg);
}

static void free_call(struct offload *job)
{
	free(CONTAINER_OF(job, struct call, job));
}

bool offload_call(void (*work)(void *arg), void *arg)
{
	struct call *call = xmalloc(sizeof(*call));

	call->work = work;
	call->arg = arg;
	if (offload_submit(&call->job, run_call, free_call))
		return true;
	free(call);
	return false;
}
