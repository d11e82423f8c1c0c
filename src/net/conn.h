/*
 * A non-blocking stream socket, embedded in its owner and used on one worker at a time. An idle
 * conn holds no buffers. A zeroed struct is a closed conn, and a closed conn can be opened again.
 *
 * Only conn_redeliver() runs a callback from inside a conn_* call. Any callback may close any
 * conn, so the owner frees the struct through worker_defer(), never directly.
 */
#pragma once

#include <event2/event_struct.h>
#include <sys/types.h>

#include "base/buf.h"
#include "base/list.h"
#include "net/address.h"
#include "net/socket.h"

enum {
	/* The most that one read takes, and so how far kept input can overshoot its limit. */
	CONN_READ_BYTES = 256 * 1024,
	CONN_DEFAULT_INPUT_LIMIT = 64 * 1024,
	/* Output of this size is followed by on_drained even if it did not have to wait. */
	CONN_LARGE_OUTPUT = 64 * 1024
};

struct conn;
struct tls_context;

struct conn_ops {
	/*
	 * Receives all unconsumed input, which is never empty and is valid during the call. Returns
	 * how much it consumed; the rest is kept, and offered again with new input or by
	 * conn_redeliver().
	 */
	size_t (*on_input)(struct conn *conn, struct span bytes);
	/* Output that had to wait, or was large, has all gone. May be NULL. */
	void (*on_drained)(struct conn *conn);
	/* conn_connect() succeeded. May be NULL. */
	void (*on_connected)(struct conn *conn);
	/* The handshake of conn_start_tls() succeeded. Comes before any input. May be NULL. */
	void (*on_secured)(struct conn *conn);
	/*
	 * The stream ended (0) or failed (an errno), or connecting failed. The callback runs once,
	 * and never after conn_close(). Kept input is still in `in`, and conn_redeliver() still
	 * offers it. The conn is closed when this returns, unless the owner has closed or reopened
	 * it.
	 */
	void (*on_close)(struct conn *conn, int error);
	/*
	 * If true, a hang-up or a failed write ends the conn at once, even while reading is
	 * stopped. If false, every byte that the peer sent is offered first.
	 */
	bool ends_at_hangup;
};

struct conn {
	/* The owner appends output here, and then calls conn_flush_soon(). */
	struct buf out;
	/* Kept input. Outside on_input the owner may read it, or put bytes back in front. */
	struct buf in;
	/* The owner may switch to other callbacks, if they agree on `ends_at_hangup`. */
	const struct conn_ops *ops;

	/* The remaining fields are private to net/. */
	struct event event;
	struct list dirty;
	struct tls_stream *tls;
	struct read_ahead *ahead;
	int fd;
	uint32_t input_limit;
	uint16_t error;
	uint8_t state, watched;
	bool detached, paused, blocked;
	bool shutdown_wanted : 1, wipes_input : 1, wipes_output : 1, is_streaming : 1;
};

/* Takes over a connected, non-blocking descriptor and starts reading. */
void conn_open(struct conn *conn, int fd, const struct conn_ops *ops);
/*
 * Starts connecting, which ends in on_connected or on_close even if it fails at once. Output may be
 * queued meanwhile.
 */
void conn_connect(struct conn *conn, const struct address *address,
                  const struct socket_options *options, const struct conn_ops *ops);

/*
 * Starts TLS on an open conn, in the role of `context`; conn_tls.h tells about it afterwards. For a
 * client, `host` is the name to send and to verify. Ends in on_secured, or in on_close with EPROTO
 * or whatever else ended the stream.
 *
 * Output that is already queued goes out plain, and later output waits for the handshake. Input
 * that is not consumed (inside on_input: when that returns) goes to the handshake, so bytes that
 * came in the clear can never pass for encrypted ones.
 */
void conn_start_tls(struct conn *conn, struct tls_context *context, const char *host);
/* Returns the cause of a TLS failure, or else strerror(error). Call it inside on_close. */
const char *conn_error_text(const struct conn *conn, int error);

/*
 * Appends to `in` what the peer sent before it left, but was not read because reading had stopped
 * or a write failed first. The kernel's buffer bounds the amount. Call it inside on_close.
 */
void conn_read_last_input(struct conn *conn);

/*
 * Offers kept input now, if there is any. Inside the conn's own on_input, the offer follows when
 * that returns.
 */
void conn_redeliver(struct conn *conn);
/*
 * Reading stops while `limit` or more bytes are kept; 0 stops it outright. The call is cheap enough
 * for each query: the kernel is told only if input arrives while reading is stopped.
 */
void conn_set_input_limit(struct conn *conn, size_t limit);

/* Writes `out` at the end of this turn. On a closed conn it discards `out`. */
void conn_flush_soon(struct conn *conn);
/* Sends end-of-file after the pending output. Input goes on until the peer's end-of-file. */
void conn_shutdown_write(struct conn *conn);

/* While on, input is wiped once it has been consumed or dropped, since it may hold a password. */
void conn_wipe_input(struct conn *conn, bool on);
/*
 * Marks what is now in `out` as holding a password, to be wiped once it has been sent or dropped.
 */
void conn_wipe_output(struct conn *conn);

/* Drops the socket and both buffers. Does nothing to a closed conn. */
void conn_close(struct conn *conn);
/*
 * Closes the conn as far as its owner can tell, but goes on delivering the pending output for a few
 * seconds.
 */
void conn_close_after_output(struct conn *conn);
bool conn_is_open(const struct conn *conn);

/*
 * To move a conn, detach it, send mail, and attach it on the other worker. Buffers go with it. The
 * conn is still in use until a callback of its own has returned, so when detaching inside one, send
 * that mail from worker_defer(). A detached conn may also be closed, by whoever holds it.
 */
void conn_detach(struct conn *conn);
void conn_attach(struct conn *conn);

/* These two ask the kernel. They return a zeroed address if the socket is gone. */
struct address conn_local_address(const struct conn *conn);
struct address conn_peer_address(const struct conn *conn);
/* Returns false unless the conn is a Unix socket. */
bool conn_peer_uid(const struct conn *conn, uid_t *uid);

static inline void conn_flush_if_due(struct conn *conn)
{
	if (buf_len(&conn->out))
		conn_flush_soon(conn);
}
