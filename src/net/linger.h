/*
 * Closes a socket without losing its last output. Closing with input unread sends a reset, which
 * discards what is still on its way. So linger_close() writes the output, sends end-of-file and
 * throws input away until the peer closes. It gives up after LINGER_TIME, when too many sockets
 * linger, or when the worker stops.
 */
#pragma once

#include "base/buf.h"
#include "base/clock.h"

#define LINGER_TIME SECONDS(3)

/* Takes over `fd` and the contents of `output`. */
void linger_close(int fd, struct buf *output);
