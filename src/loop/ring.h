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
 * rules them out, there are none, and it returns the cause, which the caller frees. Otherwise it
 * returns NULL.
 */
char *rings_open(unsigned workers);
/* Call this after workers_stop(). Does nothing if there are no rings. */
void rings_close(void);

/*
 * Returns whether the calling worker has a ring. A worker loses its ring if the kernel refuses a
 * batch.
 */
bool ring_is_open(void);
/*
 * Runs up to RING_BATCH transfers, each on its own socket. A transfer that was not tried gets
 * -EAGAIN.
 */
void ring_run(enum ring_direction direction, struct transfer *transfers, unsigned count);
