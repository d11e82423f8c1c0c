#include "daemon/systemd.h"

#include <systemd/sd-daemon.h>

void systemd_notify(enum service_state state)
{
	static const char *const texts[] = {
		[SERVICE_READY] = "READY=1",
		[SERVICE_RELOADING] = "RELOADING=1",
		[SERVICE_STOPPING] = "STOPPING=1",
		[SERVICE_ALIVE] = "WATCHDOG=1",
	};

	/*
	 * With Type=notify-reload, systemd uses the time to tell whether this is the reload that it
	 * asked for.
	 */
	if (state == SERVICE_RELOADING)
		sd_notifyf(0, "%s\nMONOTONIC_USEC=%lld", texts[state], (long long)clock_now());
	else
		sd_notify(0, texts[state]);
}

usec_t systemd_watchdog_timeout(void)
{
	uint64_t timeout;

	return sd_watchdog_enabled(0, &timeout) > 0 ? (usec_t)timeout : 0;
}

unsigned systemd_take_sockets(void)
{
	int count = sd_listen_fds(1);

	return count > 0 ? (unsigned)count : 0;
}
