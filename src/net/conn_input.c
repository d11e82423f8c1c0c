#include <poll.h>
#include <sys/ioctl.h>

#include "net/conn_internal.h"

enum {
	/*
	 * Kept input up to this size is copied in front of the next read. If there is more, the
	 * read appends to it.
	 */
	SMALL_REST = 8 * 1024,
	LEAST_READ_ROOM = 48 * 1024
};

/* One call of on_input. The struct is on the stack while the call runs. */
struct delivery {
	struct conn *conn; /* NULL once the conn has been closed */
	struct delivery *outer;
	bool again;
	/* If on_input closes the conn, this buffer keeps the bytes that it was given alive. */
	struct buf orphan;
};

static _Thread_local struct delivery *innermost;
static _Thread_local char scratch[CONN_READ_BYTES];

static struct delivery *delivery_of(const struct conn *conn)
{
	struct delivery *delivery = innermost;

	while (delivery && delivery->conn != conn)
		delivery = delivery->outer;
	return delivery;
}

static void release_input(struct conn *conn)
{
	(conn->wipes_input ? buf_wipe : buf_release)(&conn->in);
}

void conn_wipe_input(struct conn *conn, bool on)
{
	conn->wipes_input = on;
}

void conn_drop_input(struct conn *conn)
{
	struct delivery *delivery = delivery_of(conn);

	if (delivery) {
		delivery->conn = NULL;
		delivery->orphan = conn->in;
		conn->in = (struct buf){ 0 };
	}
	release_input(conn);
}

static void resume_if_room(struct conn *conn)
{
	if (conn->paused && conn_has_input_room(conn)) {
		conn->paused = false;
		conn_watch(conn);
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

		bool wipes = conn->wipes_input, is_scratch = bytes.data == scratch;
		size_t used = conn->ops->on_input(conn, bytes);
		if (delivery.conn && is_scratch)
			buf_append_span(&conn->in, span_after(bytes, used));
		else if (delivery.conn)
			buf_consume(&conn->in, used);
		if (wipes)
			explicit_bzero((char *)bytes.data, is_scratch || !delivery.conn
			                                           ? bytes.len
			                                           : span_head(bytes, used).len);
		if (!delivery.conn) {
			innermost = delivery.outer;
			buf_release(&delivery.orphan);
			return;
		}
		if (conn_is_in_handshake(conn))
			give_input_to_handshake(conn);
		bytes = buf_span(&conn->in);
	} while (delivery.again && bytes.len && !conn->detached);
	innermost = delivery.outer;
	if (!bytes.len)
		release_input(conn);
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
	ssize_t got = conn_recv(conn, place, room);

	if (got > 0)
		return (size_t)got;
	if (got == 0)
		conn_end(conn, conn->error);
	else if (!socket_should_wait(errno))
		conn_end(conn, errno);
	return 0;
}

static void end_tls(struct conn *conn)
{
	conn_end(conn, conn->tls->failure ? EPROTO : conn->error);
}

static void announce_secured(struct conn *conn, char *first_input, size_t len)
{
	buf_append(&conn->in, first_input, len);
	explicit_bzero(first_input, len);
	conn_mark_dirty(conn);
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
	/*
	 * The input is delivered before the end. The shutdown makes the socket readable, so that
	 * the end is reported next.
	 */
	if (tls->has_ended)
		shutdown(conn->fd, SHUT_RD);
	if (buf_len(&tls->wire))
		conn_mark_dirty(conn);
	if (was_established || !tls->is_established)
		return len;
	announce_secured(conn, plain, len);
	return 0;
}

void conn_begin_handshake(struct conn *conn)
{
	struct buf early = conn->tls->early, plain = { 0 };

	conn->tls->early = (struct buf){ 0 };
	conn->tls->has_begun = true;
	conn_recall_read_ahead(conn);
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

/*
 * A stream usually leaves a few bytes of a header, and copying those is cheaper than copying what
 * follows them.
 */
static void read_into_scratch(struct conn *conn)
{
	struct span rest = buf_span(&conn->in);
	size_t got = receive(conn, scratch + rest.len, sizeof(scratch) - rest.len);

	if (!got)
		return;
	if (rest.len) {
		memcpy(scratch, rest.data, rest.len);
		release_input(conn);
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

void conn_read_last_input(struct conn *conn)
{
	if (conn->tls && (!conn->tls->is_established || conn->tls->failure))
		return;
	/* Bytes that arrive after this call are not read, so a peer cannot keep the loop going. */
	int unread = 0;
	ioctl(conn->fd, FIONREAD, &unread);
	for (ssize_t left = (ssize_t)unread + LEAST_READ_ROOM, got; left > 0; left -= got) {
		char *place = buf_reserve(&conn->in, LEAST_READ_ROOM + TLS_RECORD_BYTES);
		char *raw = conn->tls ? place + TLS_RECORD_BYTES : place;

		got = conn_recv(conn, raw, LEAST_READ_ROOM);
		if (got <= 0)
			return;
		buf_commit(&conn->in,
		           conn->tls ? tls_stream_decrypt(conn->tls,
		                                          (struct span){ raw, (size_t)got }, place)
		                     : (size_t)got);
	}
}

static bool peer_hung_up(const struct conn *conn)
{
	struct pollfd probe = { .fd = conn->fd, .events = POLLRDHUP };

	return poll(&probe, 1, 0) > 0;
}

void conn_on_readable(struct conn *conn)
{
	if (conn_has_input_room(conn)) {
		if (buf_len(&conn->in) <= SMALL_REST)
			read_into_scratch(conn);
		else
			read_onto_rest(conn);
	} else if (!conn->paused) {
		conn->paused = true;
		conn_watch(conn);
	} else if (conn->ops->ends_at_hangup && peer_hung_up(conn)) {
		conn_end(conn, conn_pending_error(conn));
	}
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
	conn_mark_dirty(conn);
}
