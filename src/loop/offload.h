/* Background threads for work that is too slow for a worker, such as deriving a key. */
#pragma once

#include "loop/worker.h"

/* The caller embeds a job, keeps it alive and leaves its data alone until `done` runs. */
struct offload {
	void (*work)(struct offload *job);
	void (*done)(struct offload *job);
	struct worker *worker;
	struct mail mail;
};

/*
 * At most `queue_limit` jobs wait for a thread. Returns false, with errno, if the system refuses.
 */
bool offload_start(unsigned threads, unsigned queue_limit);
/* Finishes the jobs that were accepted, and joins the threads. Call it before workers_stop(). */
void offload_stop(void);

/*
 * Runs `work` on a background thread, then `done` on the calling worker. Returns false, and runs
 * neither, when the queue is full or the threads are stopped.
 */
bool offload_submit(struct offload *job, void (*work)(struct offload *),
                    void (*done)(struct offload *));
/* Runs `work` as offload_submit() does, for a caller that does not wait for it. */
bool offload_call(void (*work)(void *arg), void *arg);
