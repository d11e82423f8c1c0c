/* Stands in for systemd.c in a build without libsystemd. */
#include <stdlib.h>

#include "base/log.h"
#include "daemon/systemd.h"

void systemd_notify(enum service_state state)
{
	(void)state;
}

usec_t systemd_watchdog_timeout(void)
{
	return 0;
}

unsigned systemd_take_sockets(void)
{
	if (getenv("LISTEN_FDS") || getenv("NOTIFY_SOCKET"))
		log_warning("this build has no libsystemd, so it takes no sockets from systemd and "
		            "tells it nothing");
	return 0;
}
