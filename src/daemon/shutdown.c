#include "daemon/shutdown.h"

#include <event2/event.h>

#include "console/pool_control.h"
#include "daemon/systemd.h"
#include "daemon/workers.h"
#include "http/server.h"
#include "pool/registry.h"
#include "relay/drain.h"

static struct event_base *main_loop;
static usec_t began_at; /* 0 until a shutdown begins */

void shutdown_init(struct event_base *base)
{
	main_loop = base;
}

bool shutdown_has_begun(void)
{
	return began_at != 0;
}

void shutdown_begin(enum shutdown_mode how)
{
	if (!began_at)
		systemd_notify(SERVICE_STOPPING);
	if (how == SHUTDOWN_NOW) {
		log_info("shutting down at once");
		event_base_loopbreak(main_loop);
		return;
	}
	if (!began_at) {
		log_info("shutting down once the transactions under way have ended");
		began_at = clock_now();
		http_report_shutdown();
		proxy_drain();
	}
	if (how == SHUTDOWN_AFTER_RUNNING)
		pools_set_paused(NULL, true);
}

static void count_clients(struct pool *pool, void *count)
{
	*(unsigned *)count += pool->clients;
}

/* The console's clients are not waited for, so they can watch to the end. */
void shutdown_tick(usec_t now)
{
	usec_t timeout = runtime_current()->config->shutdown_timeout;
	unsigned clients = 0;

	if (!began_at)
		return;
	registry_each_pool(count_clients, &clients);
	if ((clients > 0 || drain_is_held()) && (!timeout || now - began_at < timeout))
		return;
	if (clients > 0)
		log_warning("shutdown_timeout has passed; clients left: %u", clients);
	event_base_loopbreak(main_loop);
}
