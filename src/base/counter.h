/* A count that one thread adds to, with no locked instruction, and that any thread may read. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

typedef _Atomic uint64_t counter_t;

static inline uint64_t counter_get(const counter_t *counter)
{
	return atomic_load_explicit(counter, memory_order_relaxed);
}

static inline void counter_add(counter_t *counter, uint64_t amount)
{
	atomic_store_explicit(counter, counter_get(counter) + amount, memory_order_relaxed);
}

/* Adds each of the `count` counters in `from` to the one at the same index in `to`. */
static inline void counters_add(counter_t *to, const counter_t *from, size_t count)
{
	for (size_t i = 0; i < count; i++)
		counter_add(&to[i], counter_get(&from[i]));
}
