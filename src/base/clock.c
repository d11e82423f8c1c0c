#include "base/clock.h"

#include <time.h>

static usec_t read_clock(clockid_t id)
{
	struct timespec time;

	clock_gettime(id, &time);
	return SECONDS(time.tv_sec) + time.tv_nsec / 1000;
}

usec_t clock_now(void)
{
	return read_clock(CLOCK_MONOTONIC) + 1;
}

usec_t clock_wall(void)
{
	return read_clock(CLOCK_REALTIME);
}
