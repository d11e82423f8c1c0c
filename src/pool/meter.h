/* What one worker has done for one pool. Only that worker writes, and any thread may read. */
#pragma once

#include "base/clock.h"
#include "base/counter.h"

enum count {
	COUNT_ASSIGNMENTS,
	COUNT_RECEIVED, /* bytes from clients */
	COUNT_SENT,     /* bytes of replies */
	COUNT_CLIENT_PARSES,
	COUNT_SERVER_PARSES,
	COUNT_BINDS,
	COUNT_HANDOVERS, /* backends moved to another worker */
	COUNT_KINDS,
};

enum timing {
	TIMING_WAIT,
	TIMING_QUERY,
	TIMING_TRANSACTION,
	TIMING_KINDS,
};

enum {
	BUCKET_COUNT = 18
};

/* The longest duration that each bucket takes. */
static const usec_t BUCKET_BOUNDS[BUCKET_COUNT] = {
	100,    250,    500,    1000,    2500,    5000,    10000,    25000,    50000,
	100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 60000000, INT64_MAX,
};

struct meter {
	counter_t counts[COUNT_KINDS];
	struct {
		counter_t sum, buckets[BUCKET_COUNT];
	} timings[TIMING_KINDS];
};

static inline void meter_count(struct meter *meter, enum count count, uint64_t amount)
{
	counter_add(&meter->counts[count], amount);
}

/* Records the time from `since` to `now`. A `since` of 0 counts as no time. */
static inline void meter_time(struct meter *meter, enum timing timing, usec_t since, usec_t now)
{
	usec_t duration = since && since < now ? now - since : 0;
	unsigned bucket = 0;

	while (duration > BUCKET_BOUNDS[bucket])
		bucket++;
	counter_add(&meter->timings[timing].buckets[bucket], 1);
	counter_add(&meter->timings[timing].sum, (uint64_t)duration);
}
