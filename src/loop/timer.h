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
	/* Its place in the worker's heap, from 1; 0 when stopped. */
	uint32_t slot;
};

/* Runs `fn` in a later turn, `delay` after worker_now(). Restarts a timer that is running. */
void timer_start(struct timer *timer, usec_t delay, void (*fn)(struct timer *));
/* Harmless on a stopped timer. Needed before its owner is freed or moves to another worker. */
void timer_stop(struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
	return timer->slot != 0;
}

/* For worker.c: set up and end the calling worker's timers. timers_open() takes a timerfd. */
void timers_open(int fd);
void timers_close(void);
