/* SipHash-1-3 under a key drawn at start-up, so that a peer cannot choose keys that collide. */
#pragma once

#include <stdint.h>

#include "base/span.h"

uint64_t hash_span(struct span bytes);

/* Folds one more number into a hash. The order matters. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15u;
	return hash ^ (hash >> 29);
}
