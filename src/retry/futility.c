#include "retry/futility.h"

#include "base/mem.h"

/* Workers may overwrite each other's counts. At worst, one replay is run or skipped by mistake. */
enum {
	COUNT_MASK = 0xff,
	FUTILE_AFTER = 12,
	SKIPS_BETWEEN_TRIES = 15
};

static _Atomic uint64_t *record_of(struct futility *futility, uint64_t shape)
{
	return &futility->records[(shape >> 8) % COUNT_OF(futility->records)];
}

static unsigned count_of(struct futility *futility, uint64_t shape)
{
	uint64_t record = atomic_load_explicit(record_of(futility, shape), memory_order_relaxed);

	return (record ^ shape) > COUNT_MASK ? 0 : record & COUNT_MASK;
}

static void set_count(struct futility *futility, uint64_t shape, unsigned count)
{
	atomic_store_explicit(record_of(futility, shape), (shape & ~(uint64_t)COUNT_MASK) | count,
	                      memory_order_relaxed);
}

bool futility_skips(struct futility *futility, uint64_t shape)
{
	unsigned count = count_of(futility, shape);

	if (count < FUTILE_AFTER)
		return false;

	bool skips = count < FUTILE_AFTER + SKIPS_BETWEEN_TRIES;
	set_count(futility, shape, skips ? count + 1 : FUTILE_AFTER);
	return skips;
}

void futility_diverged(struct futility *futility, uint64_t shape)
{
	unsigned count = count_of(futility, shape);

	if (count < FUTILE_AFTER)
		set_count(futility, shape, count + 1);
}

void futility_rescued(struct futility *futility, uint64_t shape)
{
	if (count_of(futility, shape))
		set_count(futility, shape, 0);
}
