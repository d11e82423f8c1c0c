/*
 * Remembers the transaction shapes whose replays keep diverging, to spare the server those replays.
 * A few are still tried, and one success clears the record. Thread-safe. A zeroed struct is empty.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct futility {
	_Atomic uint64_t records[256]; /* a shape's high 56 bits, and a count in the low 8 */
};

/* Returns whether to skip this replay of `shape`, and counts the skip. */
bool futility_skips(struct futility *futility, uint64_t shape);
void futility_diverged(struct futility *futility, uint64_t shape);
/* Clears the record of a shape whose replay has succeeded. */
void futility_rescued(struct futility *futility, uint64_t shape);
