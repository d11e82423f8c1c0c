/*
 * Copies of the pooler behind one address. A cancel key names the copy that issued it, so a cancel
 * request that reaches another is forwarded.
 */
#pragma once

#include <stddef.h>

/* Writes peer_id, if one is set, into a new random key of at least 4 bytes. */
void peers_stamp_key(char *key, size_t len);
