#include "loop/ring.h"

#include <liburing.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mem.h"
#include "loop/worker.h"

/* The ring of each worker, or NULL where a worker has given its ring up. */
static struct io_uring **rings;
static unsigned ring_count;

static void prepare(struct io_uring *ring, enum ring_direction direction, struct transfer *transfer)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(ring);

	/* Without MSG_DONTWAIT, io_uring waits even on a non-blocking socket. */
	if (direction == RING_SEND)
		io_uring_prep_send(entry, transfer->fd, transfer->data, transfer->len,
		                   MSG_DONTWAIT | MSG_NOSIGNAL);
	else
		io_uring_prep_recv(entry, transfer->fd, transfer->data, transfer->len,
		                   MSG_DONTWAIT);
	io_uring_sqe_set_data(entry, transfer);
}

static void collect_one(struct io_uring *ring)
{
	struct io_uring_cqe *completion;

	/*
	 * The completion has arrived already. If it had not, the kernel would still own the
	 * transfer's memory, so the wait must not be given up.
	 */
	while (io_uring_wait_cqe(ring, &completion) < 0)
		continue;

	struct transfer *transfer = io_uring_cqe_get_data(completion);
	transfer->result = completion->res;
	io_uring_cqe_seen(ring, completion);
}

/* Returns 0 or an errno. After a failure the ring holds stale entries, and must not be used. */
static int run(struct io_uring *ring, enum ring_direction direction, struct transfer *transfers,
               unsigned count)
{
	for (unsigned index = 0; index < count; index++)
		prepare(ring, direction, &transfers[index]);

	int taken = io_uring_submit(ring);
	for (int done = 0; done < taken; done++)
		collect_one(ring);
	if (taken < 0)
		return -taken;
	return (unsigned)taken < count ? ENOMEM : 0;
}

/*
 * Tests the ring, since a seccomp profile may allow making one and forbid using it. Returns 0 or an
 * errno.
 */
static int try_out(struct io_uring *ring)
{
	int ends[2];
	char byte = 0;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
		return errno;

	struct transfer out = { .fd = ends[0], .data = &byte, .len = 1 };
	struct transfer in = { .fd = ends[1], .data = &byte, .len = 1 };
	int error = run(ring, RING_SEND, &out, 1);
	if (!error)
		error = run(ring, RING_RECEIVE, &in, 1);
	close(ends[0]);
	close(ends[1]);
	return !error && in.result != 1 ? EOPNOTSUPP : error;
}

static void close_ring(struct io_uring **ring)
{
	if (*ring)
		io_uring_queue_exit(*ring);
	free(*ring);
	*ring = NULL;
}

static char *add_ring(void)
{
	struct io_uring *ring = xcalloc(1, sizeof(*ring));
	int error = -io_uring_queue_init(RING_BATCH, ring, IORING_SETUP_SUBMIT_ALL);

	if (error) {
		free(ring);
		return xasprintf("io_uring_setup: %s%s", strerror(error),
		                 error == EINVAL ? " (Linux 5.18 or later is needed)" : "");
	}
	rings[ring_count++] = ring;
	error = try_out(ring);
	return error ? xasprintf("io_uring_enter: %s", strerror(error)) : NULL;
}

char *rings_open(unsigned workers)
{
	char *cause = NULL;

	rings = xcalloc(workers, sizeof(struct io_uring *));
	while (!cause && ring_count < workers)
		cause = add_ring();
	if (cause)
		rings_close();
	return cause;
}

void rings_close(void)
{
	while (ring_count > 0)
		close_ring(&rings[--ring_count]);
	free(rings);
	rings = NULL;
}

bool ring_is_open(void)
{
	return rings && rings[worker_index(worker_current())];
}

void ring_run(enum ring_direction direction, struct transfer *transfers, unsigned count)
{
	unsigned worker = worker_index(worker_current());

	for (unsigned index = 0; index < count; index++)
		transfers[index].result = -EAGAIN;
	if (!ring_is_open())
		return;

	int error = run(rings[worker], direction, transfers, count);
	if (error) {
		log_warning("worker %u goes on with libevent alone: io_uring_enter: %s", worker,
		            strerror(error));
		close_ring(&rings[worker]);
	}
}
