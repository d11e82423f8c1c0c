#include "daemon/watchdog.h"

#include <stdatomic.h>

#include "daemon/systemd.h"
#include "loop/worker.h"

enum {
	ROUNDS_PER_TIMEOUT = 4
};

/* The heartbeat is mailed from worker to worker, so it never returns if any worker is stuck. */
static struct mail heartbeat;
static atomic_bool has_returned;
static bool is_under_way;
static usec_t next_round;

static void pass_on(struct mail *mail)
{
	unsigned next = worker_index(worker_current()) + 1;

	if (next < workers_count())
		worker_post(worker_at(next), mail, pass_on);
	else
		has_returned = true;
}

void watchdog_tick(usec_t now)
{
	if (atomic_exchange(&has_returned, false)) {
		is_under_way = false;
		systemd_notify(SERVICE_ALIVE);
	}
	if (is_under_way || now < next_round)
		return;

	usec_t timeout = systemd_watchdog_timeout();
	next_round = timeout ? now + timeout / ROUNDS_PER_TIMEOUT : INT64_MAX;
	is_under_way = timeout != 0;
	if (is_under_way)
		worker_post(worker_at(0), &heartbeat, pass_on);
}
