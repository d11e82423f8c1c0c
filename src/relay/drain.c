#include "relay/drain.h"

#include "loop/worker.h"
#include "relay/client.h"

#define FIRST_QUERY_TIME SECONDS(1)
/* Bounds the delay, so that a connection that never logs in cannot hold up the shutdown. */
#define LONGEST_HOLD SECONDS(5)

static _Atomic usec_t hold_until; /* 0 until a drain begins */
static atomic_uint workers_holding;
static _Thread_local usec_t last_login_seen;
static _Thread_local bool is_draining;

void drain_begin(bool has_successor)
{
	if (hold_until)
		return;
	workers_holding = has_successor ? workers_count() : 0;
	hold_until = clock_now() + LONGEST_HOLD;
}

static void look_for_logins(void)
{
	list_each(node, clients_all()) {
		const struct client *client = CONTAINER_OF(node, struct client, all);
		usec_t seen = client->login ? worker_now() : client->connected_at;

		if (seen > last_login_seen)
			last_login_seen = seen;
	}
}

static bool has_newcomers(void)
{
	look_for_logins();
	return worker_now() < hold_until && last_login_seen &&
	       worker_now() - last_login_seen < FIRST_QUERY_TIME;
}

bool drain_tick(void)
{
	if (is_draining || !hold_until)
		return is_draining;
	if (!drain_is_held()) {
		is_draining = true;
	} else if (!has_newcomers()) {
		is_draining = true;
		workers_holding--;
	}
	return is_draining;
}

bool drain_is_held(void)
{
	return workers_holding > 0;
}
