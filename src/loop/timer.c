/*
 * A binary heap over one timerfd. A libevent timer is eight times the size, follows a clock that
 * moves in steps of milliseconds, and makes the kernel set up a timeout for every wait.
 */
#include "loop/timer.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/timerfd.h>

#include "base/mem.h"
#include "loop/worker.h"

#define NEVER INT64_MAX

struct entry {
	usec_t deadline;
	struct timer *timer;
};

static _Thread_local struct {
	/* The earliest timer is at index 1, and index 0 is unused. */
	struct entry *heap;
	uint32_t count, capacity;
	/* When the timerfd fires, which may be for a timer that has since been stopped. */
	usec_t wake_at;
	struct event event;
} timers;

static void put(uint32_t slot, struct entry entry)
{
	timers.heap[slot] = entry;
	entry.timer->slot = slot;
}

/* Puts `entry` where it belongs, starting from a vacant slot. */
static void sift(uint32_t slot, struct entry entry)
{
	const struct entry *heap = timers.heap;

	for (; slot > 1 && entry.deadline < heap[slot / 2].deadline; slot /= 2)
		put(slot, heap[slot / 2]);
	for (uint32_t child; (child = slot * 2) <= timers.count; slot = child) {
		if (child < timers.count && heap[child + 1].deadline < heap[child].deadline)
			child++;
		if (entry.deadline <= heap[child].deadline)
			break;
		put(slot, heap[child]);
	}
	put(slot, entry);
}

static void wake_by(usec_t deadline)
{
	if (deadline >= timers.wake_at)
		return;

	struct itimerspec when = { .it_value = { .tv_sec = deadline / SECONDS(1),
		                                 .tv_nsec = deadline % SECONDS(1) * 1000 } };
	timerfd_settime(event_get_fd(&timers.event), TFD_TIMER_ABSTIME, &when, NULL);
	timers.wake_at = deadline;
}

void timer_start(struct timer *timer, usec_t delay, void (*fn)(struct timer *))
{
	usec_t now = worker_now();
	usec_t deadline = delay < NEVER - now ? now + (delay > 0 ? delay : 0) : NEVER;

	if (!timer->slot) {
		if (timers.count + 1 >= timers.capacity) {
			timers.capacity = timers.capacity ? timers.capacity * 2 : 64;
			timers.heap =
				xreallocarray(timers.heap, timers.capacity, sizeof(*timers.heap));
		}
		timer->slot = ++timers.count;
	}
	timer->fn = fn;
	sift(timer->slot, (struct entry){ deadline, timer });
	wake_by(deadline);
}

void timer_stop(struct timer *timer)
{
	if (!timer->slot)
		return;

	struct entry last = timers.heap[timers.count--];
	if (last.timer != timer)
		sift(timer->slot, last);
	timer->slot = 0;
}

static void on_expiry(evutil_socket_t fd, short what, void *arg)
{
	usec_t now = worker_now();

	(void)fd;
	(void)what;
	(void)arg;
	/*
	 * Only deadlines strictly before now expire, so that a timer started in this turn waits for
	 * the next.
	 */
	while (timers.count && timers.heap[1].deadline < now) {
		struct timer *timer = timers.heap[1].timer;

		timer_stop(timer);
		timer->fn(timer);
	}
	timers.wake_at = NEVER;
	if (timers.count)
		wake_by(timers.heap[1].deadline);
}

void timers_open(int fd)
{
	timers.wake_at = NEVER;
	event_assign(&timers.event, worker_base(), fd, EV_READ | EV_ET | EV_PERSIST, on_expiry,
	             NULL);
	event_add(&timers.event, NULL);
}

void timers_close(void)
{
	event_del(&timers.event);
	free(timers.heap);
}
