#include "net/conn.h"

#include <event2/event.h>
#include <unistd.h>

#include "loop/worker.h"
#include "net/conn_internal.h"
#include "net/linger.h"

enum {
	/* Output is encrypted only as the socket takes it, so `out` still shows the backlog. */
	ENCRYPT_BYTES = 128 * 1024
};

/* The conns that need attention at the end of this turn. */
static _Thread_local struct {
	struct list conns;
	struct mail flush;
	bool scheduled;
} dirty;

static void on_ready(evutil_socket_t fd, short what, void *arg);
static void flush_dirty(struct mail *mail);

static void release_output(struct conn *conn)
{
	(conn->wipes_output ? buf_wipe : buf_release)(&conn->out);
	conn->wipes_output = false;
}

void conn_wipe_output(struct conn *conn)
{
	conn->wipes_output = true;
}

void conn_mark_dirty(struct conn *conn)
{
	if (conn->detached || !list_is_empty(&conn->dirty))
		return;
	if (!dirty.scheduled) {
		dirty.scheduled = true;
		list_init(&dirty.conns);
		worker_defer(&dirty.flush, flush_dirty);
	}
	list_append(&dirty.conns, &conn->dirty);
}

static void fail_soon(struct conn *conn, int error)
{
	conn->state = FAILED;
	conn->error = (uint16_t)error;
	conn_mark_dirty(conn);
}

static bool is_live(const struct conn *conn)
{
	return conn->state == OPEN && !conn->detached;
}

static uint8_t wanted_events(const struct conn *conn)
{
	if (!is_live(conn))
		return conn->state == CONNECTING && !conn->detached ? EV_WRITE : 0;

	uint8_t output = conn->blocked ? EV_WRITE : 0;
	if (!conn->paused)
		return output | EV_READ;
	/*
	 * libevent reports a reset as readable and not as closed, so EV_CLOSED alone would miss it
	 * and spin. Edge-triggering keeps the unread input from waking us over and over.
	 */
	return conn->ops->ends_at_hangup ? output | EV_READ | EV_CLOSED | EV_ET : output;
}

/* Brings the event in line with the conn's state. */
void conn_watch(struct conn *conn)
{
	uint8_t wanted = wanted_events(conn);

	if (wanted == conn->watched)
		return;
	if (conn->watched)
		event_del(&conn->event);
	conn->watched = wanted;
	if (!wanted)
		return;
	event_assign(&conn->event, worker_base(), conn->fd, wanted | EV_PERSIST, on_ready, conn);
	if (event_add(&conn->event, NULL) < 0) {
		conn->watched = 0;
		fail_soon(conn, ENOMEM);
	}
	conn_recall_read_ahead(conn);
}

/* Closes the conn as far as its owner can tell. Returns the descriptor, or -1. */
static int release_socket(struct conn *conn)
{
	if (conn->state == CLOSED)
		return -1;
	conn->state = CLOSED;
	conn_watch(conn);
	list_remove(&conn->dirty);
	tls_stream_free(conn->tls);
	conn->tls = NULL;
	conn_drop_input(conn);
	conn_drop_read_ahead(conn);
	return conn->fd;
}

void conn_close(struct conn *conn)
{
	int fd = release_socket(conn);

	if (fd >= 0)
		close(fd);
	release_output(conn);
}

/* Leaves in `out` all that the socket is still to carry. */
static void encrypt_remaining_output(struct conn *conn)
{
	struct tls_stream *tls = conn->tls;

	if (tls->is_established)
		tls_stream_encrypt(tls, &conn->out, SIZE_MAX);
	tls_stream_send_close_notify(tls);
	release_output(conn);
	conn->out = tls->wire;
	tls->wire = (struct buf){ 0 };
}

void conn_close_after_output(struct conn *conn)
{
	/* After a TLS failure the socket is sound, and an alert tells the peer why. */
	if ((conn->state != OPEN && conn->state != ENDED) ||
	    (conn->error && conn->error != EPROTO)) {
		conn_close(conn);
		return;
	}
	if (conn->tls)
		encrypt_remaining_output(conn);
	if (conn->wipes_output)
		release_output(conn);
	linger_close(release_socket(conn), &conn->out);
}

bool conn_is_open(const struct conn *conn)
{
	return conn->state != CLOSED;
}

void conn_end(struct conn *conn, int error)
{
	conn->state = ENDED;
	conn->error = (uint16_t)error;
	conn_watch(conn);
	conn->ops->on_close(conn, error);
	if (conn->state == ENDED)
		conn_close(conn);
}

int conn_pending_error(const struct conn *conn)
{
	int error = conn_read_ahead_error(conn);
	socklen_t len = sizeof(error);

	if (error)
		return error;
	return getsockopt(conn->fd, SOL_SOCKET, SO_ERROR, &error, &len) < 0 ? errno : error;
}

static void on_write_error(struct conn *conn, int error)
{
	if (conn->ops->ends_at_hangup) {
		conn_end(conn, error);
		return;
	}
	/*
	 * The peer's last message may say why the write failed, so reading goes on. The shutdown
	 * ensures that reading reaches an end.
	 */
	conn->error = (uint16_t)error;
	conn->blocked = false;
	release_output(conn);
	if (conn->tls)
		buf_release(&conn->tls->wire);
	shutdown(conn->fd, SHUT_RDWR);
	conn_watch(conn);
}

/* Returns false if the socket has failed. */
static bool send_some(struct conn *conn, struct buf *from)
{
	struct span bytes = buf_span(from);
	ssize_t sent = bytes.len ? send(conn->fd, bytes.data, bytes.len, MSG_NOSIGNAL) : 0;

	if (sent < 0 && !socket_should_wait(errno)) {
		on_write_error(conn, conn->error ? conn->error : errno);
		return false;
	}
	if (sent > 0)
		buf_consume(from, (size_t)sent);
	conn->blocked = buf_len(from) > 0;
	return true;
}

static bool send_encrypted(struct conn *conn)
{
	struct tls_stream *tls = conn->tls;

	do {
		if (tls->is_established && buf_len(&tls->wire) < TLS_RECORD_BYTES)
			tls_stream_encrypt(tls, &conn->out, ENCRYPT_BYTES);
		if (conn->shutdown_wanted && !buf_len(&conn->out))
			tls_stream_send_close_notify(tls);
		if (!send_some(conn, &tls->wire))
			return false;
	} while (!conn->blocked && tls->is_established && buf_len(&conn->out));
	if (!conn->blocked)
		buf_release(&tls->wire);
	/* Output has been lost, so the conn must come to its end. */
	if (tls->failure)
		shutdown(conn->fd, SHUT_RD);
	return true;
}

static void write_output(struct conn *conn)
{
	bool announce = conn->blocked || buf_len(&conn->out) >= CONN_LARGE_OUTPUT;

	if (!(conn->tls ? send_encrypted(conn) : send_some(conn, &conn->out)))
		return;
	conn_watch(conn);
	if (conn->blocked || conn_is_in_handshake(conn))
		return;
	release_output(conn);
	if (conn->shutdown_wanted) {
		conn->shutdown_wanted = false;
		shutdown(conn->fd, SHUT_WR);
	}
	if (announce && conn->ops->on_drained)
		conn->ops->on_drained(conn);
}

static void flush_dirty(struct mail *mail)
{
	(void)mail;
	conns_write_ahead(&dirty.conns);
	while (!list_is_empty(&dirty.conns)) {
		struct conn *conn = CONTAINER_OF(dirty.conns.next, struct conn, dirty);

		list_remove(&conn->dirty);
		if (conn->state == FAILED)
			conn_end(conn, conn->error);
		else if (conn->state == OPEN && conn->tls && !conn->tls->has_begun)
			conn_begin_handshake(conn);
		else if (conn->state == OPEN && !conn->blocked)
			write_output(conn);
	}
	dirty.scheduled = false;
}

void conn_flush_soon(struct conn *conn)
{
	if (conn->state == CLOSED)
		release_output(conn);
	else
		conn_mark_dirty(conn);
}

void conn_shutdown_write(struct conn *conn)
{
	conn->shutdown_wanted = true;
	conn_flush_soon(conn);
}

static void finish_connecting(struct conn *conn)
{
	int error = conn_pending_error(conn);

	if (error) {
		conn_end(conn, error);
		return;
	}
	conn->state = OPEN;
	conn_watch(conn);
	conn_mark_dirty(conn);
	if (conn->ops->on_connected)
		conn->ops->on_connected(conn);
}

static void on_ready(evutil_socket_t fd, short what, void *arg)
{
	struct conn *conn = arg;

	(void)fd;
	worker_now();
	if (conn->state == CONNECTING) {
		finish_connecting(conn);
		return;
	}
	if (what & EV_WRITE)
		write_output(conn);
	if ((what & (EV_READ | EV_CLOSED)) && is_live(conn) && !conn_read_in_batch(conn))
		conn_on_readable(conn);
}

static void start(struct conn *conn, int fd, enum state state, const struct conn_ops *ops)
{
	*conn = (struct conn){ .out = conn->out,
		               .ops = ops,
		               .fd = fd,
		               .input_limit = CONN_DEFAULT_INPUT_LIMIT,
		               .state = state };
	list_init(&conn->dirty);
	conn_watch(conn);
}

void conn_open(struct conn *conn, int fd, const struct conn_ops *ops)
{
	start(conn, fd, OPEN, ops);
}

void conn_connect(struct conn *conn, const struct address *address,
                  const struct socket_options *options, const struct conn_ops *ops)
{
	int fd = socket_open(address->any.sa_family, options);

	if (fd >= 0 &&
	    (connect(fd, &address->any, address_len(address)) == 0 || errno == EINPROGRESS)) {
		start(conn, fd, CONNECTING, ops);
		return;
	}

	int error = errno;
	start(conn, fd, FAILED, ops);
	fail_soon(conn, error);
}

const char *conn_error_text(const struct conn *conn, int error)
{
	return conn->tls && conn->tls->failure ? conn->tls->failure : strerror(error);
}

void conn_detach(struct conn *conn)
{
	conn_leave_batch(conn);
	conn->detached = true;
	conn_watch(conn);
	list_remove(&conn->dirty);
}

void conn_attach(struct conn *conn)
{
	conn->detached = false;
	conn_watch(conn);
	if (buf_len(&conn->out) || conn->shutdown_wanted || conn->state == FAILED || conn->tls)
		conn_mark_dirty(conn);
}

static struct address ask_address(const struct conn *conn, bool peer)
{
	struct address address;
	socklen_t len = sizeof(address);

	memset(&address, 0, sizeof(address));
	if (conn_is_open(conn))
		(peer ? getpeername : getsockname)(conn->fd, &address.any, &len);
	return address;
}

struct address conn_local_address(const struct conn *conn)
{
	return ask_address(conn, false);
}

struct address conn_peer_address(const struct conn *conn)
{
	return ask_address(conn, true);
}

bool conn_peer_uid(const struct conn *conn, uid_t *uid)
{
	struct address local = conn_local_address(conn);
	struct ucred peer;
	socklen_t len = sizeof(peer);

	if (!address_is_unix(&local) ||
	    getsockopt(conn->fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) < 0)
		return false;
	*uid = peer.uid;
	return true;
}
