/*
 * Remembers the shapes whose replays keep diverging, so that the server is spared them. A few are
 * still tried, and one that succeeds clears the record. Thread-safe; zeroed, it is empty.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct futility {
	_Atomic uint64_t records[256]; /* the top of a shape, and a count */
};

/* Whether to leave this replay out. */
bool futility_skips(struct futility *futility, uint64_t shape);
void futility_diverged(struct futility *futility, uint64_t shape);
void futility_rescued(struct futility *futility, uint64_t shape);
