/*
 * Forwards cancel requests between peers: copies of the pooler behind one address. A cancel key
 * names the peer that issued it, so a request that reaches another is forwarded, at most three
 * times.
 */
#pragma once

#include <stdint.h>

#include "base/span.h"

/* These three start, serve and empty the calling worker's queue of requests to forward. */
void peers_start(void);
void peers_tick(void);
void peers_stop(void);

/* Writes peer_id, if one is set, into a new random key of at least 4 bytes. */
void peers_stamp_key(char *key, size_t len);

/*
 * Forwards the request, and returns true, if the key names another peer. `done` is then called,
 * possibly inside this call, once that peer has dealt with the request or it has been dropped. If
 * the key is this pooler's own, resets its hop count, so that it matches the key that was issued.
 */
bool peers_forward(uint32_t pid, char *key, size_t len, void (*done)(void *owner), void *owner);

/* Cancel requests on their way to one peer, and those that wait for its pool_size. */
struct peer_counts {
	unsigned active, waiting;
};

/* Any thread may call this. */
struct peer_counts peers_counts(int peer_id);
