/*
 * A one-shot timer, embedded in its owner and used on one worker at a time. A zeroed struct is a
 * stopped timer. Stopping makes no system call, and starting makes one only when the worker has
 * no earlier wake-up set.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

struct timer {
	void (*fn)(struct timer *timer);
	/* The timer's index in the worker's heap, from 1, or 0 when it is stopped. */
	uint32_t slot;
};

/* Runs `fn` in a later turn, `delay` after worker_now(). Restarts a timer that is running. */
void timer_start(struct timer *timer, usec_t delay, void (*fn)(struct timer *));
/*
 * Does nothing to a stopped timer. A timer must be stopped before its owner is freed or moves to
 * another worker.
 */
void timer_stop(struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
	return timer->slot != 0;
}

/*
 * worker.c calls these two to set up and end the calling worker's timers. timers_open() takes a
 * timerfd.
 */
void timers_open(int fd);
void timers_close(void);
