#include "net/linger.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/list.h"
#include "loop/timer.h"
#include "loop/worker.h"
#include "net/socket.h"

enum {
	/* The limit is for each worker. Lingering sockets count against no limit on clients. */
	MOST_LINGERING = 256,
	DISCARD_BYTES = 64 * 1024
};

struct lingerer {
	struct list node;
	struct event readable, writable;
	struct timer deadline;
	struct buf output;
	int fd;
	bool input_ended;
};

static _Thread_local struct {
	struct list oldest_first;
	unsigned count;
	struct mail at_stop;
	bool ready;
} lingering;

static ssize_t discard_input(int fd)
{
	char ignored[DISCARD_BYTES];

	return recv(fd, ignored, sizeof(ignored), 0);
}

static void finish(struct lingerer *linger)
{
	event_del(&linger->readable);
	event_del(&linger->writable);
	timer_stop(&linger->deadline);
	list_remove(&linger->node);
	lingering.count--;
	if (!linger->input_ended)
		discard_input(linger->fd);
	close(linger->fd);
	buf_release(&linger->output);
	free(linger);
}

static void on_deadline(struct timer *timer)
{
	finish(CONTAINER_OF(timer, struct lingerer, deadline));
}

static void finish_all(struct mail *mail)
{
	(void)mail;
	list_each(node, &lingering.oldest_first)
		finish(CONTAINER_OF(node, struct lingerer, node));
	lingering.ready = false;
}

/* Returns false when there is nothing more to wait for. */
static bool write_output(struct lingerer *linger)
{
	struct span bytes = buf_span(&linger->output);
	ssize_t sent = bytes.len ? send(linger->fd, bytes.data, bytes.len, MSG_NOSIGNAL) : 0;

	if (sent < 0 && !socket_should_wait(errno))
		return false;
	if (sent > 0)
		buf_consume(&linger->output, (size_t)sent);
	if (buf_len(&linger->output))
		return event_add(&linger->writable, NULL) == 0;
	buf_release(&linger->output);
	return !linger->input_ended && shutdown(linger->fd, SHUT_WR) == 0;
}

static bool read_input(struct lingerer *linger)
{
	ssize_t got = discard_input(linger->fd);

	if (got != 0)
		return got > 0 || socket_should_wait(errno);
	linger->input_ended = true;
	event_del(&linger->readable);
	return buf_len(&linger->output) > 0;
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
	struct lingerer *linger = arg;

	(void)fd;
	worker_now();
	if (!((what & EV_WRITE) ? write_output(linger) : read_input(linger)))
		finish(linger);
}

void linger_close(int fd, struct buf *output)
{
	if (!lingering.ready) {
		list_init(&lingering.oldest_first);
		worker_at_stop(&lingering.at_stop, finish_all);
		lingering.ready = true;
	}

	struct lingerer *linger = xmalloc(sizeof(*linger));
	*linger = (struct lingerer){ .fd = fd, .output = *output };
	*output = (struct buf){ 0 };
	list_append(&lingering.oldest_first, &linger->node);
	lingering.count++;
	event_assign(&linger->readable, worker_base(), fd, EV_READ | EV_PERSIST, on_ready, linger);
	event_assign(&linger->writable, worker_base(), fd, EV_WRITE, on_ready, linger);
	timer_start(&linger->deadline, LINGER_TIME, on_deadline);
	if (!write_output(linger) || event_add(&linger->readable, NULL) < 0)
		finish(linger);
	else if (lingering.count > MOST_LINGERING)
		finish(CONTAINER_OF(lingering.oldest_first.next, struct lingerer, node));
}
