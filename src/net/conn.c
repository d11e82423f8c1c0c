#include "net/conn.h"

#include <event2/event.h>
#include <poll.h>
#include <unistd.h>

#include "net/linger.h"
#include "net/tls_stream.h"
#include "net/worker.h"

enum state {
	CLOSED,
	CONNECTING,
	OPEN,
	/* It failed inside a call by its owner, who is told at the end of the turn. */
	FAILED,
	/* Inside on_close. */
	ENDED
};

enum {
	/* Kept input up to this size is copied ahead of the next read; more is read onto. */
	SMALL_REST = 8 * 1024,
	LEAST_READ_ROOM = 48 * 1024,
	/* Output is encrypted only as the socket takes it, so `out` still shows the backlog. */
	ENCRYPT_BYTES = 128 * 1024
};

/* On the stack while on_input runs. */
struct delivery {
	struct conn *conn; /* NULL once it has been closed */
	struct delivery *outer;
	bool again;
	/* Keeps the bytes that on_input was given alive if it closes the conn. */
	struct buf orphan;
};

static _Thread_local struct delivery *innermost;
static _Thread_local char scratch[CONN_READ_BYTES];

/* The conns that need attention at the end of this turn. */
static _Thread_local struct {
	struct list conns;
	struct mail flush;
	bool scheduled;
} dirty;

static void on_ready(evutil_socket_t fd, short what, void *arg);
static void flush_dirty(struct mail *mail);

static struct delivery *delivery_of(const struct conn *conn)
{
	struct delivery *delivery = innermost;

	while (delivery && delivery->conn != conn)
		delivery = delivery->outer;
	return delivery;
}

static bool is_shaking_hands(const struct conn *conn)
{
	return conn->tls && !conn->tls->is_established;
}

static void mark_dirty(struct conn *conn)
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
	mark_dirty(conn);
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
	return conn->ops->notice_hangup ? output | EV_READ | EV_CLOSED | EV_ET : output;
}

/* Brings the event in line with the conn's state. */
static void watch(struct conn *conn)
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
}

/* Closes the conn as far as its owner can tell. Returns the descriptor, or -1. */
static int give_up_socket(struct conn *conn)
{
	if (conn->state == CLOSED)
		return -1;
	conn->state = CLOSED;
	watch(conn);
	list_remove(&conn->dirty);
	tls_stream_free(conn->tls);
	conn->tls = NULL;

	struct delivery *delivery = delivery_of(conn);
	if (delivery) {
		delivery->conn = NULL;
		delivery->orphan = conn->in;
		conn->in = (struct buf){ 0 };
	}
	buf_release(&conn->in);
	return conn->fd;
}

void conn_close(struct conn *conn)
{
	int fd = give_up_socket(conn);

	if (fd >= 0)
		close(fd);
	buf_release(&conn->out);
}

/* Leaves in `out` all that the socket is still to carry. */
static void seal_output(struct conn *conn)
{
	struct tls_stream *tls = conn->tls;

	if (tls->is_established)
		tls_stream_encrypt(tls, &conn->out, SIZE_MAX);
	tls_stream_say_goodbye(tls);
	buf_release(&conn->out);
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
		seal_output(conn);
	linger_close(give_up_socket(conn), &conn->out);
}

bool conn_is_open(const struct conn *conn)
{
	return conn->state != CLOSED;
}

static void end(struct conn *conn, int error)
{
	conn->state = ENDED;
	conn->error = (uint16_t)error;
	watch(conn);
	conn->ops->on_close(conn, error);
	if (conn->state == ENDED)
		conn_close(conn);
}

static int pending_error(const struct conn *conn)
{
	int error = 0;
	socklen_t len = sizeof(error);

	return getsockopt(conn->fd, SOL_SOCKET, SO_ERROR, &error, &len) < 0 ? errno : error;
}

static bool has_input_room(const struct conn *conn)
{
	return buf_len(&conn->in) < conn->input_limit;
}

static void resume_if_room(struct conn *conn)
{
	if (conn->paused && has_input_room(conn)) {
		conn->paused = false;
		watch(conn);
	}
}

void conn_set_input_limit(struct conn *conn, size_t limit)
{
	conn->input_limit = limit < UINT32_MAX ? (uint32_t)limit : UINT32_MAX;
	resume_if_room(conn);
}

static void give_input_to_handshake(struct conn *conn)
{
	conn->tls->early = conn->in;
	conn->in = (struct buf){ 0 };
}

/* `bytes` is all of the input: the contents of `in`, or the scratch buffer while `in` is empty. */
static void deliver(struct conn *conn, struct span bytes)
{
	struct delivery delivery = { .conn = conn, .outer = innermost };

	innermost = &delivery;
	do {
		delivery.again = false;

		size_t used = conn->ops->on_input(conn, bytes);
		if (!delivery.conn) {
			innermost = delivery.outer;
			buf_release(&delivery.orphan);
			return;
		}
		if (bytes.data == scratch)
			buf_append_span(&conn->in, span_after(bytes, used));
		else
			buf_consume(&conn->in, used);
		if (is_shaking_hands(conn))
			give_input_to_handshake(conn);
		bytes = buf_span(&conn->in);
	} while (delivery.again && bytes.len && !conn->detached);
	innermost = delivery.outer;
	if (!bytes.len)
		buf_release(&conn->in);
	resume_if_room(conn);
}

void conn_redeliver(struct conn *conn)
{
	struct delivery *delivery = delivery_of(conn);

	if (delivery)
		delivery->again = true;
	else if (buf_len(&conn->in) && !conn->detached)
		deliver(conn, buf_span(&conn->in));
}

/* Returns how many bytes came. With none, the conn may have ended. */
static size_t receive_raw(struct conn *conn, char *place, size_t room)
{
	ssize_t got = recv(conn->fd, place, room, 0);

	if (got > 0)
		return (size_t)got;
	if (got == 0)
		end(conn, conn->error);
	else if (!socket_should_wait(errno))
		end(conn, errno);
	return 0;
}

static void end_tls(struct conn *conn)
{
	end(conn, conn->tls->failure ? EPROTO : conn->error);
}

static void announce_secured(struct conn *conn, struct span first_input)
{
	buf_append_span(&conn->in, first_input);
	mark_dirty(conn);
	if (conn->ops->on_secured)
		conn->ops->on_secured(conn);
	conn_redeliver(conn);
}

/* Returns how much plain text is at `plain` for the caller to deliver. */
static size_t decrypt(struct conn *conn, struct span bytes, char *plain)
{
	struct tls_stream *tls = conn->tls;
	bool was_established = tls->is_established;
	size_t len = tls_stream_decrypt(tls, bytes, plain);

	if (tls->has_ended && len == 0) {
		end_tls(conn);
		return 0;
	}
	/* The input comes first. This makes the socket readable, so that the end comes next. */
	if (tls->has_ended)
		shutdown(conn->fd, SHUT_RD);
	if (buf_len(&tls->wire))
		mark_dirty(conn);
	if (was_established || !tls->is_established)
		return len;
	announce_secured(conn, (struct span){ plain, len });
	return 0;
}

static void begin_handshake(struct conn *conn)
{
	struct buf early = conn->tls->early, plain = { 0 };

	conn->tls->early = (struct buf){ 0 };
	conn->tls->has_begun = true;
	decrypt(conn, buf_span(&early), buf_reserve(&plain, buf_len(&early) + TLS_RECORD_BYTES));
	buf_release(&plain);
	buf_release(&early);
}

static size_t receive(struct conn *conn, char *place, size_t room)
{
	if (!conn->tls)
		return receive_raw(conn, place, room);
	if (!conn->tls->has_begun)
		return 0;
	if (conn->tls->has_ended) {
		end_tls(conn);
		return 0;
	}

	char *raw = place + TLS_RECORD_BYTES;
	size_t got = receive_raw(conn, raw, room - TLS_RECORD_BYTES);
	return got ? decrypt(conn, (struct span){ raw, got }, place) : 0;
}

/* A stream usually leaves a few bytes of a header, and moving those beats moving what follows. */
static void read_into_scratch(struct conn *conn)
{
	struct span rest = buf_span(&conn->in);
	size_t got = receive(conn, scratch + rest.len, sizeof(scratch) - rest.len);

	if (!got)
		return;
	if (rest.len) {
		memcpy(scratch, rest.data, rest.len);
		buf_release(&conn->in);
	}
	deliver(conn, (struct span){ scratch, rest.len + got });
}

static void read_onto_rest(struct conn *conn)
{
	char *place = buf_reserve(&conn->in, LEAST_READ_ROOM);
	size_t room = conn->in.capacity - conn->in.end;
	size_t got = receive(conn, place, room < CONN_READ_BYTES ? room : CONN_READ_BYTES);

	if (!got)
		return;
	buf_commit(&conn->in, got);
	deliver(conn, buf_span(&conn->in));
}

static bool peer_hung_up(const struct conn *conn)
{
	struct pollfd probe = { .fd = conn->fd, .events = POLLRDHUP };

	return poll(&probe, 1, 0) > 0;
}

static void on_readable(struct conn *conn)
{
	if (has_input_room(conn)) {
		if (buf_len(&conn->in) <= SMALL_REST)
			read_into_scratch(conn);
		else
			read_onto_rest(conn);
	} else if (!conn->paused) {
		conn->paused = true;
		watch(conn);
	} else if (conn->ops->notice_hangup && peer_hung_up(conn)) {
		end(conn, pending_error(conn));
	}
}

static void on_write_error(struct conn *conn, int error)
{
	if (conn->ops->notice_hangup) {
		end(conn, error);
		return;
	}
	/* The peer's last words may say why. Reading goes on, and is now sure to reach an end. */
	conn->error = (uint16_t)error;
	conn->blocked = false;
	buf_release(&conn->out);
	if (conn->tls)
		buf_release(&conn->tls->wire);
	shutdown(conn->fd, SHUT_RDWR);
	watch(conn);
}

/* False if the socket has failed. */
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
			tls_stream_say_goodbye(tls);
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
	watch(conn);
	if (conn->blocked || is_shaking_hands(conn))
		return;
	buf_release(&conn->out);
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
	while (!list_is_empty(&dirty.conns)) {
		struct conn *conn = CONTAINER_OF(dirty.conns.next, struct conn, dirty);

		list_remove(&conn->dirty);
		if (conn->state == FAILED)
			end(conn, conn->error);
		else if (conn->state == OPEN && conn->tls && !conn->tls->has_begun)
			begin_handshake(conn);
		else if (conn->state == OPEN && !conn->blocked)
			write_output(conn);
	}
	dirty.scheduled = false;
}

void conn_flush_soon(struct conn *conn)
{
	if (conn->state == CLOSED)
		buf_release(&conn->out);
	else
		mark_dirty(conn);
}

void conn_shutdown_write(struct conn *conn)
{
	conn->shutdown_wanted = true;
	conn_flush_soon(conn);
}

static void finish_connecting(struct conn *conn)
{
	int error = pending_error(conn);

	if (error) {
		end(conn, error);
		return;
	}
	conn->state = OPEN;
	watch(conn);
	mark_dirty(conn);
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
	if ((what & (EV_READ | EV_CLOSED)) && is_live(conn))
		on_readable(conn);
}

static void start(struct conn *conn, int fd, enum state state, const struct conn_ops *ops)
{
	*conn = (struct conn){ .out = conn->out,
		               .ops = ops,
		               .fd = fd,
		               .input_limit = CONN_DEFAULT_INPUT_LIMIT,
		               .state = state };
	list_init(&conn->dirty);
	watch(conn);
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

void conn_start_tls(struct conn *conn, struct tls_context *context, const char *host)
{
	if (conn->state != OPEN)
		return;
	conn->tls = tls_stream_new(context, host);
	conn->tls->wire = conn->out;
	conn->out = (struct buf){ 0 };
	if (!delivery_of(conn))
		give_input_to_handshake(conn);
	mark_dirty(conn);
}

const char *conn_error_text(const struct conn *conn, int error)
{
	return conn->tls && conn->tls->failure ? conn->tls->failure : strerror(error);
}

void conn_detach(struct conn *conn)
{
	conn->detached = true;
	watch(conn);
	list_remove(&conn->dirty);
}

void conn_attach(struct conn *conn)
{
	conn->detached = false;
	watch(conn);
	if (buf_len(&conn->out) || conn->shutdown_wanted || conn->state == FAILED || conn->tls)
		mark_dirty(conn);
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
