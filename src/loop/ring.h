/*
 * An io_uring for each worker, used to read or write many sockets in one system call. No transfer
 * waits, so none is in flight once ring_run() has returned. Readiness still comes from libevent.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum {
	RING_BATCH = 64
};

struct transfer {
	int fd;
	/* What recv() or send() would return, or minus its errno. */
	int result;
	char *data;
	size_t len;
};

enum ring_direction {
	RING_RECEIVE,
	RING_SEND
};

/*
 * Makes and tries the rings, before workers_start(). If the build, the kernel or a seccomp profile
 * rules them out, there are none, and it returns the cause, which the caller frees. Else NULL.
 */
char *rings_open(unsigned workers);
/* After workers_stop(). Harmless if there are none. */
void rings_close(void);

/* Whether the calling worker has a ring. It loses it if the kernel refuses a batch. */
bool ring_is_open(void);
/* Up to RING_BATCH transfers, each on its own socket. One that was not tried gets -EAGAIN. */
void ring_run(enum ring_direction direction, struct transfer *transfers, unsigned count);
