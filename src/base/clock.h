/* Times and durations, in microseconds. */
#pragma once

#include <stdint.h>

typedef int64_t usec_t;

#define MILLISECONDS(count) ((usec_t)(count)*1000)
#define SECONDS(count) ((usec_t)(count)*1000000)

/* Never goes back, and is never zero. For deadlines and durations. */
usec_t clock_now(void);
/* Since the Unix epoch. For display only. */
usec_t clock_wall(void);
