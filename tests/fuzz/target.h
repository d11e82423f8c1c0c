/*
 * What each fuzz target defines. It aborts on a fault.
 * With PGENCORE_SEEDS naming a folder, a target first writes its seeds there.
 */
#pragma once

#include "base/buf.h"
#include "sim/require.h"

void target_run(struct span input);
/* Calls add_seed() for each. */
void target_seeds(void);

void add_seed(struct span seed);
/* Adds what `seed` holds, and releases it. */
void add_seed_from(struct buf *seed);

/* A string literal, with any zero bytes in it. */
#define BYTES(literal) ((struct span){ literal, sizeof(literal) - 1 })
