/*
 * Copies of the pooler behind one address. A cancel key names the copy that issued it, so a cancel
 * request that reaches another is forwarded, three times at most.
 */
#pragma once

#include <stdint.h>

#include "base/span.h"

/* For each worker. */
void peers_start(void);
void peers_tick(void);
void peers_stop(void);

/* Writes peer_id, if one is set, into a new random key of at least 4 bytes. */
void peers_stamp_key(char *key, size_t len);

/*
 * True if the key names another copy. Then `done` is called, perhaps inside this call, once that
 * copy has dealt with the request or it has been dropped. Otherwise `key` is left as it was issued.
 */
bool peers_forward(uint32_t pid, char *key, size_t len, void (*done)(void *owner), void *owner);

/* Cancel requests on their way to one peer, and those that wait for its pool_size. */
struct peer_counts {
	unsigned active, waiting;
};

/* From any thread. */
struct peer_counts peers_counts(int peer_id);
