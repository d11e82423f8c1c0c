/* Times and durations, in microseconds. */
#pragma once

#include <stdint.h>

typedef int64_t usec_t;

#define MILLISECONDS(count) ((usec_t)(count)*1000)
#define SECONDS(count) ((usec_t)(count)*1000000)

/*
 * Returns the monotonic time, for deadlines and durations. It never goes back, and is never zero.
 */
usec_t clock_now(void);
/* Returns the time since the Unix epoch, which is for display only. */
usec_t clock_wall(void);
