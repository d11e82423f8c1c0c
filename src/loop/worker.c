#include "loop/worker.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <sched.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/buf.h"
#include "loop/thread.h"
#include "loop/timer.h"

#define TICK_INTERVAL MILLISECONDS(100)

enum {
	CACHE_LINE = 64
};

struct queue {
	struct mail *first, *last;
};

struct worker {
	/*
	 * Mail from other threads, newest first. The inbox is kept off the cache lines that the
	 * worker writes.
	 */
	alignas(CACHE_LINE) _Atomic(struct mail *) inbox;
	int wake_fd, timer_fd;
	unsigned index;
	pthread_t thread;

	alignas(CACHE_LINE) struct event_base *base;
	struct event wake;
	struct queue mail, deferred, at_stop;
	struct timer tick;
	/* `now` is 0 until the clock is first read in this turn. */
	usec_t now, awake_until;
	/* Whether the worker has posted or deferred anything since workers_stop() last asked. */
	bool made_work;
	bool quit;
};

static struct worker *workers;
static unsigned worker_total;
static struct worker_hooks hooks;
static _Thread_local struct worker *self;

static void queue_push(struct queue *queue, struct mail *mail)
{
	mail->next = NULL;
	if (queue->first)
		queue->last->next = mail;
	else
		queue->first = mail;
	queue->last = mail;
}

static bool queue_run_one(struct queue *queue)
{
	struct mail *mail = queue->first;

	if (!mail)
		return false;
	queue->first = mail->next;
	mail->fn(mail);
	return true;
}

unsigned workers_count(void)
{
	return worker_total;
}

struct worker *worker_at(unsigned index)
{
	return &workers[index];
}

struct worker *worker_current(void)
{
	return self;
}

unsigned worker_index(const struct worker *worker)
{
	return worker->index;
}

struct event_base *worker_base(void)
{
	return self->base;
}

/* libevent has no hook between its wait and its callbacks, so each callback in net/ calls this. */
usec_t worker_now(void)
{
	if (!self)
		return clock_now();
	if (!self->now)
		self->now = clock_now();
	return self->now;
}

void worker_post(struct worker *worker, struct mail *mail, void (*fn)(struct mail *))
{
	mail->fn = fn;
	if (self)
		self->made_work = true;
	if (self && worker == self) {
		queue_push(&self->mail, mail);
		return;
	}

	struct mail *newest = atomic_load_explicit(&worker->inbox, memory_order_relaxed);
	do
		mail->next = newest;
	while (!atomic_compare_exchange_weak(&worker->inbox, &newest, mail));
	/* Only the sender that found the inbox empty wakes the worker. */
	if (!newest)
		eventfd_write(worker->wake_fd, 1);
}

void worker_defer(struct mail *mail, void (*fn)(struct mail *))
{
	mail->fn = fn;
	self->made_work = true;
	queue_push(&self->deferred, mail);
}

void worker_at_stop(struct mail *mail, void (*fn)(struct mail *))
{
	mail->fn = fn;
	queue_push(&self->at_stop, mail);
}

struct call {
	struct mail mail;
	void (*fn)(void *);
	void *arg;
	sem_t done;
};

static void run_call(struct mail *mail)
{
	struct call *call = CONTAINER_OF(mail, struct call, mail);

	call->fn(call->arg);
	sem_post(&call->done);
}

void worker_call(struct worker *worker, void (*fn)(void *), void *arg)
{
	struct call call = { .fn = fn, .arg = arg };

	sem_init(&call.done, 0, 0);
	worker_post(worker, &call.mail, run_call);
	while (sem_wait(&call.done) < 0 && errno == EINTR)
		continue;
	sem_destroy(&call.done);
}

/* The eventfd is edge-triggered, so it never has to be read. */
static void on_wake(evutil_socket_t fd, short what, void *arg)
{
	struct worker *worker = arg;
	struct mail *oldest = NULL, *next;

	(void)fd;
	(void)what;
	worker_now();
	for (struct mail *mail = atomic_exchange(&worker->inbox, NULL); mail; mail = next) {
		next = mail->next;
		mail->next = oldest;
		oldest = mail;
	}
	for (struct mail *mail = oldest; mail; mail = next) {
		next = mail->next;
		queue_push(&worker->mail, mail);
	}
}

void worker_stay_awake(usec_t duration)
{
	self->awake_until = worker_now() + duration;
}

static void run_loop_once(struct worker *worker)
{
	if (worker->awake_until && clock_now() >= worker->awake_until)
		worker->awake_until = 0;
	if (!worker->awake_until) {
		event_base_loop(worker->base, EVLOOP_ONCE);
		return;
	}
	/* The process that the worker is waiting for may need this very CPU. */
	sched_yield();
	event_base_loop(worker->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

static void *run_worker(void *arg)
{
	struct worker *worker = arg;

	self = worker;
	timers_open(worker->timer_fd);
	while (!worker->quit) {
		worker->now = 0;
		run_loop_once(worker);
		/* Mail goes first: it may refer to something that deferred work frees. */
		while (queue_run_one(&worker->mail) || queue_run_one(&worker->deferred))
			continue;
	}
	timers_close();
	buf_store_free();
	return NULL;
}

static struct event_base *new_base(void)
{
	struct event_config *config = event_config_new();

	if (!config)
		return NULL;
	event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
	event_config_require_features(config, EV_FEATURE_ET | EV_FEATURE_EARLY_CLOSE);

	struct event_base *base = event_base_new_with_config(config);
	event_config_free(config);
	return base;
}

static void release_worker(struct worker *worker)
{
	if (worker->base)
		event_base_free(worker->base);
	if (worker->wake_fd >= 0)
		close(worker->wake_fd);
	if (worker->timer_fd >= 0)
		close(worker->timer_fd);
}

static bool launch_worker(struct worker *worker, unsigned index)
{
	*worker = (struct worker){
		.index = index,
		.wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
		.timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC),
	};
	if (worker->wake_fd < 0 || worker->timer_fd < 0)
		return false;
	worker->base = new_base();
	if (!worker->base)
		return false;
	event_assign(&worker->wake, worker->base, worker->wake_fd, EV_READ | EV_ET | EV_PERSIST,
	             on_wake, worker);
	return event_add(&worker->wake, NULL) == 0 &&
	       thread_start(&worker->thread, "pgencore-worker", run_worker, worker);
}

void workers_call_each(void (*fn)(void *), void *arg)
{
	for (unsigned index = 0; index < worker_total; index++)
		worker_call(&workers[index], fn, arg);
}

static void quit(void *arg)
{
	(void)arg;
	self->quit = true;
}

static void join_all(void)
{
	workers_call_each(quit, NULL);
	for (unsigned index = 0; index < worker_total; index++)
		pthread_join(workers[index].thread, NULL);
	for (unsigned index = 0; index < worker_total; index++)
		release_worker(&workers[index]);
	free(workers);
	workers = NULL;
	worker_total = 0;
}

static void on_tick(struct timer *timer)
{
	timer_start(timer, TICK_INTERVAL, on_tick);
	hooks.tick();
}

static void run_start_hook(void *arg)
{
	(void)arg;
	if (hooks.start)
		hooks.start();
}

static void start_ticking(void *arg)
{
	(void)arg;
	timer_start(&self->tick, TICK_INTERVAL, on_tick);
}

bool workers_start(unsigned count, const struct worker_hooks *new_hooks)
{
	hooks = *new_hooks;
	workers = aligned_alloc(CACHE_LINE, count * sizeof(*workers));
	if (!workers)
		return false;
	for (worker_total = 0; worker_total < count; worker_total++) {
		if (!launch_worker(&workers[worker_total], worker_total)) {
			int error = errno;

			release_worker(&workers[worker_total]);
			join_all();
			errno = error;
			return false;
		}
	}
	workers_call_each(run_start_hook, NULL);
	if (hooks.tick)
		workers_call_each(start_ticking, NULL);
	return true;
}

static void run_stop_hook(void *arg)
{
	(void)arg;
	timer_stop(&self->tick);
	if (hooks.stop)
		hooks.stop();
}

static void report_work(void *any)
{
	*(bool *)any |= self->made_work;
	self->made_work = false;
}

static void run_at_stop(void *any)
{
	while (queue_run_one(&self->at_stop))
		*(bool *)any = true;
}

/*
 * Each round asks every worker whether it has made work, and the question queues behind all mail
 * sent before the previous round. So when no worker has made work between two rounds, none is left
 * anywhere.
 */
static void wait_until_quiet(void)
{
	bool any = false;

	workers_call_each(report_work, &any);
	do {
		any = false;
		workers_call_each(report_work, &any);
	} while (any);
}

void workers_stop(void)
{
	workers_call_each(run_stop_hook, NULL);
	for (bool any = true; any;) {
		wait_until_quiet();
		any = false;
		workers_call_each(run_at_stop, &any);
	}
	join_all();
}
