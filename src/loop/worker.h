/*
 * The worker threads. Each runs one libevent loop that no other thread touches, so work reaches a
 * worker only as mail. A turn of the loop is: wait, run the callbacks of what is ready, then run
 * mail to oneself and deferred work (which includes writing output) until none is left.
 *
 * Signals are blocked on workers. The main thread is not a worker.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

struct event_base;
struct worker;

/*
 * A message to a worker, which the sender embeds. Mail is in one queue at a time, and `fn` may free
 * it or send it again.
 */
struct mail {
	void (*fn)(struct mail *mail);
	struct mail *next;
};

/* Each hook runs on every worker, and may be NULL. */
struct worker_hooks {
	void (*start)(void);
	/* Runs every 100 ms, between start and stop. */
	void (*tick)(void);
	/* Closes what the worker owns. Mail that is in flight is still delivered afterwards. */
	void (*stop)(void);
};

/* Returns once every start hook has run. Returns false, with errno, if the system refuses. */
bool workers_start(unsigned count, const struct worker_hooks *hooks);
/*
 * Runs the stop hooks, delivers mail until none is left, and joins the threads. A worker must not
 * call it.
 */
void workers_stop(void);

unsigned workers_count(void);
struct worker *worker_at(unsigned index);
/* Returns NULL on a thread that is not a worker. */
struct worker *worker_current(void);
unsigned worker_index(const struct worker *worker);
/* Returns the calling worker's loop, for descriptors that are not conns. */
struct event_base *worker_base(void);

/*
 * Returns clock_now() as it was when this turn's wait ended. On other threads, it reads the clock.
 */
usec_t worker_now(void);

/* Makes the calling worker poll instead of sleeping for this long, which spares it a wake-up. */
void worker_stay_awake(usec_t duration);

/*
 * Runs `fn` on `worker`, never inside this call. Any thread may post, and the mail of one sender
 * stays in order.
 */
void worker_post(struct worker *worker, struct mail *mail, void (*fn)(struct mail *));
/* Runs `fn` at the end of the calling worker's turn, after any mail that it has sent itself. */
void worker_defer(struct mail *mail, void (*fn)(struct mail *));
/* Runs `fn` when the calling worker stops, after the stop hooks and the mail that they caused. */
void worker_at_stop(struct mail *mail, void (*fn)(struct mail *));
/* Runs `fn` on `worker` and waits for it. The call blocks, so a worker must not make it. */
void worker_call(struct worker *worker, void (*fn)(void *), void *arg);
/* Calls worker_call() for one worker after another, so what `fn` writes to needs no lock. */
void workers_call_each(void (*fn)(void *), void *arg);
